"""A laid-out program in a warm solver. Between solves only costs and bounds change."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite

import numpy as np

from twin.arrays import Flags, Floats
from twin.program import exclusive, solver
from twin.program.layout import ROOT, lay_out
from twin.program.solver import SolveError
from twin.program.stage import Stage

TIE = 1e-6
"""Money per kWh: enough to choose between equal answers, and too little to outweigh a price."""
TOLERANCE = 1e-4


@dataclass(frozen=True, slots=True)
class Anchor:
    """The last setpoints of the site's controls, and which of them should stay unless something needs them to move."""

    setpoints: Floats
    held: Flags | None = None


@dataclass(frozen=True, slots=True)
class Step:
    """What the answer does in one interval."""

    reports: Floats
    """In the order of `Stage.reported`, so the controls come first."""
    levels: Floats
    """The states at the interval's end."""


class Program:
    """`set` the data, then ask for `slopes` or `solve`. An anchored program has one answer, whatever came before."""

    def __init__(self, stage: Stage, parents: Sequence[int] = (ROOT,), segments: int = 1, anchored: bool = False):
        self.stage = stage
        self.gap = 0.0
        """How much the last answer may cost above the optimum, if the search over binaries ran out of time."""
        self._layout = layout = lay_out(stage, parents, segments, anchored)
        self.arrays = layout.arrays
        self._offsets = stage.width * np.arange(len(parents))[:, None]

        cost_base = np.tile(stage.cost.base, (len(parents), 1))
        if anchored:
            cost_base[0, stage.avoided] += 10 * TIE * _uneven(len(stage.avoided))
            self.arrays.cost[: stage.width] = cost_base[0]
        self._tie_weights = TIE * _uneven(layout.anchors.shape[1])

        priced, bounded = np.flatnonzero(stage.cost.moving), np.flatnonzero(stage.lower.moving | stage.upper.moving)
        self._cost_base, self._cost_gain = cost_base[:, priced], stage.cost.gain[:, priced]
        self._lower_base, self._lower_gain = stage.lower.base[bounded], stage.lower.gain[:, bounded]
        self._upper_base, self._upper_gain = stage.upper.base[bounded], stage.upper.gain[:, bounded]
        self._priced = np.concatenate([self._offsets + priced, layout.segments, layout.anchors[1:]], axis=None)
        self._bounded = np.concatenate([self._offsets + bounded, layout.incoming, layout.anchors[0]], axis=None)
        self._priced32, self._bounded32 = self._priced.astype(np.int32), self._bounded.astype(np.int32)
        self._slopes = np.empty(layout.segments.shape)
        ends = stage.after[: layout.incoming.shape[1], None] == np.arange(stage.width)
        self._results = np.vstack([stage.reports.toarray(), ends])
        self.highs = solver.load(self.arrays)

    def set(self, inputs: Floats, levels: Floats, slopes: Floats | float, anchor: Anchor | None = None) -> None:
        """Takes inputs by node, incoming states by root, and for the leaves the cost of a unit more in each segment."""
        last = weights = self._tie_weights
        if anchor is not None:
            last = anchor.setpoints[self.stage.steadied]
            if anchor.held is not None:
                weights = weights + self.stage.site.hold_cost * anchor.held[self.stage.steadied]
        np.divide(slopes, self.stage.hours, out=self._slopes)
        cost = np.concatenate([inputs @ self._cost_gain + self._cost_base, self._slopes, weights, weights], axis=None)
        lower = np.concatenate([inputs @ self._lower_gain + self._lower_base, levels, last], axis=None)
        upper = np.concatenate([inputs @ self._upper_gain + self._upper_base, levels, last], axis=None)
        if not isfinite(cost.sum() + inputs.sum() + levels.sum() + last.sum()):
            raise SolveError("an input is not a finite number")
        arrays = self.arrays
        arrays.cost[self._priced], arrays.lower[self._bounded], arrays.upper[self._bounded] = cost, lower, upper
        refused = self.highs.changeColsCost(len(cost), self._priced32, cost) == solver.REFUSED
        if self.highs.changeColsBounds(len(lower), self._bounded32, lower, upper) == solver.REFUSED or refused:
            raise SolveError("an input is too large for the solver")

    def slopes(self) -> Floats:
        """What a unit more of each incoming state adds to the cost, by root, with `never_both` relaxed."""
        solver.limit_time(self.highs, inf)
        solver.run(self.highs)
        return np.array(self.highs.getSolution().col_dual)[self._layout.incoming] * self.stage.hours

    def solve(self, count: int = 1, seconds: float = inf, search_seconds: float = inf) -> list[Step]:
        """The checked answer for the first `count` nodes. In later ones, `never_both` is relaxed.

        Running out of `seconds` is a failure. Running out of `search_seconds`, on binaries, only leaves a gap.
        """
        stage, arrays = self.stage, self.arrays
        solver.limit_time(self.highs, seconds)
        solver.run(self.highs)
        x = np.array(self.highs.getSolution().col_value)
        pairs, nettable = stage.pairs, stage.nettable
        if count > 1:
            pairs, nettable = (self._offsets[:count, None] + pairs).reshape(-1, 2), np.tile(nettable, count)
        self.gap = 0.0
        if exclusive.broken(x, arrays.cost, pairs, nettable).any():
            x, gap_per_hour = exclusive.separate(arrays, x, pairs, nettable, min(seconds / 2, search_seconds))
            self.gap = gap_per_hour * stage.hours
        self.check(x)
        reported = len(stage.reported)
        results = x[: count * stage.width].reshape(count, -1) @ self._results.T
        return [Step(row[:reported], row[reported:]) for row in results]

    def check(self, x: Floats) -> None:
        """Refuses an answer that breaks a bound or a constraint, whatever the solver says of it."""
        arrays = self.arrays
        rows = arrays.matrix @ x
        excess = np.concatenate([arrays.lower - x, x - arrays.upper, arrays.row_lower - rows, rows - arrays.row_upper])
        worst = excess.max()
        if not (worst <= TOLERANCE or worst <= 1e-10 * np.abs(x).max() < inf):
            self.highs.clearSolver()
            raise SolveError(f"the solver's answer breaks a limit by {worst:g}")


def _uneven(count: int) -> Floats:
    """Weights from 1 to 2, no two alike and in no simple ratio, so that they leave no tie of their own."""
    return 1 + np.sqrt(2.5 + np.arange(count)) * np.pi % 1
