"""The hours of the day in which a run of a fixed length must lie."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from twin.base.arrays import Ints
from twin.base.calendar import DAY, Calendar
from twin.base.holidays import weekdays

_SPAN_DAYS = 32
_EPOCH = date(1970, 1, 1)
_NEVER = 2**40


@dataclass(frozen=True)
class DailyWindow:
    """A window that runs past midnight belongs to the day on which it opens."""

    calendar: Calendar
    opens: int
    """In seconds after local midnight."""
    length: int
    days: frozenset[int]
    """With Monday as 0. A public holiday counts as a Sunday."""
    months: frozenset[int]
    """With January as 0."""
    run: int
    """The seconds that the run takes."""

    @property
    def run_intervals(self) -> int:
        return -(-self.run // self.calendar.seconds)

    def starts(self, steps: Any) -> tuple[Any, Any]:
        """For a step or an array: the first and last step at which the present or next window's run can start."""
        span, is_one = _SPAN_DAYS * self.calendar.per_day, isinstance(steps, int)
        lowest, highest = (steps, steps) if is_one else (int(np.min(steps)), int(np.max(steps)))
        firsts, lasts = _starts(self, lowest // span, highest // span + 1)
        at = lasts.searchsorted(steps - self.run_intervals, side="right")
        return (firsts.item(at), lasts.item(at)) if is_one else (firsts[at], lasts[at])


@lru_cache(maxsize=1024)
def _starts(window: DailyWindow, first_span: int, end_span: int) -> tuple[Ints, Ints]:
    calendar = window.calendar
    origin = (calendar.day_of(first_span * _SPAN_DAYS * calendar.per_day) - _EPOCH).days
    days = origin + np.arange(-2, (end_span - first_span) * _SPAN_DAYS + 2)
    firsts, lasts = [], []
    for day in days[np.isin(weekdays(days, calendar.holidays), list(window.days))].tolist():
        opens = datetime.combine(_EPOCH, time(), calendar.zone) + timedelta(seconds=day * DAY + window.opens)
        if opens.month - 1 not in window.months:
            continue
        closes = opens + timedelta(seconds=window.length)
        firsts.append(calendar.step_at(opens.timestamp() + calendar.seconds - 1))
        # Where a clock change leaves too little of the window, the run starts as that opens, and ends late.
        lasts.append(max(calendar.step_at(closes.timestamp() - window.run), firsts[-1]))
    return np.array([*firsts, _NEVER]), np.array([*lasts, _NEVER])
