import numpy as np
import pytest

from twin.series.similar_days import frechet_distances, most_similar


def walks(last_one, last_other):
    """Every way to walk two curves from their first points to these, without going back."""
    if min(last_one, last_other) < 0:
        return []
    here = (last_one, last_other)
    if here == (0, 0):
        return [[here]]
    return [[*walk, here] for a, b in ((1, 0), (0, 1), (1, 1)) for walk in walks(last_one - a, last_other - b)]


def test_frechet_distances_by_hand():
    line = np.array([[0.0, 0], [1, 0], [2, 0]])
    # Itself; shifted by (3, 4); walked backwards; with a spike in the middle.
    others = np.array([line, line + np.array([3, 4]), line[::-1], [[0, 0], [1, 7], [2, 0]]])
    assert frechet_distances(line, others) == pytest.approx([0, 5, 2, 7])


@pytest.mark.parametrize(("length", "other_length"), [(1, 1), (1, 4), (5, 3), (4, 5)])
def test_the_frechet_distance_is_the_shortest_leash_of_all_walks(length, other_length):
    rng = np.random.default_rng(length)
    curve, others = rng.normal(size=(length, 3)), rng.normal(size=(4, other_length, 3))
    every = walks(length - 1, other_length - 1)
    leashes = [min(max(np.linalg.norm(curve[a] - other[b]) for a, b in walk) for walk in every) for other in others]
    assert frechet_distances(curve, others) == pytest.approx(leashes)


def test_days_are_ranked_by_the_product_of_their_distances():
    def steady(*levels):
        return np.array(levels)[:, None, None] * np.ones((24, 1))

    # The products are 0.09, 0.05 and 0.16. By their sums the first day would lead.
    past = [steady(0.3, 0.05, 0.4), steady(0.3, 1.0, 0.4)]
    assert most_similar([np.zeros((24, 1))] * 2, past, 2).tolist() == [1, 0]


def test_a_gust_an_hour_late_is_nearer_than_none():
    gust, late, none = np.eye(24)[10], np.eye(24)[11], np.zeros(24)
    assert most_similar([gust[:, None]], [np.array([none, late])[..., None]], 1).tolist() == [1]
