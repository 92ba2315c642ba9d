from collections.abc import Mapping

from simulators.devices.base import Bill, Machine, Offer, Resort, within
from twin.devices.storage import Storage
from twin.schema import Conditions


class StorageMachine(Machine[Storage]):
    def __init__(self, spec: Storage) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: 1.0}
        self.energy = spec.initial_kwh

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        self._kept = self.energy * (1 - spec.loss_per_hour) ** hours
        room = max(spec.capacity_kwh - self._kept, 0.0) / spec.charge_efficiency
        stock = max(self._kept - spec.min_kwh, 0.0) * spec.discharge_efficiency
        self._least, self._most = -min(spec.charge_kw, room / hours), min(spec.discharge_kw, stock / hours)
        self.power = within(setpoints["power_kw"], self._least, self._most)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if self.spec.balances:
            return Offer(Resort.BALANCER, self._most if short else self._least)
        return Offer(Resort.EASE_STORE, 0.0)

    def run(self, hours: float) -> dict[str, float]:
        charge, discharge = max(-self.power, 0.0), max(self.power, 0.0)
        self.energy = self._kept + hours * (
            self.spec.charge_efficiency * charge - discharge / self.spec.discharge_efficiency
        )
        return {"power_kw": self.power, "throughput_kw": abs(self.power)}

    def levels(self) -> dict[str, float]:
        return {"energy_kwh": self.energy}

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        return Bill(hours * self.spec.wear_cost * means.pop("throughput_kw"))
