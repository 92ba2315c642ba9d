"""A laid-out program in a warm solver. Between solves only costs and bounds change.

A warm solve takes about as long as a few dozen numpy calls, so whatever surrounds it is folded into matrices here: one
from the data to the costs and bounds, and one from the answer to its checks and results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, nan
from typing import Any

import numpy as np
from scipy import sparse

from twin.base.arrays import Flags, Floats
from twin.lp import exclusive
from twin.lp.coefficients import Coefficients
from twin.lp.futures import Grid
from twin.lp.layout import ROOT, lay_out
from twin.lp.relaxed import Relaxed
from twin.lp.stage import Stage, price_scale_of
from twin.modeling import solver
from twin.modeling.block import Cause
from twin.modeling.solver import SolveError

TIE = 1e-6
"""As a share of the price scale: enough to choose between equal answers, and too little to outweigh a price."""
TOLERANCE = 1e-4
SEARCH_SECONDS = 30
"""How long a plan may search over its binaries."""
_DENSE_UP_TO = 20_000
_EXPLAINED_UP_TO = 1500
"""The answer for more intervals than this does not keep its program in memory."""

Extension = Callable[[solver.Arrays], solver.Arrays]


@dataclass(slots=True)
class PreviousSetpoints:
    """The last setpoints of the site's controls, and which of them should stay unless something needs them to move."""

    setpoints: Floats
    held: Flags | None = None


@dataclass(slots=True)
class Step:
    """What the answer does in one interval."""

    reports: Floats
    """In the order of `Stage.reported`, so the controls come first."""
    levels: Floats
    """The states at the interval's end."""
    cost: float = 0.0
    imbalance_cost: float = 0.0
    origin: tuple[Stage, solver.Arrays, Floats, int] | None = None
    """The program, its answer and this interval's node, for `duals`. It is good until the program is set again."""


class Program:
    """A linear program that is solved again and again: `set` the data, then `relax` or `solve`.

    With previous setpoints, the answer does not depend on earlier solves. All that it takes and gives is in money.
    Only `highs` counts in units of the price scale, which comes with the inputs and is then `arrays.unit`.
    """

    def __init__(
        self,
        stage: Stage,
        parents: Sequence[int] = (ROOT,),
        segments: int = 1,
        tie_breaking: bool = False,
        grid: Grid | None = None,
        hurried: Sequence[int] = (),
    ):
        """With a `grid`, the one leaf is valued by a `Surface`. Ties go to raising the `hurried` states at once."""
        self.stage = stage
        self.gap = 0.0
        """How much the last answer may cost above the optimum, if the search over binaries ran out of time."""
        self._nodes = len(parents)
        self.layout = lay_out(stage, parents, segments, tie_breaking, grid)
        self.arrays = arrays = self.layout.arrays
        self._stated, self._ties = arrays.cost.copy(), np.zeros(len(arrays.cost))
        if tie_breaking:
            self._ties[stage.avoided] = 10 * TIE * _uneven(len(stage.avoided))
            self._ties[self.layout.moves[1:]] = TIE * _uneven(self.layout.moves.shape[1])
        self._ties[stage.after[list(hurried)]] = -3 * TIE / stage.hours * _uneven(len(hurried))
        self._scale, self._hold_cost, self._aversion = nan, 0.0, self._ties
        self.highs = solver.load(replace(arrays, cost=np.zeros(len(arrays.cost))))

        # One buffer holds all that is checked or changed, so one assignment keeps `arrays` current.
        parts = (arrays.cost, arrays.lower, arrays.row_lower, arrays.upper, arrays.row_upper)
        self._numbers = np.concatenate(parts)
        views = np.split(self._numbers, np.cumsum([len(part) for part in parts[:-1]]))
        arrays.cost, arrays.lower, arrays.row_lower, arrays.upper, arrays.row_upper = views
        self._floors, self._ceilings = self._numbers[len(arrays.cost) :].reshape(2, -1)
        self._coefficients = Coefficients(stage, self._nodes, arrays.matrix) if len(stage.entries) else None
        self._limited = _fastest(sparse.vstack([sparse.eye_array(len(arrays.cost)), arrays.matrix]))
        self._plan_changes()

        ends = stage.after[: len(stage.site.states), None] == np.arange(stage.width)
        self._results = _fastest(sparse.vstack([stage.reports, sparse.csr_array(ends, dtype=float)]))
        self._money = stage.hours * np.column_stack([stage.causes != Cause.PENALTY, stage.causes == Cause.IMBALANCE])
        self._pairs, self._has_binaries = stage.pairs.tolist(), bool(len(stage.binaries))

    def _plan_changes(self) -> None:
        """Lays out the data as inputs, levels, slopes, last setpoints and holds, and maps it to costs and bounds."""
        stage, layout, nodes = self.stage, self.layout, self._nodes
        controls, moves = len(stage.site.controls), layout.moves
        sizes = (nodes * len(stage.readers), layout.incoming.size, layout.segments.size, controls, controls)
        self._data = np.zeros(sum(sizes))
        inputs, levels, slopes, self._last, self._held = np.split(self._data, np.cumsum(sizes[:-1]))
        self._inputs, self._levels = inputs.reshape(nodes, -1), levels.reshape(layout.incoming.shape)
        self._slopes = slopes.reshape(layout.segments.shape)

        priced, bounded = np.flatnonzero(stage.cost.moving), np.flatnonzero(stage.lower.moving | stage.upper.moving)
        offsets = stage.width * np.arange(nodes)[:, None]
        self._priced = np.concatenate([offsets + priced, layout.segments, moves[1:]], axis=None).astype(np.int32)
        self._bounded = np.concatenate([offsets + bounded, layout.incoming, moves[0]], axis=None).astype(np.int32)

        def each_node(gain: Floats) -> Any:
            return sparse.kron(sparse.eye_array(nodes), sparse.csr_array(gain.T))

        def nothing(size: int) -> Any:
            return sparse.csr_array((0, size))

        suppressed = sparse.eye_array(controls, format="csr")[stage.suppressed[: moves.shape[1]]]
        holds = sparse.vstack([suppressed, suppressed])
        rates = sparse.eye_array(sizes[2]) / stage.hours
        gains = [
            sparse.block_diag(
                [each_node(stage.cost.gain[:, priced]), nothing(sizes[1]), rates, nothing(controls), holds]
            )
        ]
        for bound in (stage.lower, stage.upper):
            blocks = [each_node(bound.gain[:, bounded]), sparse.eye_array(sizes[1]), nothing(sizes[2]), suppressed]
            gains.append(sparse.block_diag([*blocks, nothing(controls)]))
        self._gain = _fastest(sparse.vstack(gains))

        arrays = self.arrays
        arrays.lower[layout.incoming] = arrays.upper[layout.incoming] = arrays.upper[moves[0]] = 0.0
        lower = len(arrays.cost) + self._bounded.astype(np.int64)
        self._changing = np.concatenate([self._priced, lower, lower + len(self._floors)])
        self._base = self._numbers[self._changing]

    def set(
        self, inputs: Floats, levels: Floats, slopes: Floats | float, previous: PreviousSetpoints | None = None
    ) -> None:
        """Takes inputs by node, incoming states by root, and for the leaves the cost of a unit more in each segment."""
        self._inputs[...], self._levels[...], self._slopes[...] = inputs, levels, slopes
        if self._nodes == 1:
            scale = self._data.item(0)
        else:
            self._inputs[:, 0] = scale = price_scale_of(self._inputs)
        if is_rescaled := scale != self._scale:
            self._rescale(scale)
        if previous is not None:
            self._last[...] = previous.setpoints
            self._held[...] = 0.0 if previous.held is None else self._hold_cost * previous.held
        if not isfinite(np.add.reduce(self._data)):
            self._scale = nan
            raise SolveError("an input is not a finite number")
        self._numbers[self._changing] = new = self._gain.dot(self._data) + self._base
        priced, bounded = len(self._priced), len(self._bounded)
        if is_rescaled:
            every = np.arange(len(self._ties), dtype=np.int32)
            costs = self.highs.changeColsCost(len(every), every, solver.in_units(self.arrays.cost, scale))
        else:
            costs = self.highs.changeColsCost(priced, self._priced, new[:priced] / scale)
        bounds = self.highs.changeColsBounds(
            bounded, self._bounded, new[priced : priced + bounded], new[priced + bounded :]
        )
        if costs.value == solver.REFUSED or bounds.value == solver.REFUSED:
            self._scale = nan
            raise SolveError("an input is too large for the solver")
        if self._coefficients is not None:
            self._coefficients.set(self._inputs, self.highs)

    def _rescale(self, scale: float) -> None:
        if not 0 < scale < inf:
            raise SolveError("an input is not a finite number" if scale else "the inputs have no price scale")
        self.arrays.unit = self._scale = scale
        self._aversion, self._hold_cost = scale * self._ties, self.stage.site.hold_cost(scale)
        self.arrays.cost[...] = self._stated + self._aversion
        self._base[: len(self._priced)] = self.arrays.cost[self._priced]

    def relax(self) -> Relaxed:
        """The answer with binaries and `complementarity` relaxed, which has duals."""
        solver.limit_time(self.highs, inf)
        solver.run(self.highs)
        return Relaxed(self.stage, self.layout, self._nodes, self.highs.getSolution())

    def solve(
        self, count: int = 1, seconds: float = inf, search_seconds: float = inf, extension: Extension | None = None
    ) -> list[Step]:
        """The checked answer for the first `count` nodes. In later ones, binaries and `complementarity` are relaxed.

        Running out of `seconds` is a failure. Running out of `search_seconds`, on binaries, only leaves a gap. An
        `extension` changes the objective, and is solved cold.
        """
        arrays = extension(self.arrays) if extension else self.arrays
        highs = solver.load(arrays) if extension else self.highs
        solver.limit_time(highs, seconds)
        solver.run(highs)
        values = highs.getSolution().col_value
        x, self.gap = np.array(values), 0.0
        if count > 1 or self._has_binaries or any(values[a] > exclusive.OVERLAP < values[b] for a, b in self._pairs):
            x = self._separated(arrays, x, count, min(seconds / 2, search_seconds))
        whole, x = x, x[: len(self._aversion)]
        self.check(x)
        costs, width, reported = (self.arrays.cost - self._aversion) * x, self.stage.width, len(self.stage.reported)
        steps = []
        for start in range(0, count * width, width):
            results = self._results.dot(x[start : start + width])
            cost, imbalance_cost = costs[start : start + width].dot(self._money).tolist()
            origin = (self.stage, arrays, whole, start // width) if count <= _EXPLAINED_UP_TO else None
            steps.append(Step(results[:reported], results[reported:], cost, imbalance_cost, origin))
        return steps

    def check(self, x: Floats) -> None:
        """Refuses an answer that breaks a bound or a constraint, whatever the solver says of it."""
        values = self._limited.dot(x) if self._coefficients is None else np.append(x, self.arrays.matrix @ x)
        excess = np.maximum(self._floors - values, values - self._ceilings)
        worst = excess[excess.argmax()]
        if not (worst <= TOLERANCE or worst <= 1e-10 * np.abs(x).max() < inf):
            self.highs.clearSolver()
            raise SolveError(f"the solver's answer breaks a limit by {worst:g}")

    def _separated(self, arrays: solver.Arrays, x: Floats, count: int, seconds: float) -> Floats:
        stage = self.stage
        offsets = stage.width * np.arange(count)[:, None]
        pairs, binaries = (offsets[:, None] + stage.pairs).reshape(-1, 2), (offsets + stage.binaries).ravel()
        x, gap_per_hour = exclusive.separate(arrays, x, pairs, np.tile(stage.nettable, count), binaries, seconds)
        self.gap = gap_per_hour * stage.hours
        return x


def _fastest(matrix: Any) -> Any:
    """A sparse product has a fixed overhead that a small dense one is well within."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE_UP_TO else sparse.csr_array(matrix)


def _uneven(count: int) -> Floats:
    """Weights from 1 to 2, no two alike and in no simple ratio, so that they leave no tie of their own."""
    return 1 + np.sqrt(2.5 + np.arange(count)) * np.pi % 1
