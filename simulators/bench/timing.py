"""Moments as a scenario writes them."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import BeforeValidator

from twin.base.calendar import FIRST_YEAR, LAST_YEAR, Calendar, parse_duration, stamp
from twin.base.errors import KeyProblem, quoted
from twin.site.model import Site


def _when(value: Any) -> Any:
    if isinstance(value, str):
        for parse in (parse_duration, lambda text: time.fromisoformat(text.zfill(5)), datetime.fromisoformat):
            with suppress(ValueError):
                return _when(parsed) if isinstance(parsed := parse(value), datetime) else parsed
    elif isinstance(value, time) or (isinstance(value, datetime) and FIRST_YEAR < value.year < LAST_YEAR):
        return value
    hint = 'Write a time on the first day as "10:00", a local time as "2025-01-16T10:00", or "90min" into the run.'
    raise KeyProblem((), f"{quoted(value)} is not a moment", hint)


def _day(value: Any) -> Any:
    with suppress(ValueError):
        day = date.fromisoformat(value) if isinstance(value, str) else value
        if type(day) is date and FIRST_YEAR < day.year < LAST_YEAR:
            return day
    raise KeyProblem((), f"{quoted(value)} is not a day", "Write one such as 2025-01-15.")


When = Annotated[int | time | datetime, BeforeValidator(_when)]
Day = Annotated[date, BeforeValidator(_day)]


@dataclass(frozen=True)
class Period:
    """The run against which a scenario's faults and expectations are checked."""

    site: Site
    steps: range
    tick: int

    @property
    def calendar(self) -> Calendar:
        return self.site.calendar

    @property
    def instants(self) -> range:
        """At which each tick starts."""
        return range(self.calendar.start(self.steps.start), self.calendar.start(self.steps.stop), self.tick)

    @property
    def utc_offset(self) -> int:
        """In seconds, as the run starts."""
        offset = datetime.fromtimestamp(self.instants.start, self.calendar.zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    def instant(self, key: str, when: int | time | datetime, may_be_later: bool = False) -> int:
        begin, end = self.instants.start, self.instants.stop
        if isinstance(when, time):
            when = datetime.combine(self.calendar.day_of(self.steps.start), when)
        if isinstance(when, datetime):
            instant = int(when.replace(tzinfo=when.tzinfo or self.calendar.zone).timestamp())
        else:
            instant = begin + when
        if instant < begin or (instant >= end and not may_be_later):
            hint = f"Choose a moment from {self.local(begin)} until before {self.local(end)}."
            raise KeyProblem(key, f"{stamp(instant)} is outside the run", hint)
        return instant

    def local(self, instant: float) -> str:
        moment = datetime.fromtimestamp(instant, self.calendar.zone)
        return f"{moment:%Y-%m-%d %H:%M}{f':{moment:%S}' if moment.second else ''}"
