"""Dates and times of day as they are written. Instants here are microseconds."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from twin.base.arrays import Ints
from twin.base.calendar import DAY, FIRST_YEAR, LAST_YEAR
from twin.base.errors import quoted
from twin.series.reading.hints import DateOrder, Fault, Hints
from twin.series.reading.zones import NO_OFFSET, SECOND, abbreviations, offset_of

_MONTHS = (
    "jan|jän|ene|gen feb|fév|fev mar|mär|mrz|mrt|maa apr|avr|abr may|mai|mei|maj|mag jun|juin|giu jul|juil|lug "
    "aug|aoû|ago sep|set oct|okt|ott|out nov dec|dez|déc|dic|des"
)
_MONTH = rf"(?:{'|'.join(_MONTHS.split())})[^\W\d]{{0,7}}"
_DATE = re.compile(
    r"\s*(?:[^\W\d]{2,10}\.?,? )??("
    r"[0-9]{4}[-/.年] ?[0-9]{1,2}[-/.月] ?[0-9]{1,2}[.日]?"
    r"|[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.] ?(?:[0-9]{4}|[0-9]{2})(?![0-9])"
    rf"|[0-9]{{1,2}}[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}(?:[0-9]{{4}}|[0-9]{{2}})(?![0-9])"
    rf"|{_MONTH}\.? [0-9]{{1,2}},? [0-9]{{4}}"
    r"|(?:19|2[01])[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01]))",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"[t_ ,:-]{0,3}(?:at )?(?:([0-9]{1,2})(?:[:.uh]?([0-9]{2})(?:[:.]?([0-9]{2})(?:[.,]([0-9]{1,9}))?)?)?)"
    r" ?(?:([ap])\.?m\.?|uhr|h)? ?(?:(?:dst|[abx*])(?![a-z]))?(.*)",
    re.IGNORECASE,
)
# The letter in 2A:00 and 2B:00, a pair such as (CET/CEST), and a zone's long name after its offset.
_ASIDES = re.compile(r"(?<=[0-9])[AB](?=:)|\([CEW]ET/[CEW]EST\)|(?<=[-+][0-9]{4}) \(.*\)")
_EPOCH = date(1970, 1, 1)
_SERIAL_EPOCH = datetime(1899, 12, 30)
# A stamp is packed into one integer: its date's number, its offset in quarter hours, and its time of day.
_DATE_SHIFT, _OFFSET_SHIFT, _OFFSET_BIAS = 45, 37, 128
_MOST_REMEMBERED = 100_000


class Stamps(NamedTuple):
    """Parsed time stamps, before a time zone is applied."""

    wall: Ints
    """What the clock showed, as if it were in UTC."""
    offset: Ints
    """Seconds east of UTC, or NO_OFFSET."""
    closes_days: bool
    """Whether midnight is written as 24:00, and never as 00:00."""


def split_date(text: str) -> tuple[str, str] | None:
    """A stamp's date, and what follows it."""
    found = _DATE.match(text) if len(text) < 100 else None
    return (found[1], text[found.end() :]) if found else None


def from_epoch(text: str) -> str:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, as an ISO stamp. Other text is left as it is."""
    try:
        count = float(text.replace(",", "."))
        per_second = next(size for size in (1, 1e3, 1e6, 1e9) if 1e8 <= count / size < 1e10)
    except (ValueError, StopIteration):
        return text
    return datetime.fromtimestamp(count / per_second, UTC).isoformat()


def from_serial(text: str) -> str:
    """A spreadsheet's count of days as an ISO stamp, or up to 1 as a time of day. Other text is left as it is."""
    try:
        seconds = float(text := text.strip().replace(",", ".")) * DAY
        # Four decimals of a day are nine seconds: the nearest minute is meant.
        whole = round(seconds / 60) * 60 if len(text.partition(".")[2]) <= 4 else round(seconds)
        if 0 <= whole <= DAY:
            return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
        return (_SERIAL_EPOCH + timedelta(seconds=whole)).isoformat(" ")
    except (ValueError, OverflowError):
        return text


class StampParser:
    """Packs stamps one by one, and unpacks them all at the end, when the order of day and month can be told.

    Dates and times of day repeat, so each is parsed once.
    """

    def __init__(self, hints: Hints) -> None:
        self.order: DateOrder | None = None
        """The order of dates that could have had another, once they are unpacked."""
        self._hints = hints
        self._names = abbreviations(hints.timezone)
        self._dates: dict[str, int] = {}
        self._clocks: dict[str, int] = {}
        self._cut = 10

    def pack(self, text: str) -> int:
        """-1 for text that is no stamp."""
        day, clock = self._dates.get(text[: self._cut]), self._clocks.get(text[self._cut :])
        if day is not None and clock is not None:
            return day + clock
        if not (parts := split_date(text)) or (clock := self.clock(parts[1])) is None:
            return -1
        self._cut = len(parts[0])
        if len(self._dates) > _MOST_REMEMBERED:
            raise Fault(f"there are more than {_MOST_REMEMBERED:,} different dates", "Shorten the file.")
        return self._dates.setdefault(parts[0], len(self._dates) << _DATE_SHIFT) + clock

    def clock(self, text: str) -> int | None:
        """A time of day and its offset, packed. No text is midnight."""
        if (known := self._clocks.get(text)) is not None:
            return known
        if not (found := _CLOCK.fullmatch(_ASIDES.sub("", normalize("NFKC", text)).strip() or "0")):
            return None
        hour, minute, second = int(found[1]), int(found[2] or 0), int(found[3] or 0)
        if found[5]:
            if hour > 12:
                return None
            hour = hour % 12 + 12 * (found[5] in "pP")
        seconds = 3600 * hour + 60 * minute + second
        offset = offset_of(found[6], self._names) if found[6] else NO_OFFSET
        if minute > 59 or second > 59 or seconds > DAY or offset is None:
            return None
        quarters = 0 if offset == NO_OFFSET else offset // 900 + _OFFSET_BIAS
        packed = (quarters << _OFFSET_SHIFT) + seconds * SECOND + int((found[4] or "").ljust(6, "0")[:6])
        if len(self._clocks) < _MOST_REMEMBERED:
            self._clocks[text] = packed
        return packed

    def is_midnight(self, text: str) -> bool:
        return not (self.clock(text) or 0) % 2**_OFFSET_SHIFT

    def unpack(self, packed: Ints, lines: Ints, is_series: bool = False) -> Stamps:
        """The rows of a series run on from day to day, which can tell the order where no day is past the 12th."""
        numbers, clocks = packed >> _DATE_SHIFT, packed & (2**_OFFSET_SHIFT - 1)
        used = np.flatnonzero(np.bincount(numbers))
        texts = list(self._dates)
        runs_on = is_series and len(used) > 1 and len(packed) >= 4 * len(used) and np.ptp(clocks) > 0
        days = np.zeros(len(texts), np.int64)
        try:
            days[used] = self._days([texts[number] for number in used], bool(runs_on))
        except _BadDate as bad:
            text, problem, hint = bad.args
            raise Fault(f"{quoted(text)} {problem}", hint, lines[np.argmax(numbers == texts.index(text))]) from None
        quarters = (packed >> _OFFSET_SHIFT) & 255
        offset = np.where(quarters == 0, NO_OFFSET, (quarters - _OFFSET_BIAS) * 900)
        closes_days = bool(clocks.max() == DAY * SECOND and clocks.min() > 0)
        return Stamps(days[numbers] * (DAY * SECOND) + clocks, offset, closes_days)

    def _days(self, texts: list[str], runs_on: bool) -> list[int]:
        stated = self._hints.date_order
        orders: tuple[DateOrder, ...] = (stated,) if stated else ("dmy", "mdy", "ymd")
        readings = [dict(_readings(text, orders)) for text in texts]
        for text, reading in zip(texts, readings, strict=True):
            if not reading:
                problem = f"is not a date from {FIRST_YEAR} to {LAST_YEAR}" + f" in the order {stated}" * bool(stated)
                raise _BadDate(text, problem, "Mend or remove the row.")
            if not (orders := tuple(order for order in orders if order in reading)):
                raise _BadDate(text, "has day and month in another order than the dates above", "Use one order.")
        days = {order: [reading[order] for reading in readings] for order in orders}
        span = {order: max(each) - min(each) for order, each in days.items()}
        if "ymd" in span and span["ymd"] > min(span.values()):
            del days["ymd"]  # 13/03/24 and 14/03/24 are not a year apart
        if runs_on:
            days = {order: each for order, each in days.items() if span[order] < len(set(each))} or days
        (order, chosen), *others = days.items()
        for other, rival in others:
            for text, one, two in zip(texts, chosen, rival, strict=True):
                if one != two:
                    either = " or ".join(self._hints.spell("date_order", each) for each in (order, other))
                    problem = f"can be {_EPOCH + timedelta(one):%-d %B %Y} or {_EPOCH + timedelta(two):%-d %B %Y}"
                    raise _BadDate(text, problem, f"Give the order of day, month and year: {either}.")
        self.order = None if others else order
        return chosen


class _BadDate(Exception):
    """A date's text, its problem and the hint."""


def _readings(text: str, orders: tuple[DateOrder, ...]) -> Iterator[tuple[DateOrder, int]]:
    """The day that a date means in each order that gives one. A date that shows its order means the same in all."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall("[0-9]+", text)
    shown: str | None = None
    if len(parts) == 2:
        name = re.sub(r"[\W\d]", "", text).lower()
        parts.insert(1, str(next((n for n, stems in enumerate(_MONTHS.split(), 1) if re.match(stems, name)), 0)))
        shown = "dmy"
    elif len(parts[0]) == 4:
        shown = "ymd"
    for order in orders:
        if not shown and "." in text and order != "dmy" and len(orders) > 1:
            continue  # with points, the day comes first
        year, month, day = (parts[(shown or order).index(part)] for part in "ymd")
        full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) > 70 else 2000)
        if len(year) > 1 and FIRST_YEAR <= full_year <= LAST_YEAR:
            try:
                yield order, (date(full_year, int(month), int(day)) - _EPOCH).days
            except ValueError:
                continue
