from collections.abc import Mapping

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.schema import Conditions
from twin.devices.ev import Ev


class EvSimulator(DeviceSimulator[Ev]):
    """Its target falls due at the timetable's departure, or when it is unplugged before that."""

    def __init__(self, spec: Ev) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self.energy = spec.states()["energy_kwh"].initial
        self._awaits_target = self._is_due = False
        self._shortfall = 0.0

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        _, first, end = spec.timetable.around(now.steps)
        timetabled = bool(first <= now.steps)
        self._plugged = timetabled if spec.plugged is None else spec.plugged(now) >= 0.5
        if not self._plugged:
            self._fall_due()
            self.energy = spec.arrival_kwh
        self._awaits_target, self._is_due = self._plugged and timetabled, now.steps == end - 1
        room = max(spec.capacity_kwh - self.energy, 0.0) / spec.charge_efficiency * self._plugged
        spare = max(self.energy - spec.min_kwh, 0.0) * spec.discharge_efficiency * self._awaits_target
        most_out, most_in = min(spec.discharge_kw, spare / hours), min(spec.charge_kw, room / hours)
        self.power = within(setpoints["power_kw"], 0.0 - most_out, most_in)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return Offer(BalancingPriority.EASE_STORE, 0.0, order=1.0)

    def run(self, hours: float) -> dict[str, float]:
        efficiency = self.spec.charge_efficiency if self.power > 0 else 1 / self.spec.discharge_efficiency
        self.energy += hours * efficiency * self.power
        return {"power_kw": self.power, "throughput_kw": abs(self.power), "plugged": float(self._plugged)}

    def levels(self) -> dict[str, float]:
        return {"energy_kwh": self.energy}

    def adopt(self, levels: Mapping[str, float]) -> None:
        self.energy = levels.get("energy_kwh", self.energy)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        if self._is_due:
            self._fall_due()
        shortfall, self._shortfall = self._shortfall, 0.0
        means.update(shortfall_kwh=shortfall, shed_kw=shortfall / hours)
        return Bill(self.shed_cost * shortfall + hours * self.spec.wear_cost * means.pop("throughput_kw"))

    def _fall_due(self) -> None:
        if self._awaits_target:
            self._shortfall += max(self.spec.target_kwh - self.energy, 0.0)
        self._awaits_target = False
