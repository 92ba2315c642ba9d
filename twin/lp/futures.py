"""The forms in which a program can be told what its final states add to all later cost."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from twin.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of some levels of each state."""

    axes: tuple[Floats, ...]
    """Rising levels, for each of the site's states in order."""

    @cached_property
    def points(self) -> Floats:
        """Points by states."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))

    @cached_property
    def edges(self) -> tuple[Ints, Ints, Floats, list[slice]]:
        """Neighbouring points, axis by axis: the lower, the upper, their distance, and each axis's pairs."""
        places = np.arange(len(self.points)).reshape([len(levels) for levels in self.axes])
        lower, upper = ([np.delete(places, end, axis).ravel() for axis in range(places.ndim)] for end in (-1, 0))
        by_axis = [slice(*ends) for ends in pairwise(accumulate(map(len, lower), initial=0))]
        first, second = np.concatenate(lower), np.concatenate(upper)
        return first, second, (self.points[second] - self.points[first]).sum(axis=1), by_axis


@dataclass(slots=True)
class Surface:
    """A joint value of the states: the lower convex hull of costs on a grid. Only the costs change between solves."""

    grid: Grid
    costs: Floats
    """At each point. Then, for each state, the cost of a unit above the grid; then that of a unit below it."""

    @classmethod
    def of(cls, grid: Grid, costs: Floats) -> "Surface":
        """`costs` has an axis for each state. Beyond the grid it goes on at its steepest, which keeps it convex."""
        flat, (lower, upper, distances, by_axis) = costs.ravel(), grid.edges
        slopes, above, below = (flat[upper] - flat[lower]) / distances, [], []
        for pairs in by_axis:
            along = slopes[pairs]
            above.append(along.item(along.argmax()))  # on so few numbers, `max` takes twice as long
            below.append(-along.item(along.argmin()))
        return cls(grid, np.concatenate((flat, above + below)))


@dataclass(frozen=True, slots=True)
class Planes:
    """A joint value of the states: the highest of some planes."""

    cuts: Floats
    """Each an intercept, and then its slopes."""


@dataclass(frozen=True, slots=True)
class Pieces:
    """A value for each state alone, in linear pieces of any width. Both arrays have a row for each state."""

    breakpoints: Floats
    slopes: Floats
    """Below the first breakpoint, and then above each."""


Future = Floats | Surface | Planes | Pieces
"""A plain array is states by segments: the slopes of a value for each state alone (Pan's eq. 35-36)."""
