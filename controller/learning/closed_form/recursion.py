"""The backward recursion, for every level, peak and error state at once.

A table holds the expected cost from the end of a stage to the end of the horizon, with the whole charge for the billing
period's final peak in it. Its axes are the level, the peak and the error state. The level comes first, so that numpy's
inner loops run over the other two together.
"""

import numpy as np

from controller.forecasting.markov import stationary
from controller.learning.closed_form.reduction import StoreCosts
from twin.base.arrays import Floats


class Recursion:
    """Dynamic programming on evenly spaced levels. Inside it, a level counts in spacings from the lowest."""

    def __init__(self, costs: StoreCosts, transitions: Floats, levels: Floats, shape: tuple[int, ...]) -> None:
        """`costs` have the axes of `shape`: stages, fast errors and peaks. `transitions` are those of the chain."""
        change, spacing = costs.of_change, levels[1] - levels[0]
        self.shares = stationary(transitions)
        self._expectation = np.ascontiguousarray(transitions.T)
        self._slow = len(transitions) // shape[1]

        def laid_out(values: Floats) -> Floats:
            """Stages by segments by peaks by fast errors."""
            return np.ascontiguousarray(np.broadcast_to(values, (*shape, values.shape[-1])).transpose(0, 3, 2, 1))

        self._idle = ((costs.kept * levels - levels[0]) / spacing)[:, None]
        self._count = change.lengths.shape[-1]
        # What a stage costs whatever is decided changes no decision, and would only cost the tables their precision.
        values = change.value - np.broadcast_to(change.least(), (*shape, 1))[:, :, -1:]
        parts = change.start / spacing, values, change.lengths / spacing, change.slopes * spacing
        self._curves = np.concatenate([laid_out(part) for part in parts], axis=1)
        self._is_used = self._curves[:, 2 : 2 + self._count].sum(axis=(2, 3)) > 0
        of_level = costs.of_level.at(levels)
        self._of_level = laid_out(of_level) if np.ptp(of_level, axis=-1).any() else None
        size = len(levels), shape[2] * len(transitions)
        self._buffers: list[Floats] = list(np.empty((3, *size)))
        self._columns = np.arange(size[1])

    def before(self, stage: int, table: Floats) -> Floats:
        """The table for the end of the stage before."""
        (reached, cost, used), (levels, peaks, states) = self._buffers, table.shape
        if self._of_level is not None:
            table = table + self._of_level[stage].repeat(self._slow, axis=-1)
        flat: Floats = table.reshape(reached.shape)
        curves, slopes = (
            self._curves[stage].repeat(self._slow, axis=-1).reshape(-1, peaks * states),
            np.diff(flat, axis=0),
        )
        np.add(self._idle, curves[0], out=reached)
        cost[...] = curves[1]
        # Each segment of the merit order is used up to the level at which stored energy stops being worth its price.
        for at in np.flatnonzero(self._is_used[stage]).tolist():
            length, price = curves[2 + at], curves[2 + self._count + at]
            target = np.add.reduce((slopes < -price).view(np.uint8), axis=0, dtype=np.uint16).astype(float)
            np.subtract(target, reached, out=used)
            np.minimum(np.maximum(used, 0.0, out=used), length, out=used)
            reached += used
            used *= price
            cost += used
        below = np.minimum(np.maximum(reached, 0.0, out=used), levels - 2, out=used).astype(np.intp)
        reached -= below
        below *= peaks * states
        below += self._columns
        reached *= slopes.take(below, out=used, mode="clip")
        cost += reached
        cost += flat.take(below, out=used, mode="clip")
        # A peak can only rise, so the best new one is a running minimum from the top.
        values = cost.reshape(table.shape)
        for peak in range(peaks - 2, -1, -1):
            np.minimum(values[:, peak], values[:, peak + 1], out=values[:, peak])
        expected: Floats = (values.reshape(-1, states) @ self._expectation).reshape(table.shape)
        return expected

    def in_every_state(self, table: Floats) -> Floats:
        """From levels by peaks."""
        return table[..., None].repeat(len(self.shares), axis=-1)
