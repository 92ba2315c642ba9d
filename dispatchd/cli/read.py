"""`read`: a file's values as they are understood, and on stderr, how."""

import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dispatchd.workflows.read import read_column
from twin.base.arrays import Floats, Ints
from twin.base.calendar import format_duration, stamp
from twin.base.errors import quoted
from twin.series.reading.zones import SECOND
from twin.series.samples import step_of

_PIECE = 50_000


def print_series(files: Sequence[str], column: str | None, counter: bool, options: dict[str, Any]) -> None:
    found = read_column(files, column, counter, options)
    instants, values = found.instants, found.values
    try:
        sys.stdout.writelines(_lines(instants, values))
        sys.stdout.flush()
    except BrokenPipeError:  # as under `head`, where the remarks are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    unit = f" in {found.unit}" if found.unit else ""
    print(f"Column {quoted(found.name)} has {len(values):,} values{unit}{_span(instants)}.", file=sys.stderr)
    for line in (*(f"  {note}" for note in found.notes), *(f"Warning: {doubt}." for doubt in found.doubts)):
        print(line, file=sys.stderr)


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
