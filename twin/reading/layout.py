"""Tells from a header and its first rows which columns say when, and how."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from enum import Enum, auto
from operator import itemgetter

from twin.calendar import HOUR
from twin.errors import quoted
from twin.reading import words
from twin.reading.header import Header
from twin.reading.hints import Fault, Hints
from twin.reading.stamps import StampParser, from_epoch, from_serial, split_date
from twin.reading.zones import abbreviations, offset_of, zone_in

Text = Callable[[list[str]], str]
_RANGE = re.compile(r"\s(?:-|to|bis|tot|/)\s|[\u2013\u2014~]|/(?=[0-9]{4}-[0-9]{2}-)")
_TIGHT_END = re.compile(r"-([0-9]{1,2}(?::[0-9]{2}){0,2})$")
_COUNT = re.compile(r"(?:[^\W\d]{1,8} ?)?([0-9]{1,3})(?:\.0+)? ?[abx*]?", re.IGNORECASE)


class Kind(Enum):
    STAMP = auto()
    DATE = auto()
    CLOCK = auto()
    COUNT = auto()


@dataclass(frozen=True)
class Layout:
    """How to get a row's stamp as one text, from however many cells."""

    places: tuple[int, ...]
    start: Text
    end: Text | None = None
    count: Callable[[list[str]], int] | None = None
    """The number of the row's period, or -1. `start` is then its day."""
    count_name: str = ""
    count_length: int | None = None
    """The periods' seconds, where the columns tell them."""
    marks_end: bool = False
    zone: tzinfo | None = None
    """The zone that the header states."""
    usual_zone: tzinfo | None = None
    """The zone that this form of stamp has by convention."""
    spare: tuple[int, ...] = ()
    """The other columns that speak of time."""

    @property
    def timed(self) -> set[int]:
        return {*self.places, *self.spare}


@dataclass(frozen=True)
class _Column:
    place: int
    name: str
    kind: Kind
    start: Text
    end: Text | None
    sample: list[str]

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


def find_layout(header: Header, rows: list[list[str]], values: Collection[int], hints: Hints) -> Layout:
    parser = StampParser(hints)
    rows = [row + [""] * (len(header.names) - len(row)) for row in rows]
    told = None if hints.time_column is None else header.place(hints.time_column)
    places = [place for place in range(len(header.names)) if place not in values]
    columns = [each for place in places if (each := _column(header, place, rows, parser, place == told))]
    if told is not None:
        if not (kinds := [each.kind for each in columns if each.place == told]):
            raise Fault(f"column {quoted(hints.time_column)} holds no stamps", "Name one that does.", header.line)
        rivals = (Kind.STAMP, Kind.DATE) if kinds[0] is Kind.STAMP else (Kind.STAMP, kinds[0])
        columns = [each for each in columns if each.place == told or each.kind not in rivals]
    stamps, dates, clocks, counts = ([each for each in columns if each.kind is kind] for kind in Kind)
    dates = dates or _date_from_parts(header, rows)
    is_timed = bool(clocks or counts)
    if stamps and not (dates and is_timed and not all(max(each.rank for each in stamps)[:2])):
        layout = _from_stamps(stamps, hints, header.line)
    elif dates and is_timed:
        layout = _from_parts(_best(dates, hints, header.line), dates, clocks, counts, hints, header.line)
    elif dates:
        layout = _from_stamps(dates, hints, header.line)
    else:
        mend = f"Stamps look like 2024-03-11 09:00. If they are numbers, give {hints.spell('time_column', 'NAME')}."
        raise Fault(f"no column holds dates, in rows such as {quoted(','.join(rows[0]))}", mend, header.line + 1)
    layout = replace(layout, spare=(*(each.place for each in columns), *_date_places(header)))
    return _with_zone_column(layout, header, rows, hints)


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


def _column(header: Header, place: int, rows: list[list[str]], parser: StampParser, is_told: bool) -> _Column | None:
    name = header.title(place)
    rows = [row for row in rows if row[place].strip()]
    cells = [row[place].strip() for row in rows]
    is_named = is_told or words.TIME(name)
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
    elif _is_counted(name) and end is None and mostly(lambda text: count_in(text) >= 0):
        kind = Kind.COUNT
    elif mostly(lambda text: text and parser.clock(text) is not None and (is_named or end or re.search("[:uh]", text))):
        is_bare = end is None and all(count_in(text) >= 0 for text in sample)
        kind, name = (Kind.COUNT, f"{name} hour") if is_bare else (Kind.CLOCK, name)
    else:
        return None
    return _Column(place, name, kind, start, end, sample)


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


def _best(columns: list[_Column], hints: Hints, line: int) -> _Column:
    best = max(columns, key=lambda column: column.rank)
    for other in columns:
        # Stamps that state their offsets may be the same instants on two clocks.
        if other.rank == best.rank and other.sample != best.sample and not (best.rank[3] and _agree(best, other)):
            problem = f"columns {quoted(best.name)} and {quoted(other.name)} both hold times"
            raise Fault(problem, f"Name the one to use, as {hints.spell('time_column', best.name)}.", line)
    return best


def _agree(one: _Column, other: _Column) -> bool:
    return zone_in(one.name) != zone_in(other.name) or one.sample[0][-3:] != other.sample[0][-3:]


def _closing(start: _Column, columns: list[_Column]) -> _Column | None:
    ends = (each for each in columns if each.is_end and each is not start and len(set(each.sample)) > 1)
    return next((each for each in ends if zone_in(each.name) == zone_in(start.name)), None)


def _from_stamps(columns: list[_Column], hints: Hints, line: int) -> Layout:
    best = _best(columns, hints, line)
    closing = _closing(best, columns)
    end = closing.start if closing else best.end and _on_the_day(best.start, best.end)
    # Solar irradiance databases write 20160101:0010, and always in UTC.
    usual = UTC if re.fullmatch("[0-9]{8}:[0-9]{4}", best.sample[0]) else None
    return Layout((best.place,), best.start, end, marks_end=best.is_end, zone=zone_in(best.name), usual_zone=usual)


def _on_the_day(day: Text, clock: Text) -> Text:
    """Joins a date and a time of day. A date is often written only in the first of its rows."""
    cell = latest = ""

    def stamp(row: list[str]) -> str:
        nonlocal cell, latest
        if (text := day(row)) != cell and text.strip():
            cell, latest = text, parts[0] if (parts := split_date(text)) else text
        time = clock(row).strip()
        return time if len(time) > 9 and split_date(time) else f"{latest} {time or '?'}"

    return stamp


def _from_parts(
    date: _Column, dates: list[_Column], clocks: list[_Column], counts: list[_Column], hints: Hints, line: int
) -> Layout:
    zone = zone_in(date.name)
    if clocks:
        clock = _best(clocks, hints, line)
        end = closing.start if (closing := _closing(clock, clocks)) else clock.end
        end = end and _on_the_day((_closing(date, dates) or date).start, end)
        start = _on_the_day(date.start, clock.start)
        return Layout((date.place, clock.place), start, end, marks_end=clock.is_end, zone=zone_in(clock.name) or zone)
    hour = next((each for each in counts if words.HOUR(each.name) and not words.HALF_HOUR(each.name)), None)
    part = next((each for each in counts if each is not hour), None)
    places = (date.place, *(each.place for each in (hour, part) if each))
    day = _on_the_day(date.start, lambda row: "00:00")
    if hour and part and words.MINUTE(part.name):
        start = _on_the_day(date.start, lambda row: f"{hour.start(row).strip()}:{part.start(row).strip():0>2}")
        return Layout(places, start, marks_end=hour.is_end, zone=zone_in(hour.name) or zone)
    if hour and part and (most := max(map(count_in, part.sample))) <= 12 and hour.sample[:2] != part.sample[:2]:
        per_hour = next(each for each in (1, 2, 4, 6, 12) if most <= each)

        def count(row: list[str]) -> int:
            return max(-1, (count_in(hour.start(row)) - 1) * per_hour + count_in(part.start(row)))

        return Layout(places, day, count=count, count_name=part.name, count_length=HOUR // per_hour, zone=zone)
    only = part or counts[0]
    zone = zone_in(only.name) or zone
    return Layout(places, day, count=lambda row: count_in(only.start(row)), count_name=only.name, zone=zone)


def _date_places(header: Header) -> list[int]:
    places = [
        next((place for place, name in enumerate(header.names) if part.is_all_of(name)), -1)
        for part in (words.YEAR, words.MONTH, words.DAY)
    ]
    return places if min(places) >= 0 else []


def _date_from_parts(header: Header, rows: list[list[str]]) -> list[_Column]:
    if not (places := _date_places(header)):
        return []

    def date(row: list[str]) -> str:
        return "-".join(row[place].strip() for place in places)

    return [_Column(places[2], header.names[places[2]], Kind.DATE, date, None, [date(row) for row in rows])]


def _with_zone_column(layout: Layout, header: Header, rows: list[list[str]], hints: Hints) -> Layout:
    names, plain = abbreviations(hints.timezone), layout.start
    for place in (place for place, name in enumerate(header.names) if words.ZONE(name) and place not in layout.timed):
        cell = rows[0][place]
        if offset_of(cell, names) is not None and StampParser(hints).pack(f"{plain(rows[0])} {cell}") >= 0:
            start = lambda row, place=place: f"{plain(row)} {row[place]}"  # noqa: E731
            return replace(layout, places=(*layout.places, place), start=start)
        if zone := zone_in(cell):
            return replace(layout, zone=layout.zone or zone)
    return layout
