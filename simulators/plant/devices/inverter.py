from collections.abc import Mapping
from math import inf

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.schema import Conditions
from twin.devices.inverter import Inverter


class InverterSimulator(DeviceSimulator[Inverter]):
    """`power` is on its output side. It is eased towards zero where that helps either carrier."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        limit = float(self.spec.availability(now)) * self.spec.max_kw
        self._least, self._most = -limit, limit
        self._floor, self._ceiling = -inf, inf
        """What its output carrier has asked for, and its control loop will not undo for the input's sake."""
        self.power = within(setpoints["power_kw"], -limit, limit)
        self._face(self.power)

    def impose(self, powers: Mapping[str, float]) -> None:
        super().impose(powers)
        self._face(self.power)

    def _face(self, direction: float) -> None:
        spec = self.spec
        self.ports = {spec.output: 1.0, spec.input: -1 / spec.efficiency if direction > 0 else -spec.efficiency}

    def offer(self, carrier: str, short: bool) -> Offer | None:
        is_output = carrier == self.spec.output
        way = 1 if short == is_output else -1
        turns_back = self.power * way < 0
        limit = self._most if way > 0 else self._least
        if not is_output:
            limit = within(limit, self._floor, self._ceiling)
        if self.spec.balances and (limit - self.power) * way > 0:
            # Its losses change sides at zero, so no one move goes past that.
            crosses = turns_back and limit * way > 0
            return Offer(BalancingPriority.BALANCER, 0.0 if crosses else limit, has_sequel=crosses)
        return Offer(BalancingPriority.EASE_CONVERTER, 0.0) if turns_back else None

    def take_up(self, carrier: str, surplus: float, offer: Offer) -> float | None:
        before = self.power
        self._face(before or offer.limit)
        left = super().take_up(carrier, surplus, offer)
        if left is not None and carrier == self.spec.output:
            self._floor, self._ceiling = (self.power, inf) if self.power > before else (-inf, self.power)
        return left

    def move(self, power: float, priority: BalancingPriority) -> None:
        if priority >= BalancingPriority.EASE_CONVERTER:  # or its own control loop would turn it up again
            self._least, self._most = (self._least, power) if self.power > 0 else (power, self._most)
        self.power = power

    def run(self, hours: float) -> dict[str, float]:
        return {"power_kw": self.power, "input_kw": -self.flow(self.spec.input), "through_kw": abs(self.power)}

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        return Bill(hours * self.spec.cost * means.pop("through_kw"))
