"""Samples at a source's own resolution, and their means over a site's intervals."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR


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

    def runs(self) -> list[tuple[int, int]]:
        """The start and end of each stretch without a gap."""
        gaps = np.flatnonzero(self.starts[1:] > self.ends[:-1])
        return list(
            zip(self.starts[np.append(0, gaps + 1)].tolist(), self.ends[np.append(gaps, -1)].tolist(), strict=True)
        )

    def over(self, start: int, seconds: int, count: int, ended_by: int | None = None) -> Floats:
        """The mean in each of `count` intervals, or NaN where any part of one has no value.

        With `ended_by`, a sample that is still running at that instant has no value yet.
        """
        # Cut at every edge of an interval or a sample, so that the work does not grow where stamps are irregular.
        edges = start + seconds * np.arange(count + 1)
        near = slice(np.searchsorted(self.ends, edges[0], side="right"), np.searchsorted(self.starts, edges[-1]))
        cuts = np.concatenate([edges, self.starts[near], self.ends[near]]).clip(edges[0], edges[-1])
        cuts.sort(kind="stable")  # merges the sorted runs, far faster than `unique`
        cuts = cuts[np.append(True, np.diff(cuts) > 0)]
        sample = np.searchsorted(self.starts, cuts[:-1], side="right") - 1
        covered = (sample >= 0) & (cuts[:-1] < self.ends[sample])
        if ended_by is not None:
            covered &= self.ends[sample] <= ended_by
        shares = np.where(covered, self.values[sample], np.nan) * (np.diff(cuts) / seconds)
        means: Floats = np.add.reduceat(shares, np.searchsorted(cuts, edges[:-1]))
        return means


def sample_lengths(starts: Ints) -> Ints:
    """How long each sample lasts: to the next one, unless that is further than the spacing around it.

    The spacing is judged locally, since markets have moved from hours to quarter hours in the middle of a file.
    """
    spacing = np.diff(starts)
    if len(spacing) > 3:
        # The median of five, which takes work only where the three in the middle differ.
        near, usual = sliding_window_view(np.pad(spacing, 2, mode="reflect"), 5), spacing.copy()
        uneven = (near[:, 1] != spacing) | (near[:, 3] != spacing)
        usual[uneven] = np.sort(near[uneven])[:, 2]
    else:
        usual = np.full_like(spacing, spacing.min())
    longest = np.where(usual >= DAY - HOUR, usual + usual // 7, usual)  # days and months differ in length
    lengths = np.where(spacing <= longest, spacing, usual)
    return np.append(lengths, usual[-1])
