"""Meter readings that only rise, but for resets: what was used between one and the next."""

from typing import NamedTuple

import numpy as np

from twin.base.arrays import Flags, Floats, Ints
from twin.base.calendar import stamp

_RESET_SHARE = 0.9
"""A reading below this share of the one before is a reset. A smaller fall is a wobble of the meter."""
_LONGEST_DROPOUT = 50


class Rises(NamedTuple):
    """What a meter counted between its readings."""

    starts: Ints
    lengths: Ints
    values: Floats
    """NaN where the readings do not tell."""
    notes: list[str]


def looks_like_counter(values: Floats) -> bool:
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    ups, falls = np.sum(steps > 0), steps < 0
    resets = np.sum(falls & (values[1:] < values[:-1] / 2))
    return bool(ups >= 20 and values.min() >= 0 and resets <= ups / 8 and falls.sum() - resets <= ups / 50)


def rises(seconds: Ints, readings: Floats, max_gap: int) -> Rises:
    """It takes two readings that are not missing."""
    present = ~np.isnan(readings)
    seconds, readings = seconds[present], readings[present]
    notes = ["the values are a counter's, and their rises are used"]
    if (dropped := _dropouts(readings)).any():
        notes.append(f"readings that fall and come back are dropped: {_counted(seconds[dropped])}")
        seconds, readings = seconds[~dropped], readings[~dropped]
    resets = np.flatnonzero(readings[1:] < _RESET_SHARE * readings[:-1])
    highest = np.concatenate([np.maximum.accumulate(run) for run in np.split(readings, resets + 1)])
    lengths, used = np.diff(seconds), np.diff(highest)
    if resets.size:
        notes.append(f"the counter is reset: {_counted(seconds[resets + 1])}")
        # It starts again from zero, unless that is too much to believe: then the meter was exchanged.
        is_likely = readings[resets + 1] / lengths[resets] <= 2 * max(np.max(used / lengths), 0)
        used[resets] = np.where(is_likely, readings[resets + 1], np.nan)
    # A logger that writes on each change is silent while the counter stands still. That is no gap.
    usual_rise = np.median(used[used > 0]) if (used > 0).any() else 0
    used[(lengths > max_gap + 1.1 * np.median(lengths)) & (used > 2 * usual_rise)] = np.nan
    return Rises(seconds[:-1], lengths, used, notes)


def _dropouts(readings: Floats) -> Flags:
    """A meter that cannot be reached may read 0, and then go on from where it was."""
    dropped = np.zeros(len(readings), bool)
    for fall in np.flatnonzero(readings[1:] < _RESET_SHARE * readings[:-1]):
        before, after = readings[fall], readings[fall + 1 : fall + 2 + _LONGEST_DROPOUT]
        back = int(np.argmax(after >= before))
        if back and after[:back].max() - after[0] + after[back] - before < (before - after[0]) / 10:
            dropped[fall + 1 : fall + 1 + back] = True
    return dropped


def _counted(seconds: Ints) -> str:
    return f"{len(seconds):,}, first at {stamp(seconds[0])}"
