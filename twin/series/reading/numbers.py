"""Numbers as they are written: with either decimal mark, thousands marks, a unit, or a word for a missing one."""

import re
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import nan
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.errors import quoted
from twin.base.units import conversion, unit_in, unit_named
from twin.series.reading.hints import Decimal, Fault, Hints
from twin.series.reading.words import words

LARGEST = 1e15
_MISSING = re.compile(
    r"[-\u2010-\u2015\u2212?.*]*|n[./]?[aevd]\.?|-?nan|null|nil|none|undefined|unavailable|unknown|missing|no data"
    r"|k\. ?a\.|\\n|<na>|#[\w/ ]{2,14}[!?]?|#+",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"([-+]?) ?([€$£¥]?) ?(-?)([0-9.,](?:[0-9.,' ]*[0-9.,])?)([eE][-+]?[0-9]{1,3})?(-?)"
    r" ?([^\W\d_][\w/°€$£]*|[%°€$£]\S*)?"
)
_DIGITS = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+)(?:[{mark}]([0-9]*))?")
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")


class Native(str):
    """A workbook's own number. It has a decimal point, whatever the text around it has."""


class Numeral(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. None where it cannot be."""

    point: float | None
    comma: float | None
    unit: str = ""

    @property
    def proves(self) -> Decimal | None:
        return "." if self.comma is None else "," if self.point is None else None

    @property
    def is_ambiguous(self) -> bool:
        return self.proves is None and self.point != self.comma

    def under(self, mark: Decimal | None) -> float | None:
        return self.comma if mark == "," else self.point


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def numeral(cell: str) -> Numeral | None:
    if type(cell) is Native:
        return Numeral(float(cell), float(cell))
    if len(cell) > 100:
        return None
    text = (cell if cell.isascii() else normalize("NFKC", cell).translate(_TYPOGRAPHY)).strip().lstrip("'=").strip('"')
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not (found := _NUMBER.fullmatch(text)):
        return None
    sign, currency, inner_sign, digits, exponent, last_sign, unit = found.groups("")
    if len(sign := sign + inner_sign + last_sign) > 1:
        return None
    values: list[float | None] = []
    for pattern in _DIGITS.values():
        parts = pattern.fullmatch(digits)
        if parts and (parts[1] or parts[2]):
            whole = parts[1] if parts[1].isdigit() else re.sub("[^0-9]", "", parts[1])
            values.append(float(f"{sign}{whole}.{parts[2] or 0}{exponent}"))
        else:
            values.append(None)
    return None if values == [None, None] else Numeral(values[0], values[1], currency + unit)


def mark_of(cells: Iterable[str], separator: str) -> Decimal | None:
    """The decimal mark that a table's cells prove. Between commas it is a point, unless some number has a comma."""
    numerals = [(cell, found) for cell in cells if ("." in cell or "," in cell) and (found := numeral(cell))]
    proven = {found.proves for _, found in numerals if found.proves}
    if len(proven) == 1:
        return proven.pop()
    return "." if separator == "," and not any("," in cell for cell, _ in numerals) else None


def number_in(cell: str, column: str, mark: Decimal | None, settle: str) -> float:
    """One cell of a small table. `settle` is the hint for a number that can be read in two ways."""
    if mark == "." or type(cell) is Native:
        with suppress(ValueError):
            return float(cell)
    found = numeral(cell)
    # A unit may stand in a cell only if it is the column's own, as `12 m` under `length_m`.
    if found is None or not (found.unit.lower() in ("", *words(column).split()[1:]) or found.unit == unit_in(column)):
        raise Fault(f"{quoted(cell)} in column {quoted(column)} is not a number", "Write a plain number.")
    if mark is None and found.is_ambiguous:
        raise Fault(two_ways(cell, column, found), settle)
    if (value := found.under(mark or found.proves)) is None:
        raise _other_mark(cell, column, mark)
    return value


def _other_mark(cell: str, column: str, mark: Decimal | None, line: int = 0) -> Fault:
    problem = (
        f"{quoted(cell)} does not fit the decimal {'point' if mark == '.' else 'comma'} of column {quoted(column)}"
    )
    return Fault(problem, "Use one decimal mark throughout.", line)


def two_ways(cell: str, column: str, found: Numeral) -> str:
    return f"{quoted(cell)} in column {quoted(column)} can be {found.point:.10g} or {found.comma:.10g}"


class NumberColumn:
    """Takes a column in pieces. Cells such as `1.234` wait until another cell proves the decimal mark.

    The first fault waits too, since a word among the numbers may only mean that the file holds several series.
    """

    def __init__(self, name: str, hints: Hints, separator: str) -> None:
        self.name, self.mark = name, hints.decimal
        self.unit = ""
        """That of the cells, if they carry one. The values are then converted to it."""
        self._hints, self._separator = hints, separator
        self._values = array("d")
        self._waiting, self._as_comma = array("q"), array("d")
        self._rows_by_unit: dict[str, array[int]] = {}
        self._fault: Fault | None = None
        self._doubt: Fault | None = None

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self.mark != ".":
            text = "\0".join(cells)
            if self.mark is None and self._separator == "," and "." in text and "," not in text:
                self.mark = "."
        with suppress(ValueError):
            if self.mark == "." or "." not in text:
                plain = text.replace(",", ".").split("\0") if self.mark == "," and cells else cells
                self._values += array("d", [float(cell) if cell else nan for cell in plain])
                return
        for cell, line in zip(cells, lines, strict=True):
            self._values.append(nan if self._fault else self._value(cell, line))

    def finish(self, lines: Ints, neighbours: Iterable[str], has_dotted_dates: bool) -> Floats:
        """`neighbours` are cells of the whole table, which may prove the mark where this column does not."""
        if self._fault:
            raise self._fault
        values = np.asarray(self._values)
        if self._doubt:
            self.mark = self.mark or mark_of(neighbours, self._separator) or self._mark_by_habit(values)
            # Where dates have points and cells semicolons, no comma marks thousands. A point can still be either.
            is_comma = (np.abs(self._as_comma) < np.abs(values[np.asarray(self._waiting)])).all()
            if self.mark is None and has_dotted_dates and self._separator == ";" and is_comma:
                self.mark = ","
            if self.mark is None:
                raise self._doubt
            if self.mark == ",":
                values[np.asarray(self._waiting)] = self._as_comma
        if self._hints.missing is not None:
            values[values == self._hints.missing] = nan
        for row in np.flatnonzero(np.abs(values) > LARGEST)[:1]:
            problem = f"{values[row]:g} in column {quoted(self.name)} is beyond ±{LARGEST:g}"
            raise Fault(problem, "Leave the cell empty if it marks a gap.", lines[row])
        if self._rows_by_unit:
            self._to_one_unit(values, lines)
        return values

    def _mark_by_habit(self, values: Floats) -> Decimal | None:
        """Whoever writes `1.230` with three decimals writes `987.000` as well, so beside `987` it is a thousand."""
        as_point, as_comma = values[np.asarray(self._waiting)], np.asarray(self._as_comma)
        whole = np.maximum(np.abs(as_point), np.abs(as_comma))
        others = np.abs(np.delete(values, np.asarray(self._waiting)))
        is_point = np.abs(as_point) > np.abs(as_comma)
        if (whole % 10 == 0).any() and ((others >= 100) & (others < 1000)).any() and len(set(is_point.tolist())) == 1:
            return "." if is_point[0] else ","
        return None

    def _value(self, cell: str, line: int) -> float:
        if self.mark == "." or type(cell) is Native:
            try:
                return float(cell)
            except ValueError:
                pass
        found = numeral(cell)
        if found is None:
            if not is_missing(cell):
                problem = f"{quoted(cell)} in column {quoted(self.name)} is not a number"
                self._fault = Fault(problem, "Mend it, or leave the cell empty if it marks a gap.", line)
            return nan
        self.mark = self.mark or found.proves
        value = found.under(self.mark)
        if value is None:
            self._fault = _other_mark(cell, self.name, self.mark, line)
            return nan
        if self.mark is None and found.is_ambiguous:
            self._waiting.append(len(self._values))
            self._as_comma.append(found.comma or 0.0)
            if not self._doubt:
                either = " or ".join(self._hints.spell("decimal", mark) for mark in ".,")
                self._doubt = Fault(two_ways(cell, self.name, found), f"Give the decimal mark: {either}.", line)
        if found.unit:
            self._rows_by_unit.setdefault(found.unit, array("q")).append(len(self._values))
        return value

    def _to_one_unit(self, values: Floats, lines: Ints) -> None:
        """A dashboard writes `950 W` and then `1.2 kW`."""
        common = max(self._rows_by_unit, key=lambda unit: len(self._rows_by_unit[unit]))
        self.unit = unit_named(common) or common
        bare = np.abs(values) > 0
        for unit, rows in self._rows_by_unit.items():
            factor = 1.0 if unit == common else conversion(unit, common)
            if factor is None:
                problem = f"column {quoted(self.name)} mixes {quoted(unit)} with {quoted(common)}"
                raise Fault(problem, "Export it in one unit, or with plain numbers.", lines[rows[0]])
            values[np.asarray(rows)] *= factor
            bare[np.asarray(rows)] = False
        if bare.any():
            problem = f"column {quoted(self.name)} mixes plain numbers with numbers in {quoted(common)}"
            raise Fault(problem, "Give all of them a unit, or none.", lines[self._rows_by_unit[common][0]])
