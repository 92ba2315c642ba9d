"""Finds a table's header among titles, and its columns by name."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from twin.base.errors import quoted, suggest
from twin.base.units import unit_in
from twin.series.reading import words
from twin.series.reading.hints import Fault
from twin.series.reading.numbers import Native, is_missing, numeral
from twin.series.reading.source import Sheet
from twin.series.reading.stamps import split_date
from twin.series.reading.words import folded, loose
from twin.series.reading.workbook import Row

_EPOCH = re.compile(r"1[0-9]{9}(?:[0-9]{3}){0,3}(?:\.[0-9]+)?")
_MOST_HEADER_ROWS = 5
_MOST_NOTES = 100


@dataclass(frozen=True)
class Header:
    """A table's column names, and where its data start."""

    line: int
    """0 where the file has no header, and its columns go by number."""
    names: list[str]
    labels: list[list[str]]
    """For each column, its cells in all header rows: its group, its name, its unit."""
    body: int
    """The place in the sheet's head at which the rows start."""

    @classmethod
    def of(cls, main: Row, body: int, block: Sequence[Row] = ()) -> "Header":
        names = [cell.strip() for cell in main[1]]
        while names and not names[-1]:
            names.pop()
        rows = [cells for _, cells in block or [main]]
        labels = [[row[at].strip() for row in rows if at < len(row) and row[at].strip()] for at in range(len(names))]
        return cls(main[0], names, labels, body)

    def title(self, place: int) -> str:
        return " ".join(self.labels[place])

    def matches(self, name: str) -> list[int]:
        """The columns that go by a name, by the strictest comparison that finds any."""
        wanted = loose(name)
        tests: tuple[Callable[[int], bool], ...] = (
            lambda at: self.names[at] == name,
            lambda at: folded(self.names[at]) == folded(name),
            lambda at: wanted in map(loose, [self.title(at), *self.labels[at]]),
            lambda at: wanted == loose(re.split(r"[(\[]", self.names[at])[0]),
            lambda at: name == str(at + 1),
        )
        found = ([at for at in range(len(self.names)) if test(at)] for test in tests)
        return next(filter(None, found), []) if wanted else []

    def place(self, name: str, advice: str = "") -> int:
        places = self.matches(name)
        if len(places) > 1:
            hint = f"Give the number of one, {' or '.join(str(at + 1) for at in places[:5])}, in place of the name."
            raise Fault(f"two columns are called {quoted(name)}", hint, self.line)
        if not places and not self.line:
            raise Fault(f"there is no header, so no column {quoted(name)}", "Give the column's number, such as 2.")
        if not places:
            known = [each for each in self.names if each]
            near = [each for each in known if folded(name) in folded(each)]
            raise Fault(f"there is no column {quoted(name)}", advice + suggest(name, near or known), self.line)
        return places[0]

    def check_width(self, row: Row, least: int, separator: str) -> None:
        """Refuses a row whose cells may have slipped from their columns."""
        line, cells = row
        if separator and (len(cells) < least or any(map(str.strip, cells[len(self.names) :]))):
            is_split = separator == "," and len(cells) > least
            hint = "Between commas, write decimals with a point, or put numbers in quotes."
            problem = f"the row has {len(cells)} cells and the header {len(self.names)}"
            raise Fault(problem, hint if is_split else "Mend or remove it.", line)


def named_header(sheet: Sheet, names: Collection[str]) -> Header:
    """The first row that holds the most of `names`."""
    _refuse_empty(sheet)
    wanted = set(map(loose, names))

    def rank(at: int) -> tuple[bool, int, bool]:
        cells = sheet.head[at][1]
        return not cells[0].startswith("#"), len(wanted & set(map(loose, cells))), sum(map(bool, cells)) > 1

    place = max(range(min(len(sheet.head), 50)), key=rank)
    return Header.of(sheet.head[place], place + 1)


def rows_below(sheet: Sheet, header: Header) -> Iterator[Row]:
    """A list's rows, trimmed and of the header's width, without comments, repeated headers and the notes at its end."""
    width = len(header.names)
    notes: list[Row] = []
    for line, raw in sheet.rows_from(header.body):
        cells = [cell if type(cell) is Native else cell.strip() for cell in raw]
        if cells[0].startswith(("#", "```")) or cells[:width] == header.names:
            continue
        if line == sheet.head[header.body][0] and _restates_units(cells, header.names):
            continue
        is_prose = " " in cells[0] and not any(cells[1:]) and not split_date(cells[0])
        if width > 1 and (is_prose or words.TOTAL.is_all_of(cells[0])) and len(notes) < _MOST_NOTES:
            notes.append((line, cells))
            continue
        for row in (*notes, (line, cells)):  # what looked like a note was a row, since more follow
            header.check_width(row, width, sheet.separator)
            yield row[0], row[1] + [""] * (width - len(row[1]))
        notes.clear()


def _restates_units(cells: list[str], names: list[str]) -> bool:
    """A row such as `-, m, kWh` below the header. Another unit than the column's own is not passed over."""
    units = [(loose(cell), name) for cell, name in zip(cells, names, strict=False) if not is_missing(cell)]
    return all(unit in re.findall(r"[^\W\d_]+", folded(name))[1:] for unit, name in units)


def series_headers(sheet: Sheet, names: Collection[str]) -> list[Header]:
    """Each block of words that stands above a run of values, the likeliest first."""
    _refuse_empty(sheet)
    wanted = set(map(loose, names))
    found = []
    for block, body, length in _blocks(sheet.head, wanted):
        block = [row for row in block if any(map(str.strip, row[1][1:]))][-_MOST_HEADER_ROWS:]
        if block:
            main = max(reversed(block), key=lambda row: _likeness(row[1], wanted))
            block = [row for row in block if row is main or not row[1][0].startswith("#")]
            header = Header.of(main, body, block)
        elif body == 0 or any(map(split_date, sheet.head[body][1])):
            numbers = [str(at + 1) for at in range(len(sheet.head[body][1]))]
            header = Header.of((0, numbers), body)
        else:
            continue
        if len(header.names) > 1:
            found.append(((sum(bool(header.matches(name)) for name in names), length), header))
    if not found:
        line, cells = sheet.head[-1]
        if all(len(cells) == 1 for _, cells in sheet.head):
            hint = "Separate cells with commas, semicolons or tabs, and put no quotes around whole rows."
            raise Fault(f"each row is a single cell, as {quoted(cells[0])}", hint, line)
        raise Fault("there are no rows of values below a header", "Export it again, with stamps and numbers.", line)
    return [header for _, header in sorted(found, key=lambda each: each[0], reverse=True)]


def _refuse_empty(sheet: Sheet) -> None:
    if not sheet.head:
        raise Fault("the file is empty", "Export it again, with a header and rows of values.", 1)


def _blocks(head: list[Row], wanted: set[str]) -> Iterator[tuple[list[Row], int, int]]:
    """Rows of words, the place of the values below them, and how many rows those are."""
    block: list[Row] = []
    body = length = 0
    for place, row in enumerate(head):
        if length > 20:  # no preamble is so long, so this is the table
            length = len(head)
            break
        if _holds_values(row[1], wanted):
            body, length = body if length else place, length + 1
            continue
        if length:
            yield block, body, length
            block, length = [], 0
        block.append(row)
    if length:
        yield block, body, length


def _holds_values(cells: list[str], wanted: set[str]) -> bool:
    if cells[0].startswith("#") or len(cells) < 2:
        return False
    if cells == ["", *map(str, range(len(cells) - 1))]:  # a data frame's columns that were never named
        return False
    if any(split_date(cell) or _EPOCH.fullmatch(cell) for cell in cells):
        return True
    texts = [cell for cell in cells if not numeral(cell)]
    # A header may hold numbers too: of meters, or of the hours of a day.
    return len(texts) < len(cells) and not any(words.TIME(cell) or loose(cell) in wanted for cell in texts)


def _likeness(cells: list[str], wanted: set[str]) -> tuple[int, bool, int, bool]:
    """How much a row looks like the names of columns, rather than their groups or units."""
    names = {cell.strip() for cell in cells if cell.strip() and unit_in(cell) != cell.strip(" []()")}
    is_plain = not cells[0].startswith("#")
    return len(wanted & set(map(loose, cells))), is_plain, len(names), any(map(words.TIME, cells))
