"""Days, periods and the plant's step, from what a user gave."""

import time
from datetime import date

from twin.base.arguments import argument
from twin.base.calendar import FIRST_YEAR, LAST_YEAR, format_duration, parse_duration
from twin.base.errors import InputError, quoted
from twin.site.archive import Archive
from twin.site.model import Site

Day = date | str
"""A local day, or its ISO text."""

MAX_INTERVALS = 2_000_000
MAX_TICKS = 5_000_000
TYPICAL_DAY = date(2025, 1, 15)
"""The date given to sampled days: a weekday with no clock change near it."""


def parse_day(name: str, given: Day | None) -> date:
    """`name` is the argument that gave the day."""
    place = argument(name)
    if given is None:
        raise InputError(place, "this option is missing", f"Give a local day, as {place} 2024-03-11.")
    try:
        day = date.fromisoformat(str(given))
    except ValueError:
        raise InputError(place, f"{quoted(str(given))} is not a day", "Write it as 2024-03-11.") from None
    if not FIRST_YEAR < day.year < LAST_YEAR:
        raise InputError(place, f"{day} is out of range", f"Choose a year between {FIRST_YEAR} and {LAST_YEAR}.")
    return day


def parse_period(site: Site, start: Day | None, end: Day | None) -> range:
    """The steps from the midnight that begins `start` to the one that begins `end`."""
    steps = range(site.calendar.midnight(parse_day("start", start)), site.calendar.midnight(parse_day("end", end)))
    place = argument("end")
    if not steps:
        raise InputError(place, f"{end} is not after {start}", f"{place} is the day after the last one to run.")
    if len(steps) > MAX_INTERVALS:
        raise InputError(place, f"that is {len(steps):,} intervals", f"Run at most {MAX_INTERVALS:,} at a time.")
    return steps


def parse_step(site: Site, text: str | None, default: int, intervals: int) -> int:
    """The plant's tick in seconds."""
    place = argument("step")
    try:
        seconds = default if text is None else parse_duration(text)
    except ValueError:
        raise InputError(place, f"{quoted(text)} is not a duration", "Write one such as 30s or 5min.") from None
    if site.interval % seconds:
        raise InputError(place, f"{text} does not divide {format_duration(site.interval)}", "Choose one that does.")
    if intervals * site.interval // seconds > MAX_TICKS:
        raise InputError(place, f"that is over {MAX_TICKS:,} steps", "Choose a longer step or a shorter period.")
    return seconds


def day_from(site: Site, first: int) -> range:
    """The steps from `first` to the next local midnight."""
    return range(first, site.calendar.day_start(first, days_on=1))


def day_or_latest(archive: Archive, day: Day | None) -> int:
    """The first step of `day`. With none: of today, or of the last day that every file covers if that is earlier."""
    calendar = archive.site.calendar
    if day is not None:
        return calendar.midnight(parse_day("day", day))
    tracks = (archive.forecasts.get(name) or archive.actuals.get(name) for name in archive.site.series_in_use)
    last_whole = [calendar.day_start(calendar.step_at(track.ends[-1]), days_on=-1) for track in tracks if track]
    return min([calendar.day_start(calendar.step_at(time.time())), *last_whole])
