"""Finds the days whose weather ran most like a given day's: Liu's eq. A1 to A4."""

from collections.abc import Sequence

import numpy as np

from twin.base.arrays import Floats, Ints

_NEAREST = 1e-3
"""Distances count as at least this, or one element that matches exactly would outweigh all others."""


def frechet_distances(curve: Floats, others: Floats) -> Floats:
    """The discrete Fréchet distance from a curve, as points by coordinates, to each of a stack of curves."""
    squares = sum((curve[:, None, None, axis] - others[:, :, axis].T) ** 2 for axis in range(curve.shape[1]))
    gaps = np.asarray(squares)
    rows, columns, count = gaps.shape
    leash = np.full((rows + 1, columns + 1, count), np.inf)
    leash[0, 0] = 0.0
    for diagonal in range(rows + columns - 1):  # its cells depend only on the two diagonals before it
        row = np.arange(max(0, diagonal - columns + 1), min(rows, diagonal + 1))
        column = diagonal - row
        before = np.minimum(np.minimum(leash[row, column + 1], leash[row + 1, column]), leash[row, column])
        leash[row + 1, column + 1] = np.maximum(gaps[row, column], before)
    return np.sqrt(leash[-1, -1])


def most_similar(day: Sequence[Floats], past: Sequence[Floats], count: int) -> Ints:
    """The places of the nearest past days. Each weather element is hours by coordinates, scaled to a range of 1."""
    remoteness = np.zeros(len(past[0]))
    for element, earlier in zip(day, past, strict=True):
        remoteness += np.log(frechet_distances(_timed(element), _timed(earlier)).clip(_NEAREST))
    return np.argsort(remoteness, kind="stable")[:count]


def _timed(values: Floats) -> Floats:
    """Adds the time of day as a coordinate, from 0 to 1."""
    times = np.linspace(0, 1, values.shape[-2])[:, None]
    return np.concatenate([np.broadcast_to(times, (*values.shape[:-1], 1)), values], axis=-1)
