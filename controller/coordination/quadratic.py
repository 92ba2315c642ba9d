"""Solves a linear program with convex squares in its cost, and with quadratic losses in a balance.

Each square is cut into pieces that widen away from a centre, and the centre follows the answer until it rests. So the
answer is that of the true quadratic, while the search over binaries and the solver stay those of every other program.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, log
from typing import Any

import numpy as np
from scipy import linalg, sparse

from twin.base.arrays import Flags, Floats
from twin.modeling import solver

_GROWTH = 2.0
_FARTHEST = 1000
"""Times the size. The last piece has no end, so it would underrate a move much beyond this."""
_MOST_SOLVES = 100
_FINER_UNIT = 1e-3
"""The innermost pieces differ in cost by less than the solver would notice in the usual unit."""
_DEAREST = 1e5
"""In units of the price scale."""
_AT_BOUND = 1e-7


@dataclass(frozen=True)
class Square:
    """A cost of `weight * (row @ x - origin)**2`, whose slope stops growing at `steepest`."""

    row: Floats
    weight: float
    origin: float = 0.0
    steepest: float = np.inf


def squares_of(rows: Floats, form: Floats) -> list[Square]:
    """The cost `y @ form @ y` of `y = rows @ x`, along the form's eigenvectors."""
    weights, directions = np.linalg.eigh(form)
    return [Square(directions[:, n] @ rows, weights[n]) for n in np.flatnonzero(weights > 1e-9 * weights.max())]


@dataclass(frozen=True)
class Losses:
    """Liu's eq. 4: `lost @ x` must be `f @ matrix @ f + linear @ f + constant`, with `f = fed @ x`."""

    lost: Floats
    fed: Floats
    matrix: Floats
    linear: Floats
    constant: float

    def tangent(self, x: Floats) -> tuple[Floats, float]:
        """A row and what it equals, true near `x`. Its slopes give the penalty factors of eq. 47 and 48."""
        fed = self.fed @ x
        row = self.lost - (2 * self.matrix @ fed + self.linear) @ self.fed
        return row, self.constant - float(fed @ self.matrix @ fed)


@dataclass(frozen=True)
class Optimum:
    """The answer, with its prices in money."""

    x: Floats
    duals: Floats
    """By row, the cost of a unit more on its right-hand side."""
    slopes: Floats
    """By square, its marginal cost."""
    pieces: solver.Arrays
    """The last linear program. Its columns begin with those of `x`."""
    columns: Floats


def minimise(
    arrays: solver.Arrays, squares: Sequence[Square], losses: Sequence[Losses], start: Floats, size: float
) -> Optimum:
    """`size` is about the largest that a square's argument can be. The answer is exact to `resolution(size)`."""
    width, height, own = len(arrays.cost), len(arrays.row_lower), len(squares)
    # The losses' curvature, at their price, turns the steps from one tangent to the next into Newton's.
    curved = [(n, square) for n, each in enumerate(losses) for square in squares_of(each.fed, each.matrix)]
    every = [*squares, *(square for _, square in curved)]
    rows = np.array([square.row for square in every]).reshape(-1, width)
    weights, origins, steepest = np.array([(s.weight, s.origin, s.steepest) for s in every]).reshape(-1, 3).T
    steepest, curvatures = steepest.clip(0, _DEAREST * arrays.unit)[:, None], weights[own:].copy()
    finest = resolution(size)
    knots = np.append(0.0, finest * _GROWTH ** np.arange(ceil(log(max(_FARTHEST * size / finest, 4), _GROWTH))))
    middles, widths = (knots[1:] + knots[:-1]) / 2, np.append(np.diff(knots)[:-1], np.inf)
    is_kink = np.isinf(weights)

    x, loss_prices = start, np.zeros(len(losses))
    program = _with_pieces(arrays, rows, widths, [each.lost for each in losses])
    highs = solver.load(program)
    pieces, tied = np.arange(width, len(program.cost)), np.arange(height, len(program.row_lower))
    for _ in range(_MOST_SOLVES):
        origins[own:] = rows[own:] @ x
        weights[own:] = curvatures * np.abs(loss_prices[[n for n, _ in curved]]).clip(1e-6 * arrays.unit)
        centres = np.where(is_kink, origins, rows @ x)
        smooth = np.where(is_kink, 0.0, weights)
        ahead, behind = ((centres - origins)[:, None] + side * middles for side in (1, -1))
        slopes = [(2 * weights[:, None] * at).clip(-steepest, steepest) for at in (ahead, -behind)]
        program.cost[pieces] = np.concatenate(slopes, axis=None)
        tangents = [each.tangent(x) for each in losses]
        program.row_lower[tied] = program.row_upper[tied] = np.append(centres, [value for _, value in tangents])
        highs.changeColsCost(len(pieces), pieces, program.cost[pieces] / program.unit)
        highs.changeRowsBounds(len(tied), tied, program.row_lower[tied], program.row_upper[tied])
        for place, (row, _) in zip(tied[len(every) :].tolist(), tangents, strict=True):
            for column in np.flatnonzero(row).tolist():
                highs.changeCoeff(place, column, row[column])
        solver.run(highs)
        solution = highs.getSolution()
        columns, duals = np.array(solution.col_value), program.unit * np.array(solution.row_dual)
        x, loss_prices = columns[:width], duals[height + len(every) :]
        # A move along a stretch where the slope does not change is a tie, which could go on for ever.
        was, now = ((2 * smooth * (at - origins)).clip(-steepest[:, 0], steepest[:, 0]) for at in (centres, rows @ x))
        if ((np.abs(rows @ x - centres) <= 1.5 * finest) | (np.abs(now - was) <= 1e-8 * program.unit)).all():
            break
    else:
        raise solver.SolveError(f"the quadratic costs did not settle in {_MOST_SOLVES} solves")
    if losses:
        program = replace(program, matrix=_with_pieces(arrays, rows, widths, [row for row, _ in tangents]).matrix)
    return Optimum(x, duals[:height], -duals[height : height + own], program, columns)


def resolution(size: float) -> float:
    return float(np.clip(1e-8 * size, 1e-6, 0.01))


def response(arrays: solver.Arrays, squares: Sequence[Square], x: Floats, outputs: Floats) -> Floats:
    """By how much each of `outputs @ x` rises with the price paid for each, while the same limits bind.

    For units with one output this is the sum of 1/(2a) over those off their limits, by which Liu's eq. 50 divides.
    """
    free = ~_at_a_bound(x, arrays.lower, arrays.upper)
    binding = arrays.matrix[np.flatnonzero(_at_a_bound(arrays.matrix @ x, arrays.row_lower, arrays.row_upper))]
    binding = binding.toarray()[:, free]
    # Shares of one stand beside thousands of kW, which would blur the rank.
    scales = 1 / np.abs(binding).max(axis=0, initial=1.0)
    binding = binding * scales
    binding /= np.abs(binding).max(axis=1, keepdims=True, initial=1e-300)
    moves = scales[:, None] * linalg.null_space(binding, rcond=1e-10)
    if not moves.size or not squares:
        return np.zeros((len(outputs), len(outputs)))
    roots = np.sqrt([2 * square.weight for square in squares])
    stiffness = roots[:, None] * np.array([square.row[free] for square in squares]) @ moves
    half: Floats = outputs[:, free] @ moves @ linalg.pinv(stiffness, atol=1e-6 * roots.min(), rtol=1e-12)
    return half @ half.T


def _at_a_bound(values: Floats, lower: Floats, upper: Floats) -> Flags:
    flags: Flags = np.minimum(values - lower, upper - values) <= _AT_BOUND + 1e-12 * np.abs(values)
    return flags | (lower == upper)


def _with_pieces(arrays: solver.Arrays, rows: Floats, widths: Floats, tangents: list[Floats]) -> solver.Arrays:
    """Adds a row for each square, with its pieces ahead of the centre and behind it, and then one for each tangent."""
    added = np.vstack([rows, *tangents])
    count = len(rows) * len(widths)
    owners = len(arrays.row_lower) + np.arange(count) // len(widths)
    own = sparse.vstack([arrays.matrix, sparse.csr_array(added)], format="coo")
    values = np.concatenate([own.data, -np.ones(count), np.ones(count)])
    places = np.concatenate([own.row, owners, owners]), np.append(own.col, own.shape[1] + np.arange(2 * count))
    matrix: Any = sparse.csr_array((values, places), shape=(own.shape[0], own.shape[1] + 2 * count))
    return solver.Arrays(
        np.append(arrays.cost, np.zeros(2 * count)),
        np.append(arrays.lower, np.zeros(2 * count)),
        np.append(arrays.upper, np.tile(widths, 2 * len(rows))),
        matrix,
        np.append(arrays.row_lower, np.zeros(len(added))),
        np.append(arrays.row_upper, np.zeros(len(added))),
        _FINER_UNIT * arrays.unit,
    )
