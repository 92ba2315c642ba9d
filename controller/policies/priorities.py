"""Goals in strict order on one program: each is met as well as those before it allow."""

from dataclasses import replace
from time import monotonic

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats
from twin.lp import exclusive
from twin.lp.program import Program
from twin.modeling import solver

SLACK = 1e-6
"""Left on each goal, so that rounding cannot make the next infeasible."""


class Priorities:
    """Works on a copy of a one-node program, to which each goal adds a row."""

    def __init__(self, program: Program, deadline: float, waste: Floats | float = 0.0) -> None:
        """`waste` is lessened along with every goal, but no goal binds it."""
        arrays = program.arrays
        self.arrays = replace(arrays, lower=arrays.lower.copy(), upper=arrays.upper.copy())
        self.answer = np.zeros(len(arrays.cost))
        """That of the last goal."""
        self._stage, self._deadline, self._waste = program.stage, deadline, waste
        self._highs = solver.load(self.arrays)
        self._columns = np.arange(len(arrays.cost), dtype=np.int32)

    def bound(self, lower: Floats, upper: Floats) -> None:
        self.arrays.lower, self.arrays.upper = lower, upper
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)

    def keep(self, row: Floats, least: float, most: float) -> None:
        arrays, used = self.arrays, np.flatnonzero(row)
        arrays.matrix = sparse.vstack([arrays.matrix, sparse.csr_array(row[None])], format="csr")
        arrays.row_lower, arrays.row_upper = np.append(arrays.row_lower, least), np.append(arrays.row_upper, most)
        self._highs.addRow(least, most, len(used), used, row[used])

    def minimum(self, row: Floats) -> float:
        """The least that `row` can be. It binds nothing after it."""
        stage, seconds = self._stage, max(self._deadline - monotonic(), 0.0)
        cost = row + self._waste
        self._highs.changeColsCost(len(row), self._columns, cost)
        solver.limit_time(self._highs, seconds)
        solver.run(self._highs)
        x, arrays = np.array(self._highs.getSolution().col_value), replace(self.arrays, cost=cost, unit=1.0)
        self.answer, _ = exclusive.separate(arrays, x, stage.pairs, stage.nettable, stage.binaries, seconds / 2)
        return float(row @ self.answer)

    def lessen(self, row: Floats, enough: float = -np.inf) -> float:
        """Keeps `row` at its least from now on, or at most at `enough` if it can be lower. Gives that least."""
        if not row.any():
            return 0.0
        least = self.minimum(row)
        slack = SLACK if abs(least) > SLACK / 10 else 0.0  # what is at rest gets a setpoint of exactly zero
        self.keep(row, least - slack, max(least, enough) + slack)
        return least
