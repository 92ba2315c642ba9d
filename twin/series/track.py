"""Samples at a source's own resolution, and their means over a site's intervals."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.arrays import Floats, Ints
from twin.calendar import DAY, HOUR


@dataclass(frozen=True)
class Track:
    """Each value holds from its start to its end. Between an end and the next start there is no value."""

    starts: Ints
    ends: Ints
    values: Floats
    filled: int = 0
    """How many short gaps hold the value before them."""

    @classmethod
    def regular(cls, start: int, seconds: int, values: Floats) -> "Track":
        starts = start + seconds * np.arange(len(values))
        return cls(starts, starts + seconds, values)

    @classmethod
    def with_gaps_held(cls, starts: Ints, lengths: Ints, values: Floats, max_gap: int) -> "Track":
        # Holding the earlier value, unlike interpolating, does not leak the later one into the past.
        present = ~np.isnan(values)
        starts, ends, values = starts[present], (starts + lengths)[present], values[present]
        gaps = starts[1:] - ends[:-1]
        ends[:-1] = np.where(gaps <= max_gap, starts[1:], ends[:-1])
        return cls(starts, ends, values, int(np.sum((gaps > 0) & (gaps <= max_gap))))

    @cached_property
    def _grain(self) -> int:
        return int(np.gcd.reduce(np.concatenate([self.starts, self.ends]) - self.starts[0]))

    def over(self, start: int, seconds: int, count: int, ended_by: int | None = None) -> Floats:
        """The mean in each of `count` intervals, or NaN where any part of one has no value.

        With `ended_by`, a sample that is still running at that instant has no value yet.
        """
        grain = gcd(self._grain, seconds, start - int(self.starts[0]))
        instants = start + grain * np.arange(count * seconds // grain)
        sample = np.searchsorted(self.starts, instants, side="right") - 1
        covered = (sample >= 0) & (instants < self.ends[sample])
        if ended_by is not None:
            covered &= self.ends[sample] <= ended_by
        means: Floats = np.where(covered, self.values[sample], np.nan).reshape(count, seconds // grain).mean(axis=1)
        return means


def sample_lengths(starts: Ints) -> Ints:
    """How long each sample lasts: to the next one, unless that is further than the spacing around it.

    The spacing is judged locally, since markets have moved from hours to quarter hours in the middle of a file.
    """
    spacing = np.diff(starts)
    if len(spacing) > 2:
        usual = np.sort(sliding_window_view(np.pad(spacing, 2, mode="reflect"), 5))[:, 2]
    else:
        usual = np.full_like(spacing, spacing.min())
    longest = np.where(usual >= DAY - HOUR, usual + usual // 7, usual)  # days and months differ in length
    lengths = np.where(spacing <= longest, spacing, usual)
    return np.append(lengths, usual[-1])
