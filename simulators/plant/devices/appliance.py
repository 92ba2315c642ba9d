from collections.abc import Mapping

from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, DeviceSimulator, Offer
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.devices.appliance import Appliance


class ApplianceSimulator(DeviceSimulator[Appliance]):
    """Starts when it is told to, once in each window, and then runs its own programme whatever it is told.

    It is a violation to let the last chance to start go by, to run past the window, or to leave it short of power.
    """

    def __init__(self, spec: Appliance) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self._has_started, self._left = False, 0
        """The run's time left is in seconds."""
        self._step, self._into_step = -1, 0

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        daily, seconds = self.spec.daily, round(hours * HOUR)
        if now.steps != self._step:
            self._step, self._into_step = now.steps, 0
        first, self._last = daily.starts(now.steps)
        if setpoints["on"] >= 0.5 and first <= now.steps <= self._last and not (self._has_started or self._left):
            self._has_started, self._left = True, daily.run
        self._is_late = self._left > 0 and now.steps < first
        begin, part = daily.run - self._left, daily.run / len(self.spec.parts_kw)
        self.power = self._wanted = sum(
            kw * max(min((place + 1) * part, begin + seconds) - max(place * part, begin), 0) / seconds
            for place, kw in enumerate(self.spec.parts_kw)
        )

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return Offer(BalancingPriority.FORCE, 0.0) if short else Offer(BalancingPriority.RESUME, self._wanted)

    def run(self, hours: float) -> dict[str, float]:
        daily, seconds, is_on = self.spec.daily, round(hours * HOUR), self._left > 0
        self._left, self._into_step = max(self._left - seconds, 0), self._into_step + seconds
        ends_step = self._into_step >= daily.calendar.seconds
        is_missed = ends_step and self._step == self._last and not self._has_started
        self.violations = int(is_missed or self._is_late or self.power < self._wanted - NOTICEABLE_KW)
        if ends_step and self._step == self._last + daily.run_intervals - 1:
            self._has_started = False
        return {"power_kw": self.power, "on": float(is_on)}

    def levels(self) -> dict[str, float]:
        return {"has_started": float(self._has_started), "run_left_h": self._left / HOUR}

    def adopt(self, levels: Mapping[str, float]) -> None:
        self._has_started = levels.get("has_started", self._has_started) >= 0.5
        self._left = round(levels.get("run_left_h", self._left / HOUR) * HOUR)
