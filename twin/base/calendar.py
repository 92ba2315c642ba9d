"""Time. Instants are POSIX seconds, and a site's intervals are numbered `steps`, so arithmetic never meets a
clock change. Only this module knows about local days."""

import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from twin.base.arrays import Ints
from twin.base.errors import quoted

HOUR = 3600
DAY = 86400
FIRST_YEAR, LAST_YEAR = 1971, 2200
_UNITS = {"d": DAY, "h": HOUR, "min": 60, "s": 1}


def parse_duration(text: object) -> int:
    """Seconds in a duration such as "15min"."""
    found = re.fullmatch(r"\s*([0-9]{1,6})\s*(d|h|min|s)\s*", text) if isinstance(text, str) else None
    if not found or not int(found[1]):
        raise ValueError(f'{quoted(text)} is not a duration. Write one such as "30s", "15min", "1h" or "2d"')
    return int(found[1]) * _UNITS[found[2]]


def format_duration(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if seconds % size == 0)


def stamp(instant: float) -> str:
    return datetime.fromtimestamp(instant, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def parse_stamp(text: object) -> float:
    """The instant of an ISO 8601 stamp that states its offset."""
    if isinstance(text, str) and len(text) <= 40:
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            if moment.tzinfo is not None and FIRST_YEAR <= moment.year <= LAST_YEAR:
                return moment.timestamp()
    raise ValueError(f"{quoted(text)} is not a stamp such as 2024-03-11T09:00:00Z")


@dataclass(frozen=True)
class Calendar:
    """The intervals of one site."""

    zone: ZoneInfo
    seconds: int
    day_ahead: time = time(14)
    holidays: str | None = None
    """The country or region whose public holidays count as Sundays."""

    @cached_property
    def hours(self) -> float:
        return self.seconds / HOUR

    @cached_property
    def per_day(self) -> int:
        return DAY // self.seconds

    @cached_property
    def _shift(self) -> int:
        # Where the zone is off by a half or quarter hour, intervals still begin on the local hour.
        return _offset(self.zone, 1_704_067_200) % self.seconds

    def step_at(self, instant: float) -> int:
        return int((instant + self._shift) // self.seconds)

    def start(self, step: int) -> int:
        return step * self.seconds - self._shift

    def day_of(self, step: int) -> date:
        return datetime.fromtimestamp(self.start(step), self.zone).date()

    def midnight(self, day: date) -> int:
        """The first step of a local day."""
        return self.first_step_from(day, time(0))

    def day_start(self, step: int, days_on: int = 0) -> int:
        return self.midnight(self.day_of(step) + timedelta(days_on))

    def known_until(self, step: int) -> int:
        """The first step whose prices and forecasts are not yet known at `step`."""
        return _market_day(self, step)[0]

    def next_day_ahead(self, step: int) -> int:
        """The next step at which another day becomes known."""
        return _market_day(self, step)[1]

    def day_ahead_of(self, step: int) -> int:
        """The step at which the day of `step` became known."""
        return self.first_step_from(self.day_of(step) - timedelta(1), self.day_ahead)

    def clock_seconds(self, steps: Ints) -> Ints:
        """The local time of day at which each step starts."""
        return self.local_seconds(steps) % DAY

    def local_seconds(self, steps: Ints) -> Ints:
        """Each step's start as the local clock shows it, in seconds since 1970."""
        return steps * self.seconds - self._shift + self._offsets(steps)

    def days_before(self, steps: Ints, days: Ints | int) -> Ints:
        """The steps at the same local time of day, so many days earlier."""
        earlier = steps - days * self.per_day
        return earlier + (self._offsets(steps) - self._offsets(earlier)) // self.seconds

    def first_step_from(self, day: date, clock: time) -> int:
        return self.step_at(datetime.combine(day, clock, self.zone).timestamp() + self.seconds - 1)

    def _offsets(self, steps: Ints) -> Ints:
        instants = steps * self.seconds - self._shift
        changes, offsets = _clock_changes(self.zone, int(instants.min()) // _SPAN, int(instants.max()) // _SPAN + 1)
        return offsets[np.searchsorted(changes, instants, side="right")]


_SPAN = 256 * DAY


@lru_cache(maxsize=64)
def _market_day(calendar: Calendar, step: int) -> tuple[int, int]:
    last_known = calendar.day_of(step)
    if step >= calendar.first_step_from(last_known, calendar.day_ahead):
        last_known += timedelta(1)
    return calendar.midnight(last_known + timedelta(1)), calendar.first_step_from(last_known, calendar.day_ahead)


def _offset(zone: ZoneInfo, instant: int) -> int:
    return int((datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds())


@lru_cache(maxsize=64)
def _clock_changes(zone: ZoneInfo, first_span: int, end_span: int) -> tuple[Ints, Ints]:
    """The instants at which the zone's offset changes, and the offsets before, between and after them."""
    changes, offsets = [], [_offset(zone, first_span * _SPAN)]
    for day in range(first_span * _SPAN, end_span * _SPAN, DAY):
        if (after := _offset(zone, day + DAY)) != offsets[-1]:
            changes.append(day + bisect_left(range(day, day + DAY), True, key=lambda t: _offset(zone, t) == after))
            offsets.append(after)
    return np.array(changes, dtype=np.int64), np.array(offsets, dtype=np.int64)
