from collections.abc import Mapping
from math import inf
from typing import Any

from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, Bill, DeviceSimulator, Offer, within
from simulators.plant.devices.taper import tapered
from twin.base.schema import Conditions
from twin.devices.storage import Storage


class StorageSimulator(DeviceSimulator[Storage]):
    """Follows its setpoint as far as its level, ratings, ramp and taper allow. It knows nothing of the site's rules, so
    a setpoint can break one, which is a violation."""

    def __init__(self, spec: Storage) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: 1.0}
        self.energy = spec.initial_kwh
        self.meters: list[DeviceSimulator[Any]] = []
        """The grids that say whether its site imports or exports."""
        self._last = spec.initial_kw
        self._ramps = spec.ramps()
        self._is_ramped = "last_kw" in spec.states()

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        self._kept = self.energy * (1 - spec.loss_per_hour) ** hours
        room = max(spec.capacity_kwh - self._kept, 0.0) / spec.charge_efficiency
        stock = max(self._kept - spec.min_kwh, 0.0) * spec.discharge_efficiency
        working, (down, up) = float(spec.availability(now)), self._ramps
        rated = -working * spec.charge_kw, working * spec.discharge_kw
        self._ramp = [within(self._last + change, *rated) for change in (-down * hours, up * hours)]
        order = within(setpoints["power_kw"], *rated)
        reach = [*self._ramp, order] if self._is_ordered_to_brake(order) else self._ramp
        self._least, self._most = (within(power, -room / hours, stock / hours) for power in (min(reach), max(reach)))
        self.power = within(order, self._least, self._most)
        if spec.taper is not None and self._least < 0:
            self._least = max(self._least, -tapered(spec, self._kept, -min(reach), hours))
            self._most = max(self._most, self._least)
            if self.power < 0:
                self.power = max(self.power, -tapered(spec, self._kept, -within(order, min(reach), max(reach)), hours))
        self._now = now

    def _is_ordered_to_brake(self, order: float) -> bool:
        """Whether an order is towards zero, and further than a whole interval's ramp."""
        if order * self._last < 0:
            return False
        down, up = self._ramps
        ramp = down if self._last > 0 else up
        return abs(self._last) - abs(order) > ramp * self.spec.calendar.hours + NOTICEABLE_KW

    def offer(self, carrier: str, short: bool) -> Offer | None:
        limit = self._most if short else self._least
        if self.spec.balances and (self.power < limit if short else self.power > limit):
            return Offer(BalancingPriority.BALANCER, limit)
        nearest_rest = within(0.0, self._least, self._most)
        if abs(self.power) > abs(nearest_rest):
            return Offer(BalancingPriority.EASE_STORE, nearest_rest)
        return Offer(BalancingPriority.SHED, 0.0, order=-inf)  # it stops faster than its ramp before any load is shed

    def run(self, hours: float) -> dict[str, float]:
        charge, discharge = max(-self.power, 0.0), max(self.power, 0.0)
        self.energy = self._kept + hours * (
            self.spec.charge_efficiency * charge - discharge / self.spec.discharge_efficiency
        )
        self.violations = int(abs(self.power - within(self.power, *self._ramp)) > NOTICEABLE_KW)
        if self.meters and self._breaks_a_rule():
            self.violations += 1
        self._last = self.power
        return {"power_kw": self.power, "throughput_kw": abs(self.power)}

    def _breaks_a_rule(self) -> bool:
        spec, flows = self.spec, [meter.power for meter in self.meters]
        if self.power < -NOTICEABLE_KW:
            return not spec.grid_charging and max(flows) > NOTICEABLE_KW
        if self.power <= NOTICEABLE_KW:
            return False
        if not spec.grid_export and min(flows) < -NOTICEABLE_KW:
            return True
        if spec.reserve_kwh is None or self.energy > spec.reserve_kwh.within(spec.capacity_kwh, self._now) - 1e-4:
            return False
        # No load needed the reserve if a grid on its own carrier had room to import instead.
        own = (meter for meter in self.meters if spec.carrier in meter.ports)
        return bool(sum(meter.spec.as_meter().limits(self._now)[0] - meter.power for meter in own) > NOTICEABLE_KW)

    def levels(self) -> dict[str, float]:
        return {"energy_kwh": self.energy} | ({"last_kw": self._last} if self._is_ramped else {})

    def adopt(self, levels: Mapping[str, float]) -> None:
        self.energy, self._last = levels.get("energy_kwh", self.energy), levels.get("last_kw", self._last)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        spec = self.spec
        cost = hours * spec.wear_cost * means.pop("throughput_kw")
        if spec.return_kwh is not None:
            means["return_miss_kwh"] = miss = abs(self.energy - spec.return_kwh) * spec.ends_day(interval.steps)
            cost += spec.penalty("return_cost", self.price_scale) * miss
        if spec.reserve_kwh is not None:
            means["reserve_kwh"] = reserve = float(spec.reserve_kwh.within(spec.capacity_kwh, interval))
            means["below_reserve_kwh"] = max(reserve - self.energy, 0.0)
        return Bill(cost)
