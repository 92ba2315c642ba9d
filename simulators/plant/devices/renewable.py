from collections.abc import Mapping

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from simulators.plant.devices.reactive import reactive_field, reactive_output
from twin.base.schema import Conditions
from twin.devices.renewable import Renewable


class RenewableSimulator(DeviceSimulator[Renewable]):
    """Gives what is available up to its setpoint, and is curtailed further in a surplus."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: 1.0}
        working = float(self.spec.availability(now))
        self.reactive_kvar = reactive_output(self.spec, setpoints, working)
        self._available = working * within(self.spec.power(now), 0.0, self.spec.rated_kw or float("inf"))
        self.power = self._most = within(setpoints["power_kw"], 0.0, self._available)

    def impose(self, powers: Mapping[str, float]) -> None:
        super().impose(powers)
        is_capped = self._most < self._available
        self._available = max(self._available, self.power) if is_capped else self.power

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if short:
            return Offer(BalancingPriority.RESUME, self._most, order=-self.spec.curtail_cost)
        return Offer(BalancingPriority.CURTAIL, 0.0, order=self.spec.curtail_cost)

    def run(self, hours: float) -> dict[str, float]:
        powers = {"power_kw": self.power, "curtailed_kw": self._available - self.power}
        return powers | reactive_field(self.spec, self.reactive_kvar)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        return Bill(hours * (self.spec.curtail_cost * means["curtailed_kw"] + self.spec.cost * means["power_kw"]))
