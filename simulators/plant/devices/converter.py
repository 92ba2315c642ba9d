from collections.abc import Mapping

from simulators.plant.devices.base import BalancingPriority, Offer
from simulators.plant.devices.unit import UnitSimulator
from twin.base.schema import Conditions
from twin.devices.converter import Converter


class ConverterSimulator(UnitSimulator[Converter]):
    """`power` is its output. It is turned down when its input is short, or what it gives is in surplus."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        super().start(setpoints, now, hours)
        self._convert_at(float(self.spec.efficiency_at(now)))

    def impose(self, powers: Mapping[str, float]) -> None:
        super().impose(powers)
        if self.power > 0 and powers.get("input_kw", 0.0) > 0:
            self._convert_at(self.power / powers["input_kw"])

    def _convert_at(self, efficiency: float) -> None:
        spec, self._efficiency = self.spec, efficiency
        byproducts = {carrier: share / efficiency for carrier, share in spec.byproducts.items()}
        self.ports = {spec.output: 1.0, spec.input: -1 / efficiency, **byproducts}

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if self.spec.balances and carrier == self.spec.output:
            return Offer(BalancingPriority.BALANCER, self._most) if short else self.easing(BalancingPriority.BALANCER)
        return self.easing(BalancingPriority.EASE_CONVERTER) if short == (carrier == self.spec.input) else None

    def move(self, power: float, priority: BalancingPriority) -> None:
        self.power = power
        if priority >= BalancingPriority.EASE_CONVERTER:  # or its own control loop would turn it up again
            self._most = power

    def hourly_cost(self) -> float:
        return self.spec.cost * self.power

    def run(self, hours: float) -> dict[str, float]:
        return super().run(hours) | {"input_kw": self.power / self._efficiency}
