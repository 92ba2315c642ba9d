"""Reads the tables that describe a network: one row for each node, line or pipe, in named columns."""

import csv
import io
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from twin.errors import InputError, quoted, suggest
from twin.files import read_text
from twin.schema import LARGEST

LIMIT_MB = 8
MOST_ROWS = 20_000
_NOTES = {"comment", "comments", "description", "note", "notes", "remark", "remarks"}


@dataclass(frozen=True, slots=True)
class Row:
    """One row, which knows where it stands, so that every complaint about it names the file and the line."""

    path: Path
    line: int
    cells: Mapping[str, str]

    def error(self, problem: str, mend: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}", problem, mend)

    def has(self, column: str) -> bool:
        return bool(self.cells.get(column))

    def text(self, column: str) -> str:
        if not self.has(column):
            raise self.error(f"the row has no value for {quoted(column)}", "Add one.")
        return self.cells[column]

    def name(self, column: str) -> str:
        """The name of an element. A spreadsheet's `7.0` is the same node as `7`."""
        text = normalize("NFC", self.text(column))
        if len(text) > 64 or not text.isprintable():
            raise self.error(f"{quoted(text)} is not a name", "Use at most 64 printable characters.")
        whole, _, fraction = text.partition(".")
        return whole if whole.isdigit() and not fraction.strip("0") else text

    def number(self, column: str, default: float | None = None, low: float = -LARGEST, high: float = LARGEST) -> float:
        """With a default, the cell may be empty and the column may be absent."""
        if default is not None and not self.has(column):
            return default
        text = self.text(column)
        try:
            value = float(text)
        except ValueError:
            problem = f"{quoted(text)} in column {quoted(column)} is not a number"
            raise self.error(problem, "Write a plain number with a decimal point.") from None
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
    """The rows of a CSV file below its header. With `optional`, any other column but notes is an error."""
    reader = csv.reader(io.StringIO(read_text(path, LIMIT_MB)), skipinitialspace=True, strict=True)
    header: list[str] = []
    rows: list[Row] = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if not any(cells) or cells[0].startswith("#"):
                continue
            row = Row(path, reader.line_num, dict(zip(header, cells, strict=False)))
            if not header:
                header = [cell.lower() for cell in cells]
                _check_header(row, header, required, optional)
            elif len(cells) < len(header) or any(cells[len(header) :]):
                problem = f"the row has {len(cells)} cells and the header {len(header)}"
                raise row.error(problem, "Separate cells with commas, and write decimals with a point.")
            elif len(rows) == MOST_ROWS:
                raise row.error(f"the table has more than the limit of {MOST_ROWS} rows", "Reduce the network.")
            else:
                rows.append(row)
    except csv.Error as error:
        mend = "Look for a stray quotation mark, or save the file as plain CSV."
        raise InputError(f"{path}, line {reader.line_num}", f"this is not CSV ({error})", mend) from None
    if not rows:
        mend = f"Write a header such as {quoted(','.join(required))}, and a row for each element."
        raise InputError(path, "the table has no rows", mend)
    return rows


def by_name(rows: Iterable[Row], column: str) -> dict[str, Row]:
    """Rows by the name in a column, which no two may share."""
    named: dict[str, Row] = {}
    for row in rows:
        name = row.name(column)
        if name in named:
            raise row.error(f"{column} {quoted(name)} is already on line {named[name].line}", "Keep one of the rows.")
        named[name] = row
    return named


def _check_header(row: Row, header: list[str], required: Collection[str], optional: Collection[str] | None) -> None:
    for mark, marks in ((";", "semicolons"), ("\t", "tabs")):
        if mark in header[0]:
            raise row.error(f"cells are separated by {marks}", "Use commas, and write decimals with a point.")
    seen: set[str] = set()
    for column in filter(None, header):
        if column in seen:
            raise row.error(f"two columns are called {quoted(column)}", "Rename one of them.")
        seen.add(column)
    for column in required:
        if column not in seen:
            mend = f"The header needs {', '.join(required)}. Put a # before any line above it."
            raise row.error(f"there is no column {quoted(column)}", mend)
    if optional is not None:
        known = {*required, *optional}
        for column in sorted(seen - known - _NOTES):
            raise row.error(f"{quoted(column)} is not a known column", suggest(column, known))
