"""Days and steps as the command line gives them."""

from datetime import date

from twin.base.calendar import FIRST_YEAR, LAST_YEAR, format_duration, parse_duration
from twin.base.errors import InputError, quoted
from twin.site.model import Site

MAX_INTERVALS = 2_000_000
MAX_TICKS = 5_000_000


def parse_day(flag: str, text: str | None) -> date:
    if text is None:
        raise InputError(flag, "this option is missing", f"Give a local day, as {flag} 2024-03-11.")
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise InputError(flag, f"{quoted(text)} is not a day", "Write it as 2024-03-11.") from None
    if not FIRST_YEAR < day.year < LAST_YEAR:
        raise InputError(flag, f"{day} is out of range", f"Choose a year between {FIRST_YEAR} and {LAST_YEAR}.")
    return day


def parse_period(site: Site, first: str | None, end: str | None) -> range:
    steps = range(site.calendar.midnight(parse_day("--from", first)), site.calendar.midnight(parse_day("--to", end)))
    if not steps:
        raise InputError("--to", f"{end} is not after {first}", "--to is the day after the last one to run.")
    if len(steps) > MAX_INTERVALS:
        raise InputError("--to", f"that is {len(steps):,} intervals", f"Run at most {MAX_INTERVALS:,} at a time.")
    return steps


def parse_step(site: Site, text: str | None, default: int, intervals: int) -> int:
    """The plant's tick in seconds."""
    try:
        seconds = default if text is None else parse_duration(text)
    except ValueError:
        raise InputError("--step", f"{quoted(text)} is not a duration", "Write one such as 30s or 5min.") from None
    if site.interval % seconds:
        raise InputError("--step", f"{text} does not divide {format_duration(site.interval)}", "Choose one that does.")
    if intervals * site.interval // seconds > MAX_TICKS:
        raise InputError("--step", f"that is over {MAX_TICKS:,} steps", "Choose a longer step or a shorter period.")
    return seconds
