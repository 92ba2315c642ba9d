from collections.abc import Mapping
from math import sqrt

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.schema import Conditions
from twin.devices.load import Load


class LoadSimulator(DeviceSimulator[Load]):
    """Takes its demand, and is shed, the cheapest first, when nothing else covers a shortage."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: -1.0}
        self._demand = self.spec.power(now)
        self._ordered = self._demand - within(setpoints["shed_kw"], 0.0, max(self._demand, 0.0))
        self.move(self._ordered, BalancingPriority.SHED)

    def impose(self, powers: Mapping[str, float]) -> None:
        super().impose(powers)
        self._demand = self.power + (self._demand - self._ordered)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if short:
            return Offer(BalancingPriority.SHED, min(self._demand, 0.0), order=self.shed_cost)
        if self.power < self._ordered:  # shedding has lowered a network's losses, and so less of it is needed
            return Offer(BalancingPriority.RESUME, self._ordered)
        return Offer(BalancingPriority.BALANCER, self._demand, order=-self.shed_cost)

    def move(self, power: float, priority: BalancingPriority) -> None:
        self.power, self.reactive_kvar = power, -power * sqrt(self.spec.power_factor**-2 - 1)

    def run(self, hours: float) -> dict[str, float]:
        return {"power_kw": self.power, "shed_kw": self._demand - self.power}

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        return Bill(hours * self.shed_cost * means["shed_kw"])
