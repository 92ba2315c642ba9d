"""Objectives beyond a sum of stage costs. Each adds columns and rows to a laid-out program, after its own."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from twin.arrays import Floats, Ints
from twin.policy_options import Risk
from twin.program.solver import Arrays


def with_cvar(arrays: Arrays, branches: Sequence[Ints], risk: Risk) -> Arrays:
    """Weighs equally likely branches, each given by its columns, by their mean cost and its CVaR (Pan's eq. C2-C3)."""
    count, cost = len(branches), arrays.cost.copy()
    columns = np.concatenate(branches)
    starts = np.cumsum([0, *map(len, branches)])
    totals = sparse.csr_array((cost[columns], columns, starts), shape=(count, len(cost)))
    cost[columns] *= (1 - risk.weight) / count
    # The new columns are the value at risk, and each branch's excess over it.
    prices = risk.weight * np.append(1.0, np.full(count, 1 / ((1 - risk.alpha) * count)))
    rows = sparse.hstack([-totals, np.ones((count, 1)), sparse.eye_array(count)])
    return _extended(arrays, np.append(cost, prices), np.append(-np.inf, np.zeros(count)), rows, np.zeros(count))


def with_cuts(arrays: Arrays, states: Ints, cuts: Floats, hours: float) -> Arrays:
    """Prices the columns `states` by the highest of some planes, each an intercept and then its slopes."""
    rows = np.zeros((len(cuts), len(arrays.cost) + 1))
    rows[:, states], rows[:, -1] = -cuts[:, 1:], 1.0
    return _extended(arrays, np.append(arrays.cost, 1 / hours), np.array([-np.inf]), sparse.csr_array(rows), cuts[:, 0])


def _extended(arrays: Arrays, cost: Floats, lower: Floats, rows: object, floors: Floats) -> Arrays:
    widened = sparse.hstack([arrays.matrix, sparse.csr_array((arrays.matrix.shape[0], len(lower)))])
    return Arrays(
        cost,
        np.append(arrays.lower, lower),
        np.append(arrays.upper, np.full(len(lower), np.inf)),
        sparse.vstack([widened, rows], format="csr"),
        np.append(arrays.row_lower, floors),
        np.append(arrays.row_upper, np.full(len(floors), np.inf)),
    )
