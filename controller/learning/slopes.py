"""Trained slopes: for the end of each stage, what a unit more of each state adds to all later cost."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twin.arrays import Floats, Ints
from twin.calendar import DAY, Calendar


@dataclass(frozen=True, eq=False)
class Slopes:
    site: str
    fingerprint: str
    states: list[str]
    start: int
    """The instant at which the first stage starts."""
    seconds: int
    """The length of a stage, which may be several of the site's intervals."""
    values: Floats
    """Stages by states by segments, rising along the segments. Stored energy saves cost, so most are negative."""
    trained_at: int
    """The instant whose knowledge they were trained on."""
    basis: str
    """A digest of the forecasts known then."""

    def covers(self, instant: float) -> bool:
        return self.start <= instant < self.start + len(self.values) * self.seconds

    def at(self, instant: float) -> Floats:
        values: Floats = self.values[int(instant - self.start) // self.seconds]
        return values

    def at_time_of_day(self, calendar: Calendar, step: int) -> Floats:
        """The first stage at this step's local time of day, for use on a day that they were not trained for."""
        clock = calendar.clock_seconds(np.array([step]))[0]
        values: Floats = self.values[
            _stage_by_clock(calendar, self.start, self.seconds, len(self.values))[clock // self.seconds]
        ]
        return values


@lru_cache(maxsize=8)
def _stage_by_clock(calendar: Calendar, start: int, seconds: int, count: int) -> Ints:
    steps = calendar.step_at(start) + np.arange(count) * (seconds // calendar.seconds)
    clocks = calendar.clock_seconds(steps) // seconds
    slots, firsts = np.unique(clocks, return_index=True)
    stages: Ints = firsts[np.searchsorted(slots, np.arange(DAY // seconds), side="right") - 1]
    return stages
