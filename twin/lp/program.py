"""A laid-out program in a warm solver. Between solves only costs and bounds change.

A warm solve takes about as long as a few dozen numpy calls, so whatever surrounds it is folded into matrices here: one
from the data to the costs and bounds, and one from the answer to its checks and results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, nan
from struct import pack_into
from typing import Any

import numpy as np
from scipy import sparse

from twin.base.arrays import Flags, Floats
from twin.base.keys import Key
from twin.lp import exclusive, waiting
from twin.lp.coefficients import Coefficients
from twin.lp.futures import Grid
from twin.lp.layout import ROOT, chain, lay_out
from twin.lp.products import fastest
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
_EXPLAINED_UP_TO = 1500
"""The answer for more intervals than this does not keep its program in memory."""

Extension = Callable[[solver.Arrays], solver.Arrays]


@dataclass(slots=True)
class PreviousSetpoints:
    """The last setpoints of the site's controls, and which of them should stay unless something needs them to move."""

    setpoints: Floats
    held: Flags | None = None
    pinned: Flags | None = None
    """Those that cannot be moved: even a load is shed first."""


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
        spared: Sequence[str] = (),
    ):
        """With a `grid`, the one leaf is valued by a `Surface`. Ties go to raising the `hurried` states at once, and
        to trading less with the `spared` grids in the first node."""
        self.stage = stage
        self.gap = 0.0
        """How much the last answer may cost above the optimum, if the search over binaries ran out of time."""
        self._nodes, self._was_timed = len(parents), False
        self._milestones = None
        if len(stage.milestones) and len(parents) > 1 and list(parents) == list(chain(len(parents))):
            self._milestones = stage.milestones[:, None] + stage.width * np.arange(len(parents))
        self.layout = lay_out(stage, parents, segments, tie_breaking, grid)
        self.arrays = arrays = self.layout.arrays
        self._stated, self._ties = arrays.cost.copy(), np.zeros(len(arrays.cost))
        if tie_breaking:
            self._ties[stage.avoided] = 10 * TIE * _uneven(len(stage.avoided))
            self._ties[self.layout.moves[1:]] = TIE * _uneven(self.layout.moves.shape[1])
        self._ties[stage.after[list(hurried)]] = -3 * TIE / stage.hours * _uneven(len(hurried))
        for name, weight in zip(spared, 3 * TIE * _uneven(len(spared)), strict=True):
            self._ties[stage.reports[[stage.reported.index(Key.of(name, "power_kw"))]].indices] += weight
        self._scale, self._hold_cost, self._aversion = nan, 0.0, self._ties
        self.highs = solver.load(replace(arrays, cost=np.zeros(len(arrays.cost))))

        # One buffer holds all that is checked or changed, so one assignment keeps `arrays` current.
        parts = (arrays.cost, arrays.lower, arrays.row_lower, arrays.upper, arrays.row_upper)
        self._numbers = np.concatenate(parts)
        views = np.split(self._numbers, np.cumsum([len(part) for part in parts[:-1]]))
        arrays.cost, arrays.lower, arrays.row_lower, arrays.upper, arrays.row_upper = views
        self._floors, self._ceilings = self._numbers[len(arrays.cost) :].reshape(2, -1)
        self._coefficients = Coefficients(stage, self._nodes, arrays.matrix) if len(stage.entries) else None
        self._rows = fastest(arrays.matrix) if self._coefficients is None else arrays.matrix
        self._plan_changes()

        ends = sparse.eye_array(stage.width, format="csr")[stage.after[: len(stage.site.states)]]
        self._results = fastest(sparse.vstack([stage.reports, ends]))
        self._money = stage.hours * np.column_stack([stage.causes != Cause.PENALTY, stage.causes == Cause.IMBALANCE])
        self._pairs, self._has_binaries = stage.pairs.tolist(), bool(len(stage.binaries))

    def _plan_changes(self) -> None:
        """Lays out the data as inputs, levels, last setpoints, holds and slopes, and maps it to costs and bounds.

        Slopes go straight to their columns: there may be hundreds, which would make the matrix too large to be dense.
        """
        stage, layout, nodes, arrays = self.stage, self.layout, self._nodes, self.arrays
        controls, moves = len(stage.site.controls), layout.moves
        sizes = (nodes * len(stage.readers), layout.incoming.size, controls, controls, layout.segments.size)
        self._data = np.zeros(sum(sizes))
        inputs, levels, self._last, self._held, slopes = np.split(self._data, np.cumsum(sizes[:-1]))
        self._inputs, self._levels = inputs.reshape(nodes, -1), levels.reshape(layout.incoming.shape)
        self._slopes, self._mapped = slopes.reshape(layout.segments.shape), self._data[: sum(sizes[:-1])]
        self._ones = np.ones(len(self._data))

        priced, bounded = np.flatnonzero(stage.cost.moving), np.flatnonzero(stage.lower.moving | stage.upper.moving)
        offsets = stage.width * np.arange(nodes)[:, None]
        self._priced = np.concatenate([layout.segments, offsets + priced, moves[1:]], axis=None).astype(np.int32)
        self._bounded = np.concatenate([offsets + bounded, layout.incoming, moves[0]], axis=None).astype(np.int32)

        def each_node(gain: Any) -> Any:
            return sparse.kron(sparse.eye_array(nodes), gain.T, format="coo")

        def nothing(size: int) -> Any:
            return sparse.coo_array((0, size))

        suppressed = sparse.eye_array(controls, format="csr")[stage.suppressed[: moves.shape[1]]]
        holds = sparse.vstack([suppressed, suppressed])
        gains = [sparse.block_diag([each_node(stage.cost.gain[:, priced]), nothing(sizes[1] + controls), holds])]
        for bound in (stage.lower, stage.upper):
            blocks = [each_node(bound.gain[:, bounded]), sparse.eye_array(sizes[1]), suppressed, nothing(controls)]
            gains.append(sparse.block_diag(blocks))
        self._gain = fastest(sparse.vstack(gains))

        arrays.lower[layout.incoming] = arrays.upper[layout.incoming] = arrays.upper[moves[0]] = 0.0
        lower = len(arrays.cost) + self._bounded.astype(np.int64)
        self._changing = np.concatenate([self._priced, lower, lower + len(self._floors)])
        self._base = self._numbers[self._changing[slopes.size :]]

        # The new value of each changing number, and views of it: first as it is written, then as the solver takes it.
        self._new = new = np.zeros(len(self._changing))
        self._new_rates, self._new_mapped = new[: slopes.size].reshape(layout.segments.shape), new[slopes.size :]
        self._new_costs = new[: len(self._priced)]
        self._new_lower, self._new_upper = new[len(self._priced) :].reshape(2, -1)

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
            if previous.pinned is not None:
                self._held[previous.pinned] = self.stage.site.slack_cost(scale) / 2
        if not isfinite(self._data.dot(self._ones)):
            self._scale = nan
            raise SolveError("an input is not a finite number")
        np.multiply(self._slopes, 1 / self.stage.hours, self._new_rates)
        np.add(self._gain.dot(self._mapped), self._base, self._new_mapped)
        self._numbers[self._changing] = self._new
        if is_rescaled:
            every = np.arange(len(self._ties), dtype=np.int32)
            costs = self.highs.changeColsCost(len(every), every, solver.in_units(self.arrays.cost, scale))
        else:
            costs = self.highs.changeColsCost(len(self._priced), self._priced, self._new_costs / scale)
        bounds = self.highs.changeColsBounds(len(self._bounded), self._bounded, self._new_lower, self._new_upper)
        if costs.value == solver.REFUSED or bounds.value == solver.REFUSED:
            self._scale = nan
            raise SolveError("an input is too large for the solver")
        if self._coefficients is not None:
            self._coefficients.set(self._inputs, self.highs)

    def set_breakpoints(self, breakpoints: Floats) -> None:
        """Moves the ends of the one leaf's segments, given by state. They start out evenly spaced."""
        columns = self.layout.segments[0, :, :-1].ravel().astype(np.int32)
        bottoms = np.array([[state.lower] for state in self.stage.site.states.values()]).reshape(-1, 1)
        widths = np.diff(breakpoints, prepend=bottoms).ravel()
        if (widths != self.arrays.upper[columns]).any():
            self.arrays.upper[columns] = widths
            self.highs.changeColsBounds(len(columns), columns, self.arrays.lower[columns], widths)

    def _rescale(self, scale: float) -> None:
        if not 0 < scale < inf:
            raise SolveError("an input is not a finite number" if scale else "the inputs have no price scale")
        self.arrays.unit = self._scale = scale
        self._aversion, self._hold_cost = scale * self._ties, self.stage.site.hold_cost(scale)
        self.arrays.cost[...] = self._stated + self._aversion
        mapped = self._priced[self._slopes.size :]
        self._base[: len(mapped)] = self.arrays.cost[mapped]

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
        if seconds < inf or self._was_timed:
            self._was_timed = True
            solver.limit_time(highs, seconds)
        solver.run(highs)
        values = highs.getSolution().col_value
        x, self.gap = np.empty(len(values)), 0.0
        pack_into(f"{len(values)}d", x.data, 0, *values)  # twice as fast as numpy reads a list
        settled = arrays
        if count == 1 and self._milestones is not None:
            settled, x = waiting.settle(highs, arrays, x, self._milestones)
        if count > 1 or self._has_binaries or self._overlaps(values):
            x = self._separated(settled, x, count, min(seconds / 2, search_seconds))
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
        values = np.concatenate((x, self._rows.dot(x)))
        excess = np.maximum(self._floors - values, values - self._ceilings)
        worst = excess.item(excess.argmax())
        if not (worst <= TOLERANCE or worst <= 1e-10 * np.abs(x).max() < inf):
            self.highs.clearSolver()
            raise SolveError(f"the solver's answer breaks a limit by {worst:g}")

    def _overlaps(self, values: list[float]) -> bool:
        for first, second in self._pairs:  # noqa: SIM110  # a generator would cost more than these few comparisons
            if values[first] > exclusive.OVERLAP < values[second]:
                return True
        return False

    def _separated(self, arrays: solver.Arrays, x: Floats, count: int, seconds: float) -> Floats:
        stage = self.stage
        offsets = stage.width * np.arange(count)[:, None]
        pairs, binaries = (offsets[:, None] + stage.pairs).reshape(-1, 2), (offsets + stage.binaries).ravel()
        x, gap_per_hour = exclusive.separate(arrays, x, pairs, np.tile(stage.nettable, count), binaries, seconds)
        self.gap = gap_per_hour * stage.hours
        return x


def _uneven(count: int) -> Floats:
    """Weights from 1 to 2, no two alike and in no simple ratio, so that they leave no tie of their own."""
    return 1 + np.sqrt(2.5 + np.arange(count)) * np.pi % 1
