from collections.abc import Mapping

from simulators.plant.devices.base import BalancingPriority, DeviceSimulator, Offer, within
from twin.base.schema import Conditions
from twin.devices.dump import Dump


class DumpSimulator(DeviceSimulator[Dump]):
    """Takes a surplus up to its rating, and gives way when its carrier is short."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: -1.0}
        self.power = within(setpoints["power_kw"], 0.0, self.spec.max_kw)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return Offer(BalancingPriority.DUMP, 0.0 if short else self.spec.max_kw)
