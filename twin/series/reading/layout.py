"""Tells from a header and its first rows which columns say when, and how."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

from twin.base.calendar import HOUR
from twin.base.errors import quoted
from twin.series.reading import words
from twin.series.reading.columns import Kind, Text, TimeColumn, count_in, time_column, unnamed_counts
from twin.series.reading.header import Header
from twin.series.reading.hints import Fault, Hints
from twin.series.reading.stamps import StampParser, split_date
from twin.series.reading.zones import abbreviations, offset_of, zone_in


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
    """The other columns that give times."""

    @property
    def timed(self) -> set[int]:
        return {*self.places, *self.spare}


def find_layout(header: Header, rows: list[list[str]], values: Collection[int], hints: Hints) -> Layout:
    parser = StampParser(hints)
    rows = [row + [""] * (len(header.names) - len(row)) for row in rows]
    told = None if hints.time_column is None else header.place(hints.time_column)
    places = [place for place in range(len(header.names)) if place not in values]
    columns = [each for place in places if (each := time_column(header, place, rows, parser, place == told))]
    if told is not None:
        if not (kinds := [each.kind for each in columns if each.place == told]):
            raise Fault(f"column {quoted(hints.time_column)} holds no stamps", "Name one that does.", header.line)
        rivals = (Kind.STAMP, Kind.DATE) if kinds[0] is Kind.STAMP else (Kind.STAMP, kinds[0])
        columns = [each for each in columns if each.place == told or each.kind not in rivals]
    stamps, dates, clocks, counts = ([each for each in columns if each.kind is kind] for kind in Kind)
    dates = dates or _date_from_parts(header, rows)
    if dates and not (stamps or clocks or counts):
        counts = unnamed_counts(header, rows, places, dates[0])
        columns += counts
    is_timed = bool(clocks or counts)
    if stamps and not (dates and is_timed and not all(max(each.rank for each in stamps)[:2])):
        layout = _from_stamps(stamps, hints, header.line)
    elif dates and is_timed:
        layout = _from_parts(_best(dates, hints, header.line), dates, clocks, counts, hints, header.line)
    elif dates:
        layout = _from_stamps(dates, hints, header.line)
    else:
        hint = f"Stamps look like 2024-03-11 09:00. If they are numbers, give {hints.spell('time_column', 'NAME')}."
        raise Fault(f"no column holds dates, in rows such as {quoted(','.join(rows[0]))}", hint, header.line + 1)
    layout = replace(layout, spare=(*(each.place for each in columns), *_date_places(header)))
    return _with_zone_column(layout, header, rows, hints)


def _best(columns: list[TimeColumn], hints: Hints, line: int) -> TimeColumn:
    best = max(columns, key=lambda column: column.rank)
    for other in columns:
        # Stamps that state their offsets may be the same instants on two clocks.
        if other.rank == best.rank and other.sample != best.sample and not (best.rank[3] and _agree(best, other)):
            problem = f"columns {quoted(best.name)} and {quoted(other.name)} both hold times"
            raise Fault(problem, f"Name the one to use, as {hints.spell('time_column', best.name)}.", line)
    return best


def _agree(one: TimeColumn, other: TimeColumn) -> bool:
    return zone_in(one.name) != zone_in(other.name) or one.sample[0][-3:] != other.sample[0][-3:]


def _end_column(start: TimeColumn, columns: list[TimeColumn]) -> TimeColumn | None:
    ends = (each for each in columns if each.is_end and each is not start and len(set(each.sample)) > 1)
    return next((each for each in ends if zone_in(each.name) == zone_in(start.name)), None)


def _from_stamps(columns: list[TimeColumn], hints: Hints, line: int) -> Layout:
    best = _best(columns, hints, line)
    ending = _end_column(best, columns)
    end = ending.start if ending else best.end and _on_the_day(best.start, best.end)
    # Solar irradiance databases write 20160101:0010, and always in UTC.
    usual = UTC if re.fullmatch("[0-9]{8}:[0-9]{4}", best.sample[0]) else None
    zone = zone_in(best.name) or best.zone
    return Layout((best.place,), best.start, end, marks_end=best.is_end, zone=zone, usual_zone=usual)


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
    date: TimeColumn,
    dates: list[TimeColumn],
    clocks: list[TimeColumn],
    counts: list[TimeColumn],
    hints: Hints,
    line: int,
) -> Layout:
    zone = zone_in(date.name)
    if clocks:
        clock = _best(clocks, hints, line)
        end = ending.start if (ending := _end_column(clock, clocks)) else clock.end
        end = end and _on_the_day((_end_column(date, dates) or date).start, end)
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


def _date_from_parts(header: Header, rows: list[list[str]]) -> list[TimeColumn]:
    if not (places := _date_places(header)):
        return []

    def date(row: list[str]) -> str:
        return "-".join(row[place].strip() for place in places)

    return [TimeColumn(places[2], header.names[places[2]], Kind.DATE, date, None, [date(row) for row in rows])]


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
