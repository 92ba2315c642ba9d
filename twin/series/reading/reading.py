"""What was read, and how the rows of several files become one run of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import stamp
from twin.base.errors import InputError, quoted
from twin.series.reading.hints import Hints
from twin.series.reading.timeline import Times
from twin.series.reading.zones import SECOND


@dataclass(frozen=True)
class Column:
    """The values of one column."""

    values: Floats
    """NaN where one is missing."""
    unit: str | None = None
    """As the file states it."""
    unit_is_in_cells: bool = False


@dataclass(frozen=True)
class Part:
    """One file, in its own order."""

    path: Path
    lines: Ints
    times: Times
    columns: dict[str, Column]
    notes: list[str]
    doubts: list[str]
    zone: str | None


@dataclass(frozen=True)
class Reading:
    """Oldest first, with no instant twice."""

    place: str
    instants: Ints
    """Microseconds."""
    lengths: Ints | None
    """As in `Times`."""
    columns: dict[str, Column]
    notes: list[str]
    """How the file was understood."""
    doubts: list[str]
    """Signs that it means something else."""
    marks_ends: bool
    zone: str | None
    """The name of the zone that its stamps are in, if they are in one."""

    @property
    def stamped(self) -> Ints:
        """The instants that the file gave. A meter's reading belongs there, and not at a sample's start."""
        return self.instants + self.lengths * SECOND if self.marks_ends and self.lengths is not None else self.instants

    def moved(self, instants: Ints, lengths: Ints | None, note: str) -> "Reading":
        """With `lengths`, from the ends of samples to their starts."""
        notes = [*self.notes, note]
        return replace(self, instants=instants, lengths=lengths, notes=notes, marks_ends=lengths is not None)


def joined(parts: Sequence[Part], hints: Hints) -> Reading:
    """Rows may repeat, as where downloads overlap, so long as they agree."""
    place = str(parts[0].path) + f" and {len(parts) - 1} more" * (len(parts) > 1)
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    doubts = list(dict.fromkeys(doubt for part in parts for doubt in part.doubts))
    instants = _end_to_end([part.times.instants for part in parts])
    columns = {name: _one_column(parts, name) for name in parts[0].columns}
    lengths = None
    if any(part.times.lengths is not None for part in parts):
        stated = (part.times.lengths for part in parts)
        lengths = _end_to_end([0 * p.lines if own is None else own for p, own in zip(parts, stated, strict=True)])
    exists = np.concatenate([part.times.exists for part in parts])
    marks_ends = all(part.times.marks_ends for part in parts)
    if exists.all() and (instants[1:] > instants[:-1]).all():
        return Reading(place, instants, lengths, columns, notes, doubts, marks_ends, parts[0].zone)

    rows = np.flatnonzero(exists)
    rows = rows[np.argsort(instants[rows], kind="stable")]
    is_new = np.diff(instants[rows], prepend=-1) != 0
    moment, kept = np.cumsum(is_new) - 1, rows[is_new]
    for name, column in columns.items():
        present = ~np.isnan(column.values[rows])
        own, at = rows[present], moment[present]
        values = column.values[own]
        for clash in np.flatnonzero((at[1:] == at[:-1]) & (values[1:] != values[:-1]))[:1]:
            raise _clash(parts, int(own[clash]), int(own[clash + 1]), int(instants[own[clash]]), hints)
        merged = np.full(len(kept), np.nan)
        merged[at] = values
        columns[name] = replace(column, values=merged)
    if len(kept) < len(rows):
        notes.append(f"rows that repeat another are dropped: {len(rows) - len(kept):,}")
    lengths = None if lengths is None else lengths[kept]
    return Reading(place, instants[kept], lengths, columns, notes, doubts, marks_ends, parts[0].zone)


def _end_to_end(arrays: list[Ints]) -> Ints:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _one_column(parts: Sequence[Part], name: str) -> Column:
    stating = [part for part in parts if part.columns[name].unit] or parts
    first = stating[0].columns[name]
    for part in stating:
        if (unit := part.columns[name].unit) != first.unit:
            problem = f"column {quoted(name)} is in {unit} here, and in {first.unit} in {stating[0].path.name}"
            raise InputError(part.path, problem, "Export all files in one unit.")
    if len(parts) == 1:
        return first
    return replace(first, values=np.concatenate([part.columns[name].values for part in parts]))


def _clash(parts: Sequence[Part], earlier: int, later: int, instant: int, hints: Hints) -> InputError:
    def origin(row: int) -> tuple[Path, int]:
        for part in parts:
            if row < len(part.lines):
                break
            row -= len(part.lines)
        return part.path, int(part.lines[row])

    (first_path, first_line), (path, line) = origin(earlier), origin(later)
    other = f"line {first_line}" + f" of {first_path.name}" * (first_path != path)
    problem = f"the stamp repeats that of {other}, {stamp(instant / SECOND)}, with another value"
    hint = (
        f"If the clocks went back then, give the local zone, as {hints.spell('timezone', 'Europe/Berlin')}. If these "
        f"are two series, pick one, as {hints.spell_where('COLUMN', 'CELL')}. Otherwise keep one of the rows."
    )
    return InputError(f"{path}, line {line}", problem, hint)
