"""Reads one column of a download, as a site file's series would."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twin.base.arguments import argument
from twin.base.arrays import Floats, Ints
from twin.base.errors import InputError, quoted
from twin.base.tomlfile import table_from_options
from twin.series.reading.counters import looks_like_counter, rises
from twin.series.reading.hints import AsArguments
from twin.series.reading.keys import paths_of
from twin.series.reading.series import read_series
from twin.series.reading.zones import SECOND
from twin.series.samples import on_whole_minutes
from twin.series.spec import Series


@dataclass(frozen=True)
class Column:
    """The values of one column, oldest first, and how its file was understood."""

    name: str
    unit: str | None
    instants: Ints
    """In microseconds since 1970."""
    values: Floats
    notes: list[str]
    doubts: list[str]


def read_column(files: Sequence[str], column: str | None, counter: bool, options: dict[str, Any]) -> Column:
    """`options` are keys of a series. With `counter`, the values are a meter's readings, and it gives their rises."""
    keys = {key: value for key, value in options.items() if value is not None}
    keys["where"] = where_from(keys.get("where", ()), argument("where"))
    series = table_from_options(Series, {"unit": "kWh", "file": list(files), "column": ""} | keys)
    hints = series.hints(AsArguments())
    reading = read_series(paths_of(Path(), files), [] if column is None else [column], hints)
    reading = on_whole_minutes(reading, hints, ZoneInfo(hints.timezone) if hints.timezone else UTC)
    ((name, found),) = reading.columns.items()
    instants, values, notes = reading.instants, found.values, list(reading.notes)
    if np.isnan(values).all():
        raise InputError(reading.place, f"column {quoted(name)} has no values", "Name a column that has some.")
    if counter:
        present = np.flatnonzero(~np.isnan(values))
        seconds, kept = np.unique(reading.stamped[present] // SECOND, return_index=True)
        if len(seconds) < 2:
            raise InputError(reading.place, "it takes two readings to tell a rise", "Add more rows.")
        counted = rises(seconds, values[present[kept]], series.max_gap)
        instants, values = counted.starts * SECOND, counted.values.round(9)
        notes += counted.notes
    elif looks_like_counter(values):
        notes.append(f"the values keep rising, as a meter's reading does: {argument('counter')} prints the rises")
    if (is_missing := np.isnan(values)).any():
        notes.append(f"rows without a value are left out: {is_missing.sum():,}")
        instants, values = instants[~is_missing], values[~is_missing]
    return Column(name, found.unit, instants, values, notes, list(reading.doubts))


def where_from(pairs: Sequence[str], option: str) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, cell = pair.partition("=")
        if not equals:
            raise InputError(option, f"{quoted(pair)} names no cell", "Write COLUMN=CELL.")
        where.setdefault(column, []).append(cell)
    return where
