"""Reads series from a clean CSV file: a header, ISO 8601 stamps in the first column, and plain numbers."""

import csv
import io
from array import array
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from math import floor, isnan, nan
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from twin.arrays import Floats, Ints
from twin.calendar import FIRST_YEAR, HOUR, LAST_YEAR
from twin.errors import InputError, quoted, suggest
from twin.files import read_text
from twin.schema import LARGEST
from twin.series.spec import Series
from twin.series.track import Track, sample_lengths

LIMIT_MB = 256
_MISSING = {"", "null", "none", "na", "n/a", "unavailable", "unknown"}


@dataclass(frozen=True)
class Sheet:
    """The wanted columns of one file, oldest row first."""

    path: Path
    instants: Ints
    columns: dict[str, Floats]

    def track(self, column: str, series: Series, site_zone: ZoneInfo) -> Track:
        values = self.columns[column]
        if np.isnan(values).all():
            raise InputError(self.path, f"column {quoted(column)} has no values", "Name a column that has some.")
        starts, lengths = self._samples(series, site_zone)
        if series.measure.is_energy:
            values = values / (lengths / HOUR)
        standard = series.measure.to_standard(values * series.scale, hours=1.0)
        if np.nanmax(np.abs(standard)) > LARGEST:
            problem = f"converted from {series.unit}, column {quoted(column)} is beyond ±{LARGEST:g}"
            raise InputError(self.path, problem, "Check 'unit' and 'scale'.")
        return Track.with_gaps_held(starts, lengths, standard, series.max_gap)

    def _samples(self, series: Series, site_zone: ZoneInfo) -> tuple[Ints, Ints]:
        a_second_short = self.instants % 60 == 59
        instants = self.instants + a_second_short
        if (np.diff(instants) == 0).any():  # a reading every second: nothing is short
            instants, a_second_short = self.instants, ~np.ones_like(a_second_short)
        first = datetime.fromtimestamp(instants[0], site_zone)
        looks_like_ends = a_second_short.all() and (first.hour, first.minute) != (0, 0)
        if series.stamps == "end" or (series.stamps is None and looks_like_ends):
            lengths = sample_lengths(-instants[::-1])[::-1]
            return instants - lengths, lengths
        return instants, sample_lengths(instants)


def read_sheet(path: Path, wanted: Collection[str], zone: ZoneInfo | None) -> Sheet:
    rows = csv.reader(io.StringIO(read_text(path, LIMIT_MB)), skipinitialspace=True, strict=True)
    instants, lines = array("q"), array("q")
    columns = {name: array("d") for name in wanted}
    second_passes: dict[int, int] = {}
    whole_lines = 0
    try:
        header = [name.strip() for name in next((row for row in rows if row), [])]
        places = {name: _place_of(name, header) for name in wanted}
        whole_lines = rows.line_num
        for row in rows:
            whole_lines = rows.line_num
            if not any(cell.strip() for cell in row):
                continue
            if len(row) < len(header) or any(row[len(header) :]):
                problem = f"the row has {len(row)} cells and the header {len(header)}"
                raise ValueError(problem, "Separate cells with commas, and write decimals with a point.")
            instant, second_pass = _instants(row[0], zone)
            if second_pass != instant:
                second_passes[len(instants)] = second_pass
            instants.append(instant)
            lines.append(rows.line_num)
            for name, cell in places.items():
                columns[name].append(_number(row[cell], name))
    except csv.Error as error:
        mend = "Look for a stray quotation mark, or save the file as plain CSV."
        raise InputError(f"{path}, line {whole_lines + 1}", f"this is not CSV ({error})", mend) from None
    except ValueError as error:
        raise InputError(f"{path}, line {max(rows.line_num, 1)}", *error.args) from None
    if len(instants) < 2:
        raise InputError(path, "it takes two rows of values to tell the time step", "Add more rows.")
    _tell_passes_apart(instants, second_passes)
    order = np.argsort(instants, kind="stable")
    ordered = np.asarray(instants)[order]
    for repeat in np.flatnonzero(np.diff(ordered) == 0)[:1]:
        place = f"{path}, line {lines[order[repeat + 1]]}"
        raise InputError(place, f"the stamp repeats that of line {lines[order[repeat]]}", "Keep one of the rows.")
    return Sheet(path, ordered, {name: np.asarray(values)[order] for name, values in columns.items()})


def _tell_passes_apart(instants: "array[int]", second_passes: dict[int, int]) -> None:
    """When the clocks go back, only the order of the rows tells the second pass from the first."""
    onward = 1 if instants[0] <= instants[-1] else -1
    for row in list(second_passes)[::onward]:
        if 0 <= row - onward < len(instants) and instants[row] <= instants[row - onward]:
            instants[row] = second_passes[row]


def _place_of(name: str, header: list[str]) -> int:
    if not header:
        raise ValueError("the file is empty", "Start with a header such as 'time,price'.")
    if name not in header:
        for mark, marks in ((";", "semicolons"), ("\t", "tabs")):
            if mark in header[0]:
                raise ValueError(f"cells are separated by {marks}", "Use commas, and write decimals with a point.")
        if len(header) < 2 or not all(header[1:-1]) or not header[1] or header[0][:4].isdigit():
            mend = "Start the file with one row of column names, such as 'time,price'."
            raise ValueError(f"{quoted(','.join(header))} is not a header with a column {quoted(name)}", mend)
        raise ValueError(f"there is no column {quoted(name)}", suggest(name, header[1:]))
    if header.count(name) > 1:
        raise ValueError(f"two columns are called {quoted(name)}", "Rename one of them.")
    return header.index(name)


def _instants(cell: str, zone: ZoneInfo | None) -> tuple[int, int]:
    """The first and the last instant that a stamp can mean. They differ in the hour that a clock change repeats."""
    try:
        moment = datetime.fromisoformat(cell.strip())
    except ValueError:
        mend = "Start every row below the header with one such as 2024-03-11T09:00:00Z."
        raise ValueError(f"{quoted(cell)} is not a time stamp", mend) from None
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"{quoted(cell)} is out of range", f"Use years from {FIRST_YEAR} to {LAST_YEAR}.")
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(f"{quoted(cell)} states no offset", "Set the series' 'timezone', such as \"UTC\".")
        local = moment.replace(tzinfo=zone)
        if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != moment:
            raise ValueError(f"the clocks of {zone.key} skip {quoted(cell)}", "Check the series' 'timezone'.")
        moment = local
    # Rounded down, so that 00:59:59.999 is still a second short.
    return floor(moment.timestamp()), floor(moment.replace(fold=1).timestamp())


def _number(cell: str, column: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        if cell.strip().lower() in _MISSING:
            return nan
        mend = "Write plain numbers with a decimal point, and leave a gap empty."
        raise ValueError(f"{quoted(cell)} in column {quoted(column)} is not a number", mend) from None
    if not (abs(value) <= LARGEST or isnan(value)):
        mend = "Use a larger unit, or leave the cell empty if it marks a gap."
        raise ValueError(f"{quoted(cell)} in column {quoted(column)} is beyond ±{LARGEST:g}", mend)
    return value
