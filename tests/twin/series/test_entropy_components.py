import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel

from twin.series.entropy_components import EntropyComponents


def test_two_samples_by_hand():
    # The kernel is [[1, k], [k, 1]]. All entropy lies along (1, 1)/√2, whose eigenvalue is 1 + k.
    samples, k = np.array([[0.0], [1.0]]), np.exp(-0.5)
    components = EntropyComponents(samples, 1.0, 2)
    assert components.terms == pytest.approx([(1 + k) / 2, 0])
    assert abs(components(samples)[:, 0]) == pytest.approx([np.sqrt((1 + k) / 2)] * 2)
    assert abs(components(np.array([[0.5]]))[0, 0]) == pytest.approx(np.sqrt(2 / (1 + k)) * np.exp(-0.125))


def test_an_axis_with_a_large_eigenvalue_and_no_entropy_is_passed_over():
    # Mirrored samples: the second eigenvector is odd, so it sums to zero. The third is even, and does not.
    samples = np.linspace(-2, 2, 9)[:, None]
    mapped = EntropyComponents(samples, 1.0, 2)(samples)
    values = np.linalg.eigvalsh(rbf_kernel(samples, gamma=0.5))[::-1]
    assert (mapped**2).sum(axis=0) == pytest.approx(values[[0, 2]])


def test_the_components_are_those_of_the_whole_kernel_matrix():
    rng = np.random.default_rng(0)
    samples, new = rng.random((120, 3)), rng.random((5, 3))
    kernel = rbf_kernel(samples, gamma=1 / 8)
    values, vectors = np.linalg.eigh(kernel)
    best = np.argsort(-values * vectors.sum(axis=0) ** 2)[:5]
    expected = rbf_kernel(new, samples, gamma=1 / 8) @ vectors[:, best] / np.sqrt(values[best])
    assert abs(EntropyComponents(samples, 2.0, 5)(new)) == pytest.approx(abs(expected), abs=1e-6)
    assert EntropyComponents(samples, 2.0, 120).terms.sum() == pytest.approx(kernel.mean())
