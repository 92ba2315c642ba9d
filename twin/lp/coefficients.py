"""Keeps up to date the few matrix coefficients that follow an input, as an efficiency may."""

from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.lp.products import fastest
from twin.lp.stage import Stage


class Coefficients:
    """Writes the input-dependent entries of the matrix into the solver before a solve."""

    def __init__(self, stage: Stage, nodes: int, matrix: Any) -> None:
        """`matrix` is the laid-out one, in compressed rows. It is changed in place along with the solver's."""
        self._base, self._gain, self._matrix = stage.coefficients.base, fastest(stage.coefficients.gain), matrix
        self._entries = (np.arange(nodes)[:, None, None] * stage.matrix.shape + stage.entries).reshape(-1, 2)
        matrix.sort_indices()
        keys = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)) * matrix.shape[1] + matrix.indices
        self._places = np.searchsorted(keys, self._entries @ [matrix.shape[1], 1])

    def set(self, inputs: Floats, highs: Any) -> None:
        values = (inputs @ self._gain + self._base).ravel()
        changed = values != self._matrix.data[self._places]
        self._matrix.data[self._places] = values
        for (row, column), value in zip(self._entries[changed].tolist(), values[changed].tolist(), strict=True):
            highs.changeCoeff(row, column, value)
