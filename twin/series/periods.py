"""A series that follows the local clock and calendar, as a time-of-use tariff does."""

import re
from collections.abc import Sequence
from datetime import time
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from twin.base.arrays import Flags, Floats, Ints
from twin.base.calendar import DAY, HOUR
from twin.base.errors import KeyProblem, quoted
from twin.base.holidays import weekdays
from twin.base.schema import Number, Table

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _clock(value: Any) -> int:
    text = value.isoformat() if isinstance(value, time) else value
    found = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", text) if isinstance(text, str) else None
    if not found or (seconds := int(found[1]) * HOUR + int(found[2]) * 60) > DAY:
        raise KeyProblem((), f"{quoted(text)} is not a time of day", 'Write one from "00:00" to "24:00".')
    return seconds


def _among(names: tuple[str, ...], example: str) -> BeforeValidator:
    """Reads names and ranges of them, which may wrap round, as places in `names`."""

    def places(value: Any) -> list[int]:
        chosen: set[int] = set()
        for entry in value if isinstance(value, list) and value else [value]:
            ends = entry.lower().replace(" ", "").split("-") if isinstance(entry, str) else []
            if not 1 <= len(ends) <= 2 or not set(ends) <= set(names):
                hint = f"Write {example}, or a list of such, from: {', '.join(names)}."
                raise KeyProblem((), f"{quoted(entry)} is not understood here", hint)
            first, last = names.index(ends[0]), names.index(ends[-1])
            chosen.update((first + ahead) % len(names) for ahead in range((last - first) % len(names) + 1))
        return sorted(chosen)

    return BeforeValidator(places)


Weekdays = Annotated[list[int] | None, _among(WEEKDAYS, '"sat" or "mon-fri"')]


class Hours(Table):
    """Some hours of some days. One that runs past midnight belongs to the day and month in which it starts."""

    start: Annotated[int, BeforeValidator(_clock)] = 0
    """The local time at which it starts, such as `"22:00"`."""
    end: Annotated[int, BeforeValidator(_clock)] = DAY
    """The local time at which it ends. One before `start` is on the next day."""
    days: Weekdays = None
    """Weekdays, as `"mon-fri"` or `["sat", "sun"]`."""
    months: Annotated[list[int] | None, _among(MONTHS, '"jul" or "nov-mar"')] = None
    """Months, as `"nov-mar"` or `["jan", "jul-aug"]`."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == DAY:
            raise KeyProblem("start", "no period starts at the day's end", 'Write "00:00".')
        if self.start == self.end:
            raise KeyProblem("end", "the period ends when it starts", "For whole days, leave out 'start' and 'end'.")
        return self

    def covers(self, local_seconds: Ints, holidays: str | None = None) -> Flags:
        day, since_start = np.divmod(local_seconds - self.start, DAY)
        inside: Flags = since_start < ((self.end - self.start) % DAY or DAY)
        if self.days is not None:
            inside &= np.isin(weekdays(day, holidays), self.days)
        if self.months is not None:
            inside &= np.isin(day.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12, self.months)
        return inside

    def describe(self) -> str:
        hours = "-".join(f"{clock // HOUR:02}:{clock % HOUR // 60:02}" for clock in (self.start, self.end))
        chosen = ((self.days, WEEKDAYS), (self.months, MONTHS))
        return ", ".join([hours, *(" ".join(names[at] for at in places) for places, names in chosen if places)])


class Period(Hours):
    """The hours in which a series has one value."""

    value: Number
    """The series' value in this period, in its `unit`."""


def values_at(periods: Sequence[Period], default: float, local_seconds: Ints, holidays: str | None = None) -> Floats:
    """The value of the first period that covers each moment."""
    values = np.full(local_seconds.shape, default)
    for period in reversed(periods):
        values[period.covers(local_seconds, holidays)] = period.value
    return values
