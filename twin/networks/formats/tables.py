"""Reads the tables that describe a network: one row for each node, line or pipe, in named columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from twin.base.errors import InputError, quoted, suggest
from twin.base.schema import LARGEST
from twin.series.reading.header import Header, named_header, rows_below
from twin.series.reading.hints import Decimal, Fault, Hints
from twin.series.reading.numbers import is_missing, mark_of, number_in
from twin.series.reading.source import Sheet, open_table
from twin.series.reading.words import folded, loose

LIMIT_MB = 8
MOST_ROWS = 20_000
_NOTES = {"comment", "comments", "description", "note", "notes", "remark", "remarks"}


@dataclass(frozen=True, slots=True)
class Row:
    """One row, which knows where it stands, so that every complaint about it names the file and the line."""

    path: Path
    line: int
    cells: Mapping[str, str]
    mark: Decimal | None = "."
    """The decimal mark, where the table shows it."""

    def error(self, problem: str, hint: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}", problem, hint)

    def has(self, column: str) -> bool:
        """A formula that failed, as `#REF!`, is not a value left out."""
        cell = self.cells.get(column, "")
        return not is_missing(cell) or (cell.startswith("#") and cell != "#N/A")

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise self.error(f"the row has no value for {quoted(column)}", "Add one.")
        return self.cells[column]

    def name(self, column: str) -> str:
        """The name of an element. A spreadsheet's `7.0` is the same node as `7`."""
        text = normalize("NFC", self.text(column))
        if len(text) > 64 or not text.isprintable():
            raise self.error(f"{quoted(text)} is not a name", "Use at most 64 printable characters.")
        whole, _, fraction = text.partition(self.mark or ".")
        return whole if whole.isdigit() and not fraction.strip("0") else text

    def number(self, column: str, default: float | None = None, low: float = -LARGEST, high: float = LARGEST) -> float:
        """With a default, the cell may be empty and the column may be absent."""
        if default is not None and not self.has(column):
            return default
        text = self.text(column)
        try:
            value = number_in(text, column, self.mark, "Write it with another count of decimals, as 1.2500 or 1250.")
        except Fault as fault:
            raise self.error(fault.problem, fault.hint) from None
        if not low <= value <= high:
            problem = f"{quoted(text)} in column {quoted(column)} is out of range"
            raise self.error(problem, f"Write a number from {low:g} to {high:g}.")
        return value

    def positive(self, column: str, default: float | None = None, high: float = LARGEST) -> float:
        value = self.number(column, default, high=high)
        if value <= 0 and self.has(column):
            raise self.error(f"{quoted(column)} is {value:g}", "Write a number above 0.")
        return value


def read_table(path: Path, required: Collection[str], optional: Collection[str] | None = None) -> list[Row]:
    """The rows of a CSV or xlsx file below its header. With `optional`, any other column but notes is an error."""
    known = [*required, *(optional or ())]
    with open_table(path, LIMIT_MB, lambda sheet: _header(sheet, required, known), known, Hints()) as (sheet, header):
        names = _column_names(header, known)
        if optional is not None:
            for column in sorted({*names} - {*known, *_NOTES, ""}):
                raise Fault(f"{quoted(column)} is not a known column", suggest(column, known), header.line)
        rows: list[tuple[int, dict[str, str]]] = []
        for line, cells in rows_below(sheet, header):
            if len(rows) == MOST_ROWS:
                raise Fault(f"the table has more than the limit of {MOST_ROWS} rows", "Reduce the network.", line)
            rows.append((line, dict(zip(names, cells, strict=False))))
    if not rows:
        raise InputError(path, "the table has no rows", "Add a row for each element below the header.")
    mark = mark_of((cell for _, cells in rows for cell in cells.values()), sheet.separator)
    return [Row(path, line, cells, mark) for line, cells in rows]


def by_name(rows: Iterable[Row], column: str) -> dict[str, Row]:
    """Rows by the name in a column, which no two may share."""
    named: dict[str, Row] = {}
    for row in rows:
        name = row.name(column)
        if name in named:
            raise row.error(f"{column} {quoted(name)} is already on line {named[name].line}", "Keep one of the rows.")
        named[name] = row
    return named


def _header(sheet: Sheet, required: Collection[str], known: Collection[str]) -> Header:
    header = named_header(sheet, known)
    names = _column_names(header, known)
    for column in (column for column, count in Counter(names).items() if column and count > 1):
        raise Fault(f"two columns are called {quoted(column)}", "Rename one of them.", header.line)
    for column in required:
        if column not in names:
            raise Fault(f"there is no column {quoted(column)}", f"The header needs {', '.join(required)}.", header.line)
    return header


def _column_names(header: Header, known: Collection[str]) -> list[str]:
    """`Length (m)` is `length_m`."""
    spellings = {loose(name): name for name in known}
    return [spellings.get(loose(name)) or "_".join(re.findall(r"\w+", folded(name))) for name in header.names]
