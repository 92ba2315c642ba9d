"""Reads series from a clean CSV file: a header, ISO 8601 stamps in the first column, and plain numbers."""

import csv
import io
from array import array
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from math import isnan, nan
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
    rows = csv.reader(io.StringIO(read_text(path, LIMIT_MB)), skipinitialspace=True)
    instants, lines = array("q"), array("q")
    columns = {name: array("d") for name in wanted}
    try:
        header = [name.strip() for name in next((row for row in rows if row), [])]
        places = {name: _place_of(name, header) for name in wanted}
        for row in rows:
            if not any(cell.strip() for cell in row):
                continue
            if len(row) < len(header) or any(row[len(header) :]):
                problem = f"the row has {len(row)} cells and the header {len(header)}"
                raise ValueError(problem, "Separate cells with commas, and write decimals with a point.")
            instants.append(_instant(row[0], zone, instants[-1] if instants else None))
            lines.append(rows.line_num)
            for name, cell in places.items():
                columns[name].append(_number(row[cell], name))
    except csv.Error as error:
        raise InputError(f"{path}, line {rows.line_num}", str(error), "Save the file as plain CSV.") from None
    except ValueError as error:
        raise InputError(f"{path}, line {max(rows.line_num, 1)}", *error.args) from None
    if len(instants) < 2:
        raise InputError(path, "it takes two rows of values to tell the time step", "Add more rows.")
    order = np.argsort(instants, kind="stable")
    ordered = np.asarray(instants)[order]
    for repeat in np.flatnonzero(np.diff(ordered) == 0)[:1]:
        place = f"{path}, line {lines[order[repeat + 1]]}"
        raise InputError(place, f"the stamp repeats that of line {lines[order[repeat]]}", "Keep one of the rows.")
    return Sheet(path, ordered, {name: np.asarray(values)[order] for name, values in columns.items()})


def _place_of(name: str, header: list[str]) -> int:
    if len(header) < 2:
        raise ValueError("the header has fewer than two columns", "Start with a header such as 'time,price'.")
    if name not in header:
        raise ValueError(f"there is no column {quoted(name)}", suggest(name, header[1:]))
    if header.count(name) > 1:
        raise ValueError(f"two columns are called {quoted(name)}", "Rename one of them.")
    return header.index(name)


def _instant(cell: str, zone: ZoneInfo | None, previous: int | None) -> int:
    try:
        moment = datetime.fromisoformat(cell.strip())
    except ValueError:
        raise ValueError(f"{quoted(cell)} is not a time stamp", "Write it as 2024-03-11T09:00:00Z.") from None
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"{quoted(cell)} is out of range", f"Use years from {FIRST_YEAR} to {LAST_YEAR}.")
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(f"{quoted(cell)} states no offset", "Set the series' 'timezone', such as \"UTC\".")
        local = moment.replace(tzinfo=zone)
        if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != moment:
            raise ValueError(f"the clocks of {zone.key} skip {quoted(cell)}", "Check the series' 'timezone'.")
        # When the clocks go back, only the order of the rows tells the second pass from the first.
        moment = local.replace(fold=1) if previous is not None and local.timestamp() <= previous else local
    return round(moment.timestamp())


def _number(cell: str, column: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        if cell.strip().lower() in _MISSING:
            return nan
        mend = "Write plain numbers with a decimal point, and leave a gap empty."
        raise ValueError(f"{quoted(cell)} in column {quoted(column)} is not a number", mend) from None
    if not (abs(value) <= LARGEST or isnan(value)):
        raise ValueError(f"{quoted(cell)} in column {quoted(column)} is beyond ±{LARGEST:g}", "Use a larger unit.")
    return value
