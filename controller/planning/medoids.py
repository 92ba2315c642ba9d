"""Scenario reduction by K-medoids (Peng's section 2). Each that is kept is a real one, not a mean of several."""

import numpy as np
from scipy.spatial.distance import cdist

from twin.base.arrays import Floats, Ints


def reduce(points: Floats, count: int) -> tuple[Ints, Floats]:
    """Which of these equally likely points stand for all, and the probability of those nearest to each."""
    if len(points) <= count:
        return np.arange(len(points)), np.full(len(points), 1 / len(points))
    distances = cdist(points, points)
    medoids, nearest = list[int](), np.full(len(points), distances.max() + 1)
    while len(medoids) < count and nearest.any():  # each in turn the one that brings the rest closest
        medoids.append(int(np.minimum(distances, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distances[medoids[-1]])
    for _ in range(100):
        owners = distances[medoids].argmin(axis=0)
        clusters = [np.flatnonzero(owners == place) for place in range(len(medoids))]
        centres = [int(members[distances[np.ix_(members, members)].sum(axis=1).argmin()]) for members in clusters]
        if centres == medoids:
            break
        medoids = centres
    return np.array(medoids), np.array([len(members) for members in clusters]) / len(points)
