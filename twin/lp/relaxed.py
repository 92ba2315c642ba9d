"""What the answer of a linear program says to a learner, with binaries and `complementarity` relaxed."""

from functools import cached_property
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.lp.layout import Layout
from twin.lp.stage import Stage


class Relaxed:
    """Each part is worked out when it is asked for, which must be before the program is set again."""

    def __init__(self, stage: Stage, layout: Layout, nodes: int, solution: Any) -> None:
        self._stage, self._layout, self._nodes, self._solution = stage, layout, nodes, solution

    @property
    def slopes(self) -> Floats:
        """By root, what a unit more of each incoming state adds to the cost."""
        return self._duals[self._layout.incoming] * self._stage.hours

    @property
    def reports(self) -> Floats:
        """By node, the fields of `Stage.reported`."""
        return (self._stage.reports @ self._by_node(self.x).T).T

    @property
    def levels(self) -> Floats:
        """By node, the states at the interval's end."""
        return self._by_node(self.x)[:, self._stage.after[: len(self._stage.site.states)]]

    @property
    def costs(self) -> Floats:
        """By node, the interval's cost, with the penalties of any soft limit that it breaks."""
        return (self._by_node(self._layout.arrays.cost) * self._by_node(self.x)).sum(axis=1) * self._stage.hours

    @property
    def futures(self) -> Floats:
        """By leaf, the value of its final states by the slopes, relative to all states at their lowest."""
        pieces = self._layout.segments
        return (self._layout.arrays.cost[pieces] * self.x[pieces]).sum(axis=(1, 2)) * self._stage.hours

    @property
    def sensitivities(self) -> Floats:
        """By node, what a unit more of each input adds to the cost of an hour."""
        stage, duals = self._stage, self._by_node(self._duals)
        bounds = np.minimum(duals, 0) @ stage.upper.gain.T + np.maximum(duals, 0) @ stage.lower.gain.T
        return self._by_node(self.x) @ stage.cost.gain.T + bounds

    @cached_property
    def x(self) -> Floats:
        return np.array(self._solution.col_value)

    @cached_property
    def _duals(self) -> Floats:
        return np.array(self._solution.col_dual) * self._layout.arrays.unit

    def _by_node(self, columns: Floats) -> Floats:
        return columns[: self._nodes * self._stage.width].reshape(self._nodes, -1)
