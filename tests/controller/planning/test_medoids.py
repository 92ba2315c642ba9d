from itertools import combinations

import numpy as np
import pytest

from controller.planning.medoids import reduce


def test_each_cluster_is_stood_for_by_its_middle_member():
    kept, probabilities = reduce(np.array([[0], [1], [2], [10], [11], [12], [13], [14], [50], [1.5], [0.5]]), 3)
    assert dict(zip(kept.tolist(), (11 * probabilities).round(9).tolist(), strict=True)) == {1: 5, 5: 5, 8: 1}


def test_it_is_near_the_best_of_all_choices():
    points = np.random.default_rng(0).normal(size=(16, 3))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    best = min(distances[list(choice)].min(axis=0).sum() for choice in combinations(range(16), 4))
    assert distances[reduce(points, 4)[0]].min(axis=0).sum() == pytest.approx(best, rel=0.05)


def test_equal_points_become_one():
    assert [list(part) for part in reduce(np.ones((5, 2)), 3)] == [[0], [1.0]]
