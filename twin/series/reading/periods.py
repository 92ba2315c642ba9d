"""Periods that are numbered within their day: settlement periods, quarter hours, and hours ending."""

from datetime import tzinfo

import numpy as np

from twin.base.arrays import Ints
from twin.base.calendar import DAY, HOUR, format_duration
from twin.base.errors import quoted
from twin.series.reading import words
from twin.series.reading.hints import Fault, Hints
from twin.series.reading.zones import NO_OFFSET, SECOND, offsets_at, wall_text

_LENGTHS = (HOUR, 1800, 900, 600, 300)


def numbered(
    days: Ints, counts: Ints, lines: Ints, name: str, length: int | None, zone: tzinfo, hints: Hints
) -> tuple[Ints, Ints, int, str]:
    """Each period's start by the clock and its offset, where that is known; their length; and the same in words.

    Most markets count the periods that pass from midnight. Some name them by the clock, so that a number is left out in
    spring and comes twice in autumn.
    """
    length = length or _length(days, counts, name)
    first = _first_number(counts, name, length, hints)
    index = counts - first
    offsets = offsets_at(days, zone)[0]
    shift = offsets - offsets_at(days + DAY * SECOND, zone)[0]
    per_day, periods = DAY // length, (DAY + shift) // length
    changing = np.flatnonzero(shift)
    changing = changing[np.argsort(days[changing], kind="stable")]
    for rows in np.split(changing, np.flatnonzero(np.diff(days[changing])) + 1) if changing.size else ():
        own, count = index[rows], periods[rows[0]]
        distinct, rank = np.unique(own, return_inverse=True)
        if count < per_day and own.max() >= count and len(distinct) == count:
            index[rows] = rank
        elif len(own) == count > per_day == len(distinct) and abs(np.diff(own).sum()) == np.abs(np.diff(own)).sum():
            index[rows] = np.arange(count)[:: 1 if own[0] < own[-1] else -1]  # whichever hour is said to come twice
        elif (count < per_day and own.max() >= count) or (count > per_day and own.max() == per_day - 1):
            offsets[rows], periods[rows] = NO_OFFSET, per_day
        elif len(own) == count == 25 and (np.diff(np.delete(own, own.argmax())) == 1).all():
            index[rows] = np.arange(count)  # hour 25 may stand where it passed, after hour 2
    for row in np.flatnonzero((index < 0) | (index >= periods))[:1]:
        problem = f"{wall_text(days[row])[:10]} has no period {counts[row]} of {format_duration(length)} in {zone}"
        raise Fault(problem, "Check the time zone, and the row.", lines[row])
    meaning = f"periods of {format_duration(length)}, of which number {first} starts at midnight"
    return days + index * (length * SECOND), offsets, length, meaning


def _length(days: Ints, counts: Ints, name: str) -> int:
    most = int(counts.max())
    if words.HOUR(name) and not words.HALF_HOUR(name) and most <= 25:
        return HOUR
    if words.HALF_HOUR(name) and most <= 50 and (most > 25 or np.ptp(days) == 0):
        return 1800
    for length in _LENGTHS:
        if (DAY - HOUR) // length <= most <= (DAY + HOUR) // length:
            return length
    problem = f"the periods in column {quoted(name)} run to {most}, which does not tell their length"
    raise Fault(problem, "Export at least one whole day.")


def _first_number(counts: Ints, name: str, length: int, hints: Hints) -> int:
    if counts.min() == 0:
        return 0
    if length != HOUR or not words.HOUR(name) or words.END(name) or counts.max() >= 24:
        return 1
    if hints.stamps is None and not words.START(name):
        either = " or ".join(hints.spell("stamps", each) for each in ("start", "end"))
        raise Fault(f"hour 1 in column {quoted(name)} can start or end at 01:00", f"Say which: {either}.")
    return int(hints.stamps == "end")
