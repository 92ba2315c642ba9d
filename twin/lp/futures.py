"""The forms in which a program can be told what its final states add to all later cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of some levels of each state."""

    axes: tuple[Floats, ...]
    """Rising levels, for each of the site's states in order."""

    @cached_property
    def points(self) -> Floats:
        """Points by states."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))


@dataclass(frozen=True, slots=True)
class Surface:
    """A joint value of the states: the lower convex hull of costs on a grid. Only the costs change between solves."""

    grid: Grid
    costs: Floats
    """At each point. Then, for each state, the cost of a unit above the grid; then that of a unit below it."""

    @classmethod
    def of(cls, grid: Grid, costs: Floats) -> "Surface":
        """`costs` has an axis for each state. Beyond the grid it goes on at its steepest, which keeps it convex."""
        above, below = [], []
        for axis, levels in enumerate(grid.axes):
            along = np.moveaxis(costs, axis, -1)
            slopes = (along[..., 1:] - along[..., :-1]) / (levels[1:] - levels[:-1])
            above.append(slopes.max())
            below.append(-slopes.min())
        return cls(grid, np.concatenate([costs.ravel(), above, below]))


@dataclass(frozen=True, slots=True)
class Planes:
    """A joint value of the states: the highest of some planes."""

    cuts: Floats
    """Each an intercept, and then its slopes."""


Future = Floats | Surface | Planes
"""A plain array is states by segments: the slopes of a value for each state alone (Pan's eq. 35-36)."""
