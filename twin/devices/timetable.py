"""When a car is expected at the site: the same local times, on some days of the week."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from twin.base.arrays import Ints
from twin.base.calendar import Calendar

_SPAN_DAYS = 32
_MARGIN_DAYS = 16
"""Reaches the stay before and the stay after, even for a car that comes once a week."""


@dataclass(frozen=True)
class Timetable:
    """A stay holds the intervals that lie wholly between an arrival and the next departure."""

    calendar: Calendar
    arrival: time
    departure: time
    weekdays: frozenset[int]
    """The days on which it comes and goes, with Monday as 0."""

    def around(self, steps: Any) -> tuple[Any, Any, Any]:
        """For a step or an array: the end of the last stay, and the first step and end of the present or next one."""
        span = _SPAN_DAYS * self.calendar.per_day
        if isinstance(steps, int):  # plain numbers keep a decision quick
            starts, ends = _stays(self, steps // span, steps // span + 1)
            at = int(ends.searchsorted(steps, side="right"))
            return ends.item(at - 1), starts.item(at), ends.item(at)
        starts, ends = _stays(self, int(steps.min()) // span, int(steps.max()) // span + 1)
        stay = ends.searchsorted(steps, side="right")
        return ends[stay - 1], starts[stay], ends[stay]


@lru_cache(maxsize=1024)
def _stays(timetable: Timetable, first_span: int, end_span: int) -> tuple[Ints, Ints]:
    calendar = timetable.calendar
    origin = calendar.day_of(first_span * _SPAN_DAYS * calendar.per_day)
    offsets = range(-_MARGIN_DAYS, (end_span - first_span) * _SPAN_DAYS + _MARGIN_DAYS)
    days = [day for offset in offsets if (day := origin + timedelta(offset)).weekday() in timetable.weekdays]
    starts = [calendar.first_step_from(day, timetable.arrival) for day in days]
    ends = [calendar.step_at(datetime.combine(day, timetable.departure, calendar.zone).timestamp()) for day in days]
    if timetable.departure < timetable.arrival:  # it stays overnight
        starts, ends = starts[:-1], ends[1:]
    return np.array(starts), np.array(ends)
