"""Lays copies of one stage out as a single linear program.

The copies form a forest: one node for a decision, a chain for a horizon, many roots for a batch of samples. A child
starts from its parent's final states. At each leaf, every state is valued by convex linear pieces (Pan's eq. 35-36).
With a grid, the states of the one leaf are instead a weighted mean of its points.

Columns: the nodes in order, the leaves' segments, then those that measure the first node's setpoint moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats, Ints
from twin.lp.futures import Grid
from twin.lp.stage import Stage
from twin.modeling.parts import State
from twin.modeling.solver import Arrays

ROOT = -1


def chain(length: int) -> range:
    """The parents of nodes that follow one another."""
    return range(ROOT, length - 1)


@dataclass(frozen=True)
class Layout:
    """The arrays of the whole program, and the columns that hold each part of it."""

    arrays: Arrays
    incoming: Ints
    """Roots by states. Their bounds are set equal, so their reduced costs are the slopes."""
    segments: Ints
    """Leaves by states by segments. With a grid, the columns that a `Surface` has costs for."""
    moves: Ints
    """Three rows by controls with move suppression: the last setpoint, the move up from it, and the move down."""


def lay_out(
    stage: Stage, parents: Sequence[int], segments: int, tie_breaking: bool, grid: Grid | None = None
) -> Layout:
    parent = np.asarray(parents)
    nodes, states = len(parent), list(stage.site.states.values())
    children = np.flatnonzero(parent != ROOT)
    leaves = np.setdiff1d(np.arange(nodes), parent)
    suppressed = stage.suppressed if tie_breaking else stage.suppressed[:0]

    def columns(of_nodes: Ints, places: Ints) -> Ints:
        return of_nodes[:, None] * stage.width + places

    shape = (len(leaves), len(states), segments) if grid is None else (1, 1, len(grid.points) + 2 * len(states))
    pieces = nodes * stage.width + np.arange(np.prod(shape)).reshape(shape)
    moves = nodes * stage.width + pieces.size + np.arange(3 * len(suppressed)).reshape(3, -1)
    width = nodes * stage.width + pieces.size + moves.size

    ends = columns(leaves, stage.after[: len(states)])
    splits, totals, piece_lower, piece_upper = (
        _segment_rows(states, ends, pieces, width) if grid is None else _grid_rows(grid, ends[0], pieces.ravel(), width)
    )

    copies = sparse.kron(sparse.eye_array(nodes), stage.matrix, format="csr")
    controls = stage.reports[suppressed]
    links = np.stack([columns(children, stage.before), columns(parent[children], stage.after)], axis=-1)
    matrix = sparse.vstack(
        [
            _widened(copies, width),
            _rows(links, np.array([1.0, -1.0]), width),
            splits,
            _widened(controls, width) + _rows(moves.T, np.array([-1.0, -1.0, 1.0]), width),
        ],
        format="csr",
    )
    equalities = np.concatenate([np.zeros(links.size // 2), totals, np.zeros(len(suppressed))])
    arrays = Arrays(
        cost=np.concatenate([np.tile(stage.cost.base, nodes), np.zeros(pieces.size + moves.size)]),
        lower=np.concatenate([np.tile(stage.lower.base, nodes), piece_lower.ravel(), np.zeros(moves.size)]),
        upper=np.concatenate([np.tile(stage.upper.base, nodes), piece_upper.ravel(), np.full(moves.size, np.inf)]),
        matrix=matrix,
        row_lower=np.concatenate([np.tile(stage.row_lower, nodes), equalities]),
        row_upper=np.concatenate([np.tile(stage.row_upper, nodes), equalities]),
    )
    return Layout(arrays, columns(np.flatnonzero(parent == ROOT), stage.before[: len(states)]), pieces, moves)


def _segment_rows(states: list[State], ends: Ints, pieces: Ints, width: int) -> tuple[Any, Floats, Floats, Floats]:
    """Rows that make each final state the sum of its segments, their right-hand sides, and the segments' bounds."""
    segments, spans = pieces.shape[-1], np.array([state.upper - state.lower for state in states])
    lower, upper = np.zeros(pieces.shape), np.broadcast_to(spans[:, None] / segments, pieces.shape).copy()
    # The outer segments are unbounded, so that a state outside its range still has a value.
    lower[..., 0], upper[..., -1] = -np.inf, np.inf
    rows = _rows(np.concatenate([ends[..., None], pieces], axis=-1), np.append(1.0, -np.ones(segments)), width)
    return rows, np.tile([state.lower for state in states], len(ends)), lower, upper


def _grid_rows(grid: Grid, ends: Ints, pieces: Ints, width: int) -> tuple[Any, Floats, Floats, Floats]:
    """The same for weights on a grid's points, which add up to one, and for the distances beyond the grid."""
    rows, unit = np.zeros((len(ends) + 1, width)), np.eye(len(ends))
    rows[:-1, ends], rows[:-1, pieces] = unit, np.hstack([-grid.points.T, -unit, unit])
    rows[-1, pieces[: len(grid.points)]] = 1.0
    totals = np.append(np.zeros(len(ends)), 1.0)
    return sparse.csr_array(rows), totals, np.zeros(len(pieces)), np.full(len(pieces), np.inf)


def _widened(matrix: Any, width: int) -> Any:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def _rows(columns: Ints, coefficients: Floats, width: int) -> Any:
    """One row for each set of columns along the last axis, all with the same coefficients."""
    count = columns.size // len(coefficients)
    starts = len(coefficients) * np.arange(count + 1)
    return sparse.csr_array((np.tile(coefficients, count), columns.ravel(), starts), shape=(count, width))
