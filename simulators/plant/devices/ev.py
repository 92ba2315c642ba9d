from collections.abc import Mapping

from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, Bill, DeviceSimulator, Offer, within
from simulators.plant.devices.taper import tapered
from twin.base.schema import Conditions
from twin.devices.ev import Ev


class EvSimulator(DeviceSimulator[Ev]):
    """Its target falls due at the timetable's departure, or when it is unplugged before that. A setpoint under
    `min_kw` leaves the charger off, and is a violation."""

    def __init__(self, spec: Ev) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self.energy = spec.states()["energy_kwh"].initial
        self._awaits_target = self._is_due = False
        self._shortfall = self._target = 0.0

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
        order = setpoints["power_kw"]
        self.violations = int(self._plugged and NOTICEABLE_KW < abs(order) < spec.min_kw - NOTICEABLE_KW)
        taken = tapered(spec, self.energy, min(order, spec.charge_kw), hours)
        self.power = 0.0 if self.violations else within(taken, 0.0 - most_out, most_in)
        if self._plugged:
            self._target = float(spec.target(now))

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return Offer(BalancingPriority.EASE_STORE, 0.0, order=1.0)

    def move(self, power: float, priority: BalancingPriority) -> None:
        is_too_little = priority == BalancingPriority.EASE_STORE and abs(power) < self.spec.min_kw - NOTICEABLE_KW
        self.power = 0.0 if is_too_little else power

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
        if self.spec.target_kwh.series:
            means["target_kwh"] = float(self.spec.target(interval))
        return Bill(self.shed_cost * shortfall + hours * self.spec.wear_cost * means.pop("throughput_kw"))

    def _fall_due(self) -> None:
        if self._awaits_target:
            self._shortfall += max(self._target - self.energy, 0.0)
        self._awaits_target = False
