"""Reads columns of values against time, from one file or several."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from twin.base.errors import quoted
from twin.base.units import unit_in
from twin.series.reading import words
from twin.series.reading.header import Header, series_headers
from twin.series.reading.hints import Fault, Hints
from twin.series.reading.labels import Filter, Labels
from twin.series.reading.layout import Layout, find_layout
from twin.series.reading.numbers import NumberColumn, is_missing, numeral
from twin.series.reading.reading import Column, Part, Reading, joined
from twin.series.reading.source import MOST_LINES, Sheet, open_table
from twin.series.reading.timeline import Timeline
from twin.series.reading.wide import transposed, unfolded
from twin.series.reading.workbook import Row

LIMIT_MB = 512
_PIECE = 1024
_SAMPLE = 60
_DOTTED_DATE = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{2}")
Narrow = Callable[[list[str]], list[str]]


def read_series(paths: Sequence[Path], names: Sequence[str], hints: Hints, narrow: Narrow = list) -> Reading:
    """With no `names`, the file must have one column of values, once `narrow` has chosen among them."""
    parts: list[Part] = []
    expected = [*names, *(text for column, cells in hints.where for text in (column, *cells))]
    for path in paths:
        locate = partial(_locate, names=names, hints=hints, narrow=narrow)
        with open_table(path, LIMIT_MB, locate, expected, hints) as (
            _,
            table,
        ):
            parts.append(_Scan(table, hints, MOST_LINES - sum(len(part.lines) for part in parts)).run(path))
            names = list(table.places)
    return joined(parts, hints)


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    header: Header
    layout: Layout
    places: dict[str, int]
    sample: list[list[str]]


def _locate(sheet: Sheet, names: Sequence[str], hints: Hints, narrow: Narrow) -> _Table:
    sheet, faults = transposed(sheet) or sheet, []
    for header in series_headers(sheet, names)[:5]:
        try:
            if len(names) < 2 and (long := unfolded(sheet, header)):
                if len(long.head) < 2:
                    raise Fault("the table has no values", "Export it again.", header.line)
                table = _table(long, Header.of(long.head[0], 1), ["value"], hints, narrow)
                return replace(table, places={(names or ["value"])[0]: table.places["value"]})
            return _table(sheet, header, names, hints, narrow)
        except Fault as fault:
            faults.append(fault)
            if names and all(map(header.matches, names)):
                break
    raise faults[0]


def _table(sheet: Sheet, header: Header, names: Sequence[str], hints: Hints, narrow: Narrow) -> _Table:
    body = [cells for _, cells in sheet.head[header.body :]]
    sample = body[: _SAMPLE // 2] + body[_SAMPLE // 2 :][::9]
    places = {name: header.place(name) for name in names}
    layout = find_layout(header, sample, places.values(), hints)
    if not names:
        numeric = {
            name if header.names.count(name) == 1 and name else str(place + 1): place
            for place, name in enumerate(header.names)
            if place not in layout.timed and not words.IDENTITY(name) and _holds_numbers(sample, place)
        }
        numeric = {name: numeric[name] for name in narrow(list(numeric))}
        if len(numeric) != 1:
            choice = list(numeric) or header.names
            problem = f"{len(numeric) or 'no'} columns hold numbers: {', '.join(map(quoted, choice[:30]))}"
            raise Fault(problem, f"Name one, as {hints.spell('column', choice[0])}.", header.line)
        places = numeric
    return _Table(sheet, header, layout, places, sample)


def _holds_numbers(sample: list[list[str]], place: int) -> bool:
    cells = [row[place] for row in sample if place < len(row) and not is_missing(row[place])]
    return sum(numeral(cell) is not None for cell in cells) > len(cells) / 2


class _Scan:
    """One pass over a table's rows, in pieces, which keeps nothing of a row but its numbers."""

    def __init__(self, table: _Table, hints: Hints, most_rows: int) -> None:
        self._table, self._hints, self._most_rows = table, hints, most_rows
        header, sheet = table.header, table.sheet
        self._timeline = Timeline(table.layout, sheet.head[: max(header.body - 1, 0)], hints)
        self._filter = Filter(header, hints)
        self._labels = Labels(header, table.sample, {*table.layout.timed, *table.places.values()}, hints)
        self._columns = {name: NumberColumn(name, hints, sheet.separator) for name in table.places}
        self._lines = array("q")
        self._least_width = min(len(header.names), len(table.sample[0]))
        self._passed_over = self._first_passed_over = 0
        self._stray: Fault | None = None
        """A row with a value and no stamp, which is a note only if no more rows follow."""

    def run(self, path: Path) -> Part:
        table = self._table
        rows: Iterator[Row] = table.sheet.rows_from(table.header.body)
        if self._hints.where:
            rows = (row for row in rows if self._filter.keeps(row[1]))
        while piece := list(islice(rows, _PIECE)):
            self._add(piece)
        if not self._lines:
            self._filter.refuse_if_none_fit()
            raise self._stray or Fault("no row has a time stamp", "Export it again.", table.header.line + 1)
        lines = np.asarray(self._lines)
        stamps = self._timeline.unpack(lines)
        self._labels.refuse_several(self._timeline.keys(stamps))
        columns = {name: self._column(name) for name in table.places}
        # A table with the same rows for every day fills the skipped hour with nothing, or with zeros.
        is_empty = np.logical_and.reduce([~(np.abs(column.values) > 0) for column in columns.values()])
        times = self._timeline.times(stamps, lines, is_empty)
        if any((column.values[~times.exists] == 0).any() for column in columns.values()):
            self._timeline.doubts.append(
                f"zeros in the hour that {self._timeline.zone} skips are dropped. If the file's clock is in UTC, or "
                "is never put forward, check the time zone"
            )
        return Part(path, lines, times, columns, self._notes(), self._timeline.doubts, self._timeline.zone)

    def _add(self, piece: list[Row]) -> None:
        width = len(self._table.header.names)
        lines, rows = [line for line, _ in piece], [cells for _, cells in piece]
        is_even = set(map(len, rows)) == {width}
        if not is_even:
            rows = [cells + [""] * (width - len(cells)) for cells in rows]
        packed = self._timeline.pack(rows)
        if not is_even or self._stray or -1 in packed:
            kept = [at for at, row in enumerate(piece) if self._is_kept(row, rows[at], packed[at] >= 0)]
            lines, rows, packed = [lines[at] for at in kept], [rows[at] for at in kept], [packed[at] for at in kept]
        self._lines.fromlist(lines)
        if len(self._lines) > self._most_rows:
            raise Fault(f"the series has more than the limit of {MOST_LINES:,} rows", "Shorten it.", lines[-1])
        self._timeline.add(rows, packed)
        self._labels.add(rows)
        for name, place in self._table.places.items():
            self._columns[name].add(list(map(itemgetter(place), rows)), lines)

    def _is_kept(self, row: Row, cells: list[str], has_stamp: bool) -> bool:
        table, line = self._table, row[0]
        if has_stamp and not words.TOTAL.is_all_of(cells[0]):
            if self._stray:
                raise self._stray
            table.header.check_width(row, self._least_width, table.sheet.separator)
            return True
        self._passed_over, self._first_passed_over = self._passed_over + 1, self._first_passed_over or line
        texts = [cell.strip() for cell in cells]
        place = next(iter(table.places.values()))
        if table.header.names[place] in texts and texts[: len(table.header.names)] != table.header.names:
            if any(map(words.TIME, texts)):
                raise Fault("a second table starts here, with other columns", "Give each table its own file.", line)
        elif not (texts[0].startswith("#") or any(map(words.TOTAL, texts[:3]))):
            stamp = " ".join(filter(None, (texts[at] for at in table.layout.places)))
            fault = Fault(f"{quoted(stamp or ','.join(texts))} is not a time stamp", "Mend or remove the row.", line)
            is_damaged = sum(map(str.isdigit, stamp)) > len(stamp) / 2
            if any(numeral(texts[at]) for at in table.places.values()):
                if is_damaged:
                    raise fault
                self._stray = self._stray or fault
            elif is_damaged:
                self._stray = self._stray or fault
        return False

    def _column(self, name: str) -> Column:
        table, numbers = self._table, self._columns[name]
        timed = table.layout.timed
        neighbours = (cell for row in table.sample for at, cell in enumerate(row) if at not in timed)
        has_dotted_dates = any(_DOTTED_DATE.match(cell) for at, cell in enumerate(table.sample[0]) if at in timed)
        values = numbers.finish(np.asarray(self._lines), neighbours, has_dotted_dates)
        units = self._labels.units()
        if len({unit_in(unit) for unit in units} - {None}) > 1:
            hint = f"Export it in one unit, or pick one, as {self._hints.spell_where('COLUMN', units[0])}."
            raise Fault(f"the rows are in several units: {', '.join(map(quoted, units[:10]))}", hint)
        stated = (unit_in(text) for text in (*reversed(table.header.labels[table.places[name]]), *units))
        return Column(values, numbers.unit or next(filter(None, stated), None), bool(numbers.unit))

    def _notes(self) -> list[str]:
        table = self._table
        form = table.sheet.form + ", and a decimal comma" * any(each.mark == "," for each in self._columns.values())
        timed = " and ".join(quoted(table.header.names[at]) for at in table.layout.places)
        notes = [form, f"time is in {timed}", *self._timeline.notes]
        if self._passed_over:
            count, first = self._passed_over, self._first_passed_over
            notes.append(f"rows without a stamp are passed over: {count:,}, from line {first}")
        return notes
