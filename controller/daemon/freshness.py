"""The latest reading of each signal, and whether it is still young enough to use."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan

from twin.base.calendar import DAY, Calendar, stamp
from twin.messaging.messages import Reason, Rejected
from twin.site.model import Site

SHORTEST_MAX_AGE = 90
MOST_EARLY = 60
SKEW_TOLERANCE = 10
SKEW_CONFIRMATIONS = 3


@dataclass(slots=True)
class _Reading:
    value: float
    born: float
    stamp: float | None


class Latest:
    """Times are on whichever steady clock the caller keeps, so a step of the host's clock does not age anything."""

    def __init__(self, site: Site, now: float) -> None:
        self._site = site
        self._started = now
        self._readings: dict[str, _Reading] = {}
        self._last_good: dict[str, float] = {}

    def max_age(self, key: str) -> float:
        signal = self._site.signals.get(key)
        return (signal and signal.max_age) or max(self._site.interval, SHORTEST_MAX_AGE)

    def is_superseded(self, key: str, stamp: float | None, now: float) -> bool:
        """Whether a reading with a later stamp is already held, and still counts."""
        held = self._readings.get(key)
        if held is None or held.stamp is None or stamp is None:
            return False
        return stamp < held.stamp and now - held.born <= self.max_age(key)

    def put(self, values: Mapping[str, float], born: float, stamp: float | None = None) -> None:
        """A NaN ends the last reading: a sensor that says it has no value is not trusted for its old one."""
        for key, value in values.items():
            self._readings[key] = _Reading(value, born, stamp)
            if not isnan(value):
                self._last_good[key] = born

    def fresh(self, now: float) -> dict[str, float]:
        return {
            key: reading.value
            for key, reading in self._readings.items()
            if now - reading.born <= self.max_age(key) and not isnan(reading.value)
        }

    def age(self, key: str, now: float) -> float:
        return max(now - self._last_good.get(key, self._started), 0.0)

    def adopt(self, other: "Latest") -> None:
        """Keeps, through a reload, the readings whose meaning has not changed."""
        old, new = other._site, self._site
        for key, reading in other._readings.items():
            if (old.signals.get(key), old.series.get(key)) == (new.signals.get(key), new.series.get(key)):
                self.put({key: reading.value}, reading.born, reading.stamp)


class SenderClock:
    """Tells a late message from one whose sender's clock is off: only the second lags by the same time, every time."""

    def __init__(self, calendar: Calendar) -> None:
        self.skew = 0.0
        self._calendar = calendar
        self._lag = self._stamp = inf
        self._agreeing = 0

    def age(self, sent: float, now: float, retained: bool) -> float:
        """How old a message is. One from well in the future is rejected, until its sender's skew is established."""
        lag, calendar = now - sent, self._calendar
        if not retained:
            if sent != self._stamp:
                steady = sent > self._stamp and abs(lag - self._lag) <= min(SKEW_TOLERANCE, (sent - self._stamp) / 2)
                self._agreeing = self._agreeing + 1 if steady else 1
                self._lag, self._stamp = lag, sent
            if sent == calendar.start(calendar.step_at(sent)) and -SKEW_TOLERANCE <= lag < calendar.seconds:
                self.skew = 0.0  # stamped with its interval's start, as the plant does
                return 0.0
            self.skew = self._lag
            if self._agreeing >= SKEW_CONFIRMATIONS and abs(lag) < DAY:
                return max(lag - self._lag, 0.0)
        if lag < -MOST_EARLY:
            raise Rejected(Reason.FAR_TIME, f"it is stamped {stamp(sent)}, in the future. Check its sender's clock.")
        return max(lag, 0.0)
