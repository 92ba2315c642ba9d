from collections.abc import Mapping

from dispatchd.extensions import BalancingPriority, Conditions, DeviceSimulator, Offer
from flow_battery.device import FlowBattery


class FlowBatterySimulator(DeviceSimulator[FlowBattery]):
    """Follows its setpoint until its tanks are full or empty."""

    def __init__(self, spec: FlowBattery) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: 1.0}
        self.energy = spec.initial_kwh

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        room = max(spec.tank_kwh - self.energy, 0.0) / spec.efficiency_in / hours
        stock = max(self.energy, 0.0) * spec.efficiency_out / hours
        self.power = min(max(setpoints["power_kw"], -room, -spec.stack_kw), stock, spec.stack_kw)

    def offer(self, carrier: str, short: bool) -> Offer:
        return Offer(BalancingPriority.EASE_STORE, 0.0)

    def run(self, hours: float) -> dict[str, float]:
        factor = self.spec.efficiency_in if self.power < 0 else 1 / self.spec.efficiency_out
        self.energy -= hours * factor * self.power
        return {"power_kw": self.power}

    def levels(self) -> dict[str, float]:
        return {"energy_kwh": self.energy}

    def adopt(self, levels: Mapping[str, float]) -> None:
        self.energy = levels.get("energy_kwh", self.energy)
