"""Objectives beyond a sum of stage costs. Each adds columns and rows to a laid-out program, after its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats, Ints
from twin.modeling.solver import Arrays
from twin.site.policy_options import Risk


def with_cvar(arrays: Arrays, branches: Sequence[Ints], risk: Risk, probabilities: Floats | None = None) -> Arrays:
    """Weighs branches, each given by its columns, by their mean cost and its CVaR (Pan's eq. C2-C3, Peng's eq. 7)."""
    count, cost = len(branches), arrays.cost.copy()
    chances = np.full(count, 1 / count) if probabilities is None else probabilities
    columns = np.concatenate(branches)
    starts = np.cumsum([0, *map(len, branches)])
    totals = sparse.csr_array((cost[columns] / arrays.unit, columns, starts), shape=(count, len(cost)))
    # A branch that counted for nothing could do anything, as long as it stayed out of the tail.
    cost[columns] *= max(1 - risk.weight, 1e-6) * np.repeat(chances, np.diff(starts))
    if not risk.weight:
        return replace(arrays, cost=cost)
    # The new columns are the value at risk, and each branch's excess over it, in the solver's unit.
    prices = arrays.unit * risk.weight * np.append(1.0, chances / (1 - risk.alpha))
    rows = sparse.hstack([-totals, np.ones((count, 1)), sparse.eye_array(count)])
    return _extended(arrays, np.append(cost, prices), np.append(-np.inf, np.zeros(count)), rows, np.zeros(count))


def with_cuts(arrays: Arrays, states: Ints, cuts: Floats, hours: float) -> Arrays:
    """Prices the columns `states` by the highest of some planes, each an intercept and then its slopes."""
    rows = np.zeros((len(cuts), len(arrays.cost) + 1))
    rows[:, states], rows[:, -1] = -cuts[:, 1:] / arrays.unit, 1.0
    cost = np.append(arrays.cost, arrays.unit / hours)
    return _extended(arrays, cost, np.array([-np.inf]), sparse.csr_array(rows), cuts[:, 0] / arrays.unit)


def with_ties(arrays: Arrays, nodes: Ints, rows: Floats) -> Arrays:
    """Makes each of `rows`, over a stage's columns, equal in every branch. `nodes` is branches by stages."""
    ties = _at(arrays, nodes[1:].ravel(), rows) - _at(arrays, np.tile(nodes[0], len(nodes) - 1), rows)
    return _extended(arrays, arrays.cost, np.empty(0), ties, np.zeros(ties.shape[0]), exact=True)


def with_floors(arrays: Arrays, rows: Floats) -> Arrays:
    """Keeps each of `rows`, over a stage's columns, at zero or above in the first node."""
    return _extended(arrays, arrays.cost, np.empty(0), _at(arrays, np.zeros(1, dtype=int), rows), np.zeros(len(rows)))


def with_targets(arrays: Arrays, nodes: Ints, rows: Floats, targets: Floats, price: float) -> Arrays:
    """Prices the distance of each of `rows` from its target, in each of `nodes`."""
    unit = sparse.eye_array(targets.size)
    misses, cost = sparse.hstack([_at(arrays, nodes, rows), unit, -unit]), np.full(2 * targets.size, price)
    return _extended(arrays, np.append(arrays.cost, cost), np.zeros(len(cost)), misses, targets.ravel(), exact=True)


def _at(arrays: Arrays, nodes: Ints, rows: Floats) -> Any:
    """`rows` again for each node, over the whole program's columns."""
    picks = sparse.csr_array(
        (np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), shape=(len(nodes), nodes.max(initial=0) + 1)
    )
    placed = sparse.kron(picks, sparse.csr_array(rows), format="csr")
    placed.resize(placed.shape[0], len(arrays.cost))
    return placed


def _extended(arrays: Arrays, cost: Floats, lower: Floats, rows: object, floors: Floats, exact: bool = False) -> Arrays:
    widened = sparse.hstack([arrays.matrix, sparse.csr_array((arrays.matrix.shape[0], len(lower)))])
    return Arrays(
        cost,
        np.append(arrays.lower, lower),
        np.append(arrays.upper, np.full(len(lower), np.inf)),
        sparse.vstack([widened, rows], format="csr"),
        np.append(arrays.row_lower, floors),
        np.append(arrays.row_upper, floors if exact else np.full(len(floors), np.inf)),
        arrays.unit,
    )
