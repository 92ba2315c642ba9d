"""Kernel entropy component analysis: Liu's eq. A5 to A9."""

import numpy as np

from twin.base.arrays import Floats

_NEGLIGIBLE = 1e-9


class EntropyComponents:
    """The axes of a Gaussian kernel's feature space that carry most of the samples' quadratic Rényi entropy.

    Unlike principal components, they are not centred, and need not be those with the largest eigenvalues.
    """

    def __init__(self, samples: Floats, width: float, count: int) -> None:
        from scipy.linalg.lapack import dpstrf  # slow to import, and most sites never need it

        self._samples, self._width = samples, width
        # A smooth kernel has a low rank. Its pivoted Cholesky factor gives the same axes from a much smaller matrix.
        triangle, pivots, rank, _ = dpstrf(self._kernel(samples), tol=_NEGLIGIBLE, lower=True)
        factor = np.tril(triangle[:, :rank])[np.argsort(pivots)]
        values, rotation = np.linalg.eigh(factor.T @ factor)
        usable = values > _NEGLIGIBLE
        values, vectors = values[usable], factor @ rotation[:, usable] / np.sqrt(values[usable])
        terms = values * vectors.mean(axis=0) ** 2
        kept = np.argsort(-terms, kind="stable")[:count]
        self.terms = terms[kept]
        """What each axis adds to eq. A7."""
        self._axes = vectors[:, kept] / np.sqrt(values[kept])

    def __call__(self, points: Floats) -> Floats:
        """Points by components."""
        return self._kernel(points) @ self._axes

    def _kernel(self, points: Floats) -> Floats:
        squares = (points**2).sum(axis=1)[:, None] + (self._samples**2).sum(axis=1) - 2 * points @ self._samples.T
        return np.exp(-squares / (2 * self._width**2))
