"""`dispatchd read`: a file's values as they are understood, and on stderr, how."""

import os
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import format_duration, stamp
from twin.base.errors import InputError, quoted
from twin.base.tomlfile import table_from_options
from twin.series.reading.counters import looks_like_counter, rises
from twin.series.reading.keys import paths_of
from twin.series.reading.series import read_series
from twin.series.reading.zones import SECOND
from twin.series.samples import on_whole_minutes, step_of
from twin.series.spec import Series

_PIECE = 50_000


def print_series(files: Sequence[str], column: str | None, counter: bool, options: dict[str, Any]) -> None:
    keys = {key: value for key, value in options.items() if value is not None}
    keys["where"] = where_from(keys.get("where", ()), "--where")
    series = table_from_options(Series, {"unit": "kWh", "file": list(files), "column": ""} | keys, "--")
    hints = series.hints("--")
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
        notes.append("the values keep rising, as a meter's reading does: --counter prints the rises")
    if (is_missing := np.isnan(values)).any():
        notes.append(f"rows without a value are left out: {is_missing.sum():,}")
        instants, values = instants[~is_missing], values[~is_missing]
    try:
        sys.stdout.writelines(_lines(instants, values))
        sys.stdout.flush()
    except BrokenPipeError:  # as under `head`, where the remarks are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    unit = f" in {found.unit}" if found.unit else ""
    print(f"Column {quoted(name)} has {len(values):,} values{unit}{_span(instants)}.", file=sys.stderr)
    for line in (*(f"  {note}" for note in notes), *(f"Warning: {doubt}." for doubt in reading.doubts)):
        print(line, file=sys.stderr)


def where_from(pairs: Sequence[str], option: str) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, cell = pair.partition("=")
        if not equals:
            raise InputError(option, f"{quoted(pair)} names no cell", "Write COLUMN=CELL.")
        where.setdefault(column, []).append(cell)
    return where


def _span(instants: Ints) -> str:
    seconds = np.unique(instants // SECOND)
    if len(seconds) < 2:
        return ""
    step, is_regular = step_of(seconds)
    every = f"{'every' if is_regular else 'about every'} {format_duration(step)}"
    return f", {every} from {stamp(seconds[0])} to {stamp(seconds[-1])}"


def _lines(instants: Ints, values: Floats) -> Iterator[str]:
    yield "time,value\n"
    for at in range(0, len(values), _PIECE):
        stamps = np.datetime_as_string(instants[at : at + _PIECE].astype("datetime64[us]")).tolist()
        yield "".join(
            f"{text.removesuffix('000').removesuffix('.000')}Z,{value + 0.0!r}\n"
            for text, value in zip(stamps, values[at : at + _PIECE].tolist(), strict=True)
        )
