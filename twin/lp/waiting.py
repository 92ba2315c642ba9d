"""Decides whether something that happens once, such as an appliance's start, should happen now or wait.

The later intervals of a linear program can spread it thinly, over weak sun for one, so waiting looks cheaper than it
is. A search over all binaries takes seconds. But only one question needs an answer: does any whole later start beat
starting now? Branch and bound on "has it happened yet" settles that in a few warm solves.
"""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.lp.exclusive import OVERLAP
from twin.modeling import solver

MOST_SOLVES = 40
"""For each milestone. If no better later start has turned up by then, it happens now."""


def settle(highs: Any, arrays: solver.Arrays, x: Floats, milestones: Ints) -> tuple[solver.Arrays, Floats]:
    """Takes the columns of each milestone by interval, and the solver whose answer is `x`. Gives the program with the
    first interval's choices fixed, and its answer. The solver is left with the bounds that it had."""
    fixed: dict[int, float] = {}
    for columns in milestones:
        first = int(columns[0])
        if x[first] > 1 - OVERLAP or not arrays.upper[first] or _most_open(x, columns) is None:
            continue
        now, answer = _solved(highs, arrays, fixed | {first: 1.0})
        if now == inf:
            continue
        best, branches = {first: 1.0}, [{first: 0.0}]
        for _ in range(MOST_SOLVES):
            if not branches:
                break
            cost, later = _solved(highs, arrays, fixed | (branch := branches.pop()))
            if cost >= now:
                continue
            if (column := _most_open(later, columns)) is None:
                best, answer = branch, later
                break
            nearer = float(round(later[column]))
            branches += [branch | {column: 1 - nearer}, branch | {column: nearer}]
        fixed, x = fixed | best, answer
    lower, upper = arrays.lower.copy(), arrays.upper.copy()
    for first in fixed.keys() & set(milestones[:, 0].tolist()):
        lower[first] = upper[first] = fixed[first]
    return replace(arrays, lower=lower, upper=upper), x


def _most_open(x: Floats, columns: Ints) -> int | None:
    """The column that is nearest to a half, before the milestone is first passed, unless all of those are whole."""
    values = x[columns]
    doubt = np.minimum(values, 1 - values) * (np.maximum.accumulate(values) < 1 - OVERLAP)
    return int(columns[doubt.argmax()]) if doubt.max() > OVERLAP else None


def _solved(highs: Any, arrays: solver.Arrays, fixed: dict[int, float]) -> tuple[float, Floats]:
    columns, values = np.array(list(fixed), dtype=np.int32), np.array(list(fixed.values()))
    highs.changeColsBounds(len(columns), columns, values, values)
    solver.attempt(highs)
    is_solved, x = highs.getModelStatus().value == solver.OPTIMAL, np.array(highs.getSolution().col_value)
    highs.changeColsBounds(len(columns), columns, arrays.lower[columns], arrays.upper[columns])
    return float(arrays.cost @ x) if is_solved else inf, x
