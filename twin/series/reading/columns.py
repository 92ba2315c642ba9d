"""Tells from its name and first cells whether a column gives times: as stamps, dates, clocks or counts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from enum import Enum, auto
from operator import itemgetter

from twin.base.units import unit_in
from twin.series.reading import words
from twin.series.reading.header import Header
from twin.series.reading.stamps import StampParser, from_epoch, from_serial, split_date
from twin.series.reading.zones import zone_in

Text = Callable[[list[str]], str]
_RANGE = re.compile(r"\s(?:-|to|bis|tot|/)\s|[\u2013\u2014~]|/(?=[0-9]{4}-[0-9]{2}-)")
_TIGHT_END = re.compile(r"-([0-9]{1,2}(?::[0-9]{2}){0,2})$")
_ZONE_SUFFIX = re.compile(r"\((UTC|[A-Z]+/[A-Z]+)\)$")
_COUNT = re.compile(r"(?:[^\W\d]{1,8} ?)?([0-9]{1,3})(?:\.0+)? ?[abx*]?", re.IGNORECASE)


class Kind(Enum):
    """What a column says about time."""

    STAMP = auto()
    DATE = auto()
    CLOCK = auto()
    COUNT = auto()


@dataclass(frozen=True)
class TimeColumn:
    """A column that gives all or part of each row's time."""

    place: int
    name: str
    kind: Kind
    start: Text
    end: Text | None
    sample: list[str]
    zone: tzinfo | None = None
    """The one that its cells end with, as in `00:00 - 00:15 (UTC)`."""

    @property
    def is_end(self) -> bool:
        return self.end is None and words.END(self.name) and not words.START(self.name)

    @property
    def rank(self) -> tuple[bool, ...]:
        has_offset = bool(re.search(r":[0-9.]+ ?(Z|UTC|[-+][0-9:]+)$", self.sample[0]) or zone_in(self.name))
        return (
            len(set(self.sample)) > 1,
            not words.PUBLISHED(self.name),
            not self.is_end,
            has_offset,
            bool(words.PLAIN_TIME.is_all_of(self.name) or words.START(self.name)),
        )


def count_in(cell: str) -> int:
    """7 for `7`, `HE07` or `Hour 7B`, and -1 for what is no period's number."""
    found = _COUNT.fullmatch(cell.strip())
    return int(found[1]) if found else -1


def stamp_text(sample: list[str], is_named: bool) -> Callable[[str], str] | None:
    """What turns a column's numbers into stamps, if they are such. Only its name tells a serial date from a power."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in sample if cell[0].isdigit()]
    except ValueError:
        return None
    if len(numbers) <= len(sample) / 2 or all(split_date(cell) for cell in sample if cell[0].isdigit()):
        return None
    if all(from_epoch(str(number)) != str(number) for number in numbers):
        return from_epoch
    is_serial = all(26_000 < number < 110_000 for number in numbers)
    is_fraction = all(0 <= number <= 1 for number in numbers) and len(set(numbers)) > 2
    return from_serial if is_named and (is_serial or is_fraction) else None


def time_column(
    header: Header, place: int, rows: list[list[str]], parser: StampParser, is_told: bool
) -> TimeColumn | None:
    name = header.title(place)
    rows = [row for row in rows if row[place].strip()]
    cells = [row[place].strip() for row in rows]
    is_amount = words.AMOUNT(name) or unit_in(name) is not None
    is_named = is_told or (words.TIME(name) and not is_amount)
    if not cells or (cells[0].replace(".", "", 1).isdigit() and not (is_named or place == 0 or _is_counted(name))):
        return None
    start: Text = itemgetter(place)
    end: Text | None = None
    if convert := stamp_text(cells, is_named):
        start = lambda row: convert(row[place])  # noqa: E731
    elif split := _splitter(cells):
        start, end = (lambda row: split(row[place])[0]), (lambda row: split(row[place])[-1])
    sample = [start(row).strip() for row in rows]

    def mostly(test: Callable[[str], object]) -> bool:
        return sum(map(bool, map(test, sample))) > len(sample) / 2 or bool(test(sample[0]) and len(sample) < 20)

    if mostly(lambda text: parser.pack(text) >= 0):
        clocks = {parts[1] for text in sample if (parts := split_date(text)) and parser.pack(text) >= 0}
        kind = Kind.DATE if all(map(parser.is_midnight, clocks)) else Kind.STAMP
    elif _is_counted(name) and not is_amount and end is None and mostly(lambda text: count_in(text) >= 0):
        kind = Kind.COUNT
    elif mostly(lambda text: text and parser.clock(text) is not None and (is_named or end or re.search("[:uh]", text))):
        is_bare = end is None and all(count_in(text) >= 0 for text in sample)
        kind, name = (Kind.COUNT, f"{name} hour") if is_bare else (Kind.CLOCK, name)
    else:
        return None
    suffix = _ZONE_SUFFIX.search(cells[0])
    return TimeColumn(place, name, kind, start, end, sample, zone_in(suffix[0]) if suffix else None)


def unnamed_counts(header: Header, rows: list[list[str]], places: list[int], date: TimeColumn) -> list[TimeColumn]:
    """Where a date repeats, a column that counts 1, 2, 3 beside it numbers the periods, whatever it is called."""
    if len(set(date.sample[:20])) > 1:
        return []
    counting = (at for at in places if [count_in(row[at]) for row in rows[:20]] == list(range(1, 21)))
    return [
        TimeColumn(at, header.names[at], Kind.COUNT, itemgetter(at), None, [r[at] for r in rows]) for at in counting
    ][-1:]


def _is_counted(name: str) -> bool:
    return words.HOUR(name) or words.PERIOD(name) or words.MINUTE.is_all_of(name)


def _splitter(cells: list[str]) -> Callable[[str], list[str]] | None:
    """What cuts a range in two. In `09:00-10:00` the second part is an end if it moves on, and else an offset."""
    if _RANGE.search(cells[0]) and re.search("[0-9]", cells[0]):
        return lambda cell: [part.strip() for part in _RANGE.split(cell, 1)]
    clocks = [parts[1] if (parts := split_date(cell)) else cell for cell in cells]
    ends = {found[1] for clock in clocks if (found := _TIGHT_END.search(clock[1:]))}
    if len(ends) > 2 or (ends and not split_date(cells[0])):
        return lambda cell: cell.rsplit("-", 1)
    return None
