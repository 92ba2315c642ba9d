"""Chooses how to hold a matrix that is multiplied at every solve."""

from typing import Any

from scipy import sparse

_DENSE_UP_TO = 20_000


def fastest(matrix: Any) -> Any:
    """A sparse product has a fixed overhead that a small dense one is well within."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE_UP_TO else sparse.csr_array(matrix)
