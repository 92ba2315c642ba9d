"""What has just happened, as a Markov chain: a bin of the fast error, and a bin of its running mean, the slow error.

A fast bin is a band of quantiles among the past errors at that time on that kind of day. So no distribution is assumed,
and the top bin holds what the site has really done.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from controller.forecasting.errors import running_mean
from twin.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Bins:
    """The quantiles at which one bin ends and the next begins. They are close in the tails, where the money is."""

    fast: tuple[float, ...]
    slow: tuple[float, ...]

    @property
    def scores(self) -> Floats:
        """The normal score of each fast bin's middle, which is what the slow error is the running mean of."""
        edges = np.array([0, *self.fast, 1])
        return ndtri((edges[1:] + edges[:-1]) / 2)


PRICE_BINS = Bins((0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997), (0.1, 0.35, 0.7, 0.92))
POWER_BINS = Bins((0.1, 0.3, 0.5, 0.7, 0.85, 0.94, 0.985), (0.25, 0.7))
FEWEST_IN_A_POOL = 12
PRIOR_TRANSITIONS = 5.0
"""The transitions of a fast bin, whatever the slow one, count as this many of each state's own."""


@dataclass(frozen=True)
class ErrorStates:
    """Finds the chain's state at each stage. The fast error is a weighted sum of the series' errors."""

    edges: Floats
    """By stage, the fast errors between one bin and the next."""
    scores: Floats
    slow_edges: Floats
    smoothing: float
    """The weight of a new score in the slow error, for each stage."""


@dataclass(frozen=True)
class Chain:
    states: ErrorStates
    transitions: Floats
    """States by states, where a state is a fast bin and then a slow one."""
    errors: Floats
    """Each series' mean error, by group and fast bin."""
    slow: float
    """The slow error at the end of the history."""


def fit_chain(
    errors: Floats, seen: Floats, groups: Ints, group_shape: tuple[int, int], width: int, bins: Bins, smoothing: float
) -> Chain:
    """`errors` are past stages by series, and `seen` the fast error of each, or NaN. Its `groups` number the kinds of
    day by times of day. A group's pool takes in `width` times of day on each side. Edges come out by group."""
    count, known = len(bins.fast) + 1, np.flatnonzero(~np.isnan(seen))
    order = known[np.argsort(seen[known], kind="stable")]
    kinds, slots = np.divmod(groups[order], group_shape[1])
    quantiles = np.array([0, *bins.fast, 1])
    edges, means = np.zeros((np.prod(group_shape), count - 1)), np.zeros((np.prod(group_shape), count, errors.shape[1]))
    for slot in range(group_shape[1]):
        distance = np.abs((slots - slot + group_shape[1] // 2) % group_shape[1] - group_shape[1] // 2)
        near = np.flatnonzero(distance <= max(width, distance.min()))
        for kind in range(group_shape[0]):
            # Too few days of this kind: Saturdays and Sundays stand in for each other, and then any day does.
            choices = (near[kinds[near] == kind], near[(kinds[near] > 0) == (kind > 0)])
            pool = order[next((each for each in choices if len(each) >= min(FEWEST_IN_A_POOL, 2 * width + 1)), near)]
            ranks, group = quantiles * len(pool), kind * group_shape[1] + slot
            edges[group] = np.interp(ranks[1:-1] - 0.5, np.arange(len(pool)), seen[pool])
            whole = np.minimum(ranks.astype(int), len(pool) - 1)
            sums = (np.cumsum(errors[pool], axis=0) - errors[pool])[whole] + (ranks - whole)[:, None] * errors[
                pool[whole]
            ]
            means[group] = np.diff(sums, axis=0) / np.diff(ranks)[:, None]
    fast = _bins(edges[groups], seen)
    slow = running_mean(np.where(np.isnan(seen), 0.0, bins.scores[fast]), smoothing)
    slow_edges = np.quantile(slow[known], bins.slow)
    states = np.where(np.isnan(seen), -1, fast * (len(slow_edges) + 1) + np.searchsorted(slow_edges, slow))
    transitions = _transitions(states, count, len(slow_edges) + 1, np.diff(quantiles))
    return Chain(ErrorStates(edges, bins.scores, slow_edges, smoothing), transitions, means, float(slow[-1]))


def _bins(edges: Floats, errors: Floats) -> Ints:
    """An error that equals several edges, as a PV's does at night, takes the middle one of their bins."""
    beside = errors[..., None]
    return ((edges < beside - 1e-12).sum(axis=-1) + (edges <= beside + 1e-12).sum(axis=-1)) // 2


def _transitions(states: Ints, fast: int, slow: int, shares: Floats) -> Floats:
    size, is_pair = fast * slow, (states[:-1] >= 0) & (states[1:] >= 0)
    counts = np.bincount((size * states[:-1] + states[1:])[is_pair], minlength=size**2).reshape(fast, slow, fast, slow)
    by_fast = counts.sum(axis=(1, 3)) + shares
    prior = (by_fast / by_fast.sum(axis=1, keepdims=True))[:, None, :, None] * np.eye(slow)[None, :, None, :]
    weights = (counts + PRIOR_TRANSITIONS * prior).reshape(size, size)
    return weights / weights.sum(axis=1, keepdims=True)


def stationary(transitions: Floats) -> Floats:
    """About how often the chain is in each state."""
    shares: Floats = np.linalg.matrix_power(transitions, 512).mean(axis=0)
    return shares
