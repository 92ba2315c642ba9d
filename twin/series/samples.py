"""From the rows of a file to samples: each a value that holds for a length of time."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import TYPE_CHECKING

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import HOUR
from twin.base.errors import InputError, quoted
from twin.base.schema import LARGEST
from twin.base.units import conversion
from twin.series.reading.counters import looks_like_counter, rises
from twin.series.reading.hints import Hints
from twin.series.reading.zones import SECOND
from twin.series.spec import Series
from twin.series.track import Track, sample_lengths

if TYPE_CHECKING:
    from twin.series.reading.reading import Reading


@dataclass(frozen=True)
class Origin:
    """What is worth telling of how a series' files were read."""

    step: int
    is_regular: bool
    unit: str | None
    """As the file's header states it."""
    notes: list[str]
    doubts: list[str]


def on_whole_minutes(reading: "Reading", hints: Hints, zone: tzinfo) -> "Reading":
    """Stamps such as 00:59:59 are a second short. They end their samples, unless the first is at a day's start."""
    seconds = reading.instants // SECOND
    is_short = seconds % 60 == 59
    if reading.lengths is not None or len(seconds) < 2 or not is_short.any() or np.diff(seconds).min() < 59:
        return reading
    if (seconds[~is_short] % 60).any():  # samples at any odd time
        return reading
    seconds += is_short
    first = datetime.fromtimestamp(seconds[0], zone)
    if hints.stamps or not is_short.all() or (first.hour, first.minute) == (0, 0):
        return reading.moved(seconds * SECOND, None, "stamps at 59 seconds are moved to the whole minute")
    lengths = sample_lengths(-seconds[::-1])[::-1]
    return reading.moved((seconds - lengths) * SECOND, lengths, "each stamp ends its sample, and is moved to the start")


def step_of(starts: Ints) -> tuple[int, bool]:
    """The usual spacing, and whether the samples keep to one."""
    spacing = np.diff(starts)
    is_regular = len(spacing) < 10 or np.mean(spacing[1:] == spacing[:-1]) > 0.5
    return int(np.quantile(spacing, 0.5, method="lower")), bool(is_regular)


def track_of(reading: "Reading", name: str, series: Series) -> tuple[Track, Origin]:
    column = reading.columns[name]
    if np.isnan(column.values).all():
        raise InputError(reading.place, f"column {quoted(name)} has no values", "Name a column that has some.")
    starts, values, stated = reading.instants // SECOND, _in_own_unit(reading, name, series), reading.lengths
    if not (is_last := np.append(starts[1:] > starts[:-1], True)).all():
        if series.measure.is_energy and not series.counter:
            problem = f"column {quoted(name)} has several energies within one second"
            raise InputError(reading.place, problem, "If it is a meter's reading, set counter = true.")
        starts, values, stated = starts[is_last], values[is_last], None if stated is None else stated[is_last]
    if len(starts) < 2 or (series.counter and np.sum(~np.isnan(values)) < 2):
        raise InputError(reading.place, "it takes two rows of values to tell the time step", "Add more rows.")
    (step, is_regular), notes = step_of(starts), list(reading.notes)
    if series.counter:
        counted = rises(reading.stamped[is_last] // SECOND, values, series.max_gap)
        starts, lengths, values = counted.starts, counted.lengths, counted.values
        notes += counted.notes
        if np.isnan(values).all():
            problem = f"no two readings in column {quoted(name)} tell what was used between them"
            raise InputError(reading.place, problem, "Check 'counter', or raise 'max_gap'.")
    else:
        if series.counter is None and series.measure.is_energy and looks_like_counter(values):
            problem = f"column {quoted(name)} keeps rising, as a meter's reading does"
            hint = "Set counter = true to use its rises, or counter = false if each value is one sample's energy."
            raise InputError(reading.place, problem, hint)
        lengths = _lengths(starts, stated, series, step, is_regular)
    if series.measure.is_energy:
        values = values / (lengths / HOUR)
    standard = series.measure.to_standard(values * series.scale, hours=1.0)
    if np.nanmax(np.abs(standard)) > LARGEST:
        problem = f"converted from {series.unit}, column {quoted(name)} is beyond ±{LARGEST:g}"
        raise InputError(reading.place, problem, "Check 'unit' and 'scale', or name a gap's marker in 'missing'.")
    origin = Origin(step, is_regular, None if column.unit_is_in_cells else column.unit, notes, reading.doubts)
    return Track.with_gaps_held(starts, lengths, standard, series.max_gap), origin


def _in_own_unit(reading: "Reading", name: str, series: Series) -> Floats:
    """Cells such as `1.2 kW` say what they are. A bare `€` says too little, and is left to the series' unit."""
    column = reading.columns[name]
    if column.unit is None or not column.unit_is_in_cells or series.unit in ("1", column.unit):
        return column.values
    if (factor := conversion(column.unit, series.unit)) is not None:
        return column.values * factor
    if conversion(column.unit, column.unit) is not None:
        problem = f"the cells of column {quoted(name)} are in {column.unit}, and the series in {series.unit}"
        raise InputError(reading.place, problem, f'Set unit = "{column.unit}".')
    return column.values


def _lengths(starts: Ints, stated: Ints | None, series: Series, step: int, is_regular: bool) -> Ints:
    lengths, spacing = sample_lengths(starts), np.diff(starts)
    if not is_regular:
        # A logger that writes on each change leaves no gap between its rows. An energy's stamp may be a little late.
        longest = 1.5 * step if series.measure.is_energy else max(series.max_gap, 1.5 * step)
        lengths[:-1] = np.where(spacing <= longest, spacing, lengths[:-1])
    if stated is not None:
        until_next = np.append(spacing, max(lengths[-1], stated[-1]))
        lengths = np.where(stated < 0, until_next, np.where(stated > 0, np.minimum(stated, until_next), lengths))
    return lengths
