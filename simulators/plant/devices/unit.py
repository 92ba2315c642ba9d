"""A converter, generator or CHP unit as it runs: outages, starts and stops, minimum load and ramps."""

from collections.abc import Mapping
from typing import TypeVar

from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.devices.unit import Unit

Spec = TypeVar("Spec", bound=Unit)


class UnitSimulator(DeviceSimulator[Spec]):
    """Stays between `_least` and `_most`, unless a mismatch that nothing else can take forces it lower."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._minimum, self._rating = spec.power_range()
        self._ramps = spec.ramps()
        self._states = tuple(spec.states())
        self._last = max(spec.initial_kw, self._minimum)
        self._was_on = spec.is_on_at_first
        self._starts = 0
        self._run_left = self._rest_left = 0
        """The seconds that it still owes of `min_on` and `min_off`."""

    def hourly_cost(self) -> float:
        """What it costs to run as it does now."""
        return 0.0

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        self._working = float(spec.availability(now))
        ceiling, (down, up) = self._working * self._rating, self._ramps
        self._able = self._working > 0 and ceiling >= self._minimum
        too_high_to_stop = self._last - down * hours > self._minimum + NOTICEABLE_KW
        self.on = self._able and (not spec.on_off or setpoints["on"] >= 0.5 or too_high_to_stop)
        self._most = min(self._last + up * hours, ceiling) if self._able else 0.0
        self._least = min(max(self._last - down * hours, self._minimum), ceiling) if self.on else 0.0
        self.power = within(setpoints["power_kw"], self._least, self._most) if self.on else 0.0

    def impose(self, powers: Mapping[str, float]) -> None:
        super().impose(powers)
        self._impose_state(powers)

    def _impose_state(self, powers: Mapping[str, float]) -> None:
        if self.spec.on_off:  # a meter at standstill does not read exactly zero
            self.on = powers["on"] >= 0.5 if "on" in powers else self.power > max(self._minimum / 2, self._rating / 100)

    def easing(self, priority: BalancingPriority, order: float = 0.0) -> Offer:
        """Its offer to turn down: as far as it may, and once it is there, as far as it must."""
        return (
            Offer(priority, self._least, order)
            if self.power > self._least
            else Offer(BalancingPriority.FORCE, 0.0, order)
        )

    def take_up(self, carrier: str, surplus: float, offer: Offer) -> float | None:
        if not self.on:  # its own control loop starts it only for a shortage that covers its minimum load
            if self._rest_left or min(-surplus, offer.limit) < max(self._minimum, NOTICEABLE_KW):
                return None
            self.on, self._least = True, self._minimum
        return super().take_up(carrier, surplus, offer)

    def run(self, hours: float) -> dict[str, float]:
        self.violations = int(self._is_forced()) + self._breaks_minimum_time()
        if self.on != self._was_on:
            self._run_left, self._rest_left = (self.spec.min_on or 0, 0) if self.on else (0, self.spec.min_off or 0)
        seconds = round(hours * HOUR)
        self._run_left, self._rest_left = max(self._run_left - seconds, 0), max(self._rest_left - seconds, 0)
        self._starts += self.spec.on_off and self.on and not self._was_on
        self._last, self._was_on = max(self.power, self._minimum), self.on
        fields = {"power_kw": self.power, "hourly_cost": self.hourly_cost()}
        return fields | {"on": float(self.on)} if self.spec.on_off else fields

    def levels(self) -> dict[str, float]:
        levels = {"last_kw": self._last, "was_on": float(self._was_on)}
        levels |= {"run_left_h": self._run_left / HOUR, "rest_left_h": self._rest_left / HOUR}
        return {field: levels[field] for field in self._states}

    def adopt(self, levels: Mapping[str, float]) -> None:
        self._last, self._was_on = levels.get("last_kw", self._last), levels.get("was_on", self._was_on) >= 0.5
        self._run_left = round(levels.get("run_left_h", self._run_left / HOUR) * HOUR)
        self._rest_left = round(levels.get("rest_left_h", self._rest_left / HOUR) * HOUR)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        starts, self._starts = self._starts, 0
        if self.spec.on_off:
            means["starts"] = float(starts)
        return Bill(hours * means.pop("hourly_cost") + self.spec.start_cost * starts)

    def _breaks_minimum_time(self) -> bool:
        """It switches when it is told to. A stop for a fault is no breach."""
        return self.on != self._was_on and bool(self._rest_left if self.on else self._run_left and self._able)

    def _is_forced(self) -> bool:
        return self.power < self._least - NOTICEABLE_KW
