"""What has just happened, as a Markov chain: a bin of the fast error, and a bin of its running mean, the slow error.

A fast bin is a band of quantiles among the past errors at that time on that kind of day. So no distribution is assumed,
and the top bin holds what the site has really done.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from controller.forecasting.errors import running_mean
from twin.base.arrays import Floats, Ints
from twin.base.calendar import HOUR


@dataclass(frozen=True)
class ChainSettings:
    fast: tuple[float, ...]
    """The quantiles at which one bin ends and the next begins. They are close in the tails, where the money is."""
    slow: tuple[float, ...]
    half_life: int
    """Of the slow error, in seconds."""
    pool: int
    """How many seconds on each side of a time of day its errors are pooled from."""
    shares_tail: bool = False
    """Whether an error that was rare at one time of day is expected at the others too, scaled to their spread."""

    @property
    def scores(self) -> Floats:
        """The normal score of each fast bin's middle, which is what the slow error is the running mean of."""
        edges = np.array([0, *self.fast, 1])
        return ndtri((edges[1:] + edges[:-1]) / 2)


PRICE_CHAIN = ChainSettings(
    fast=(0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997),
    slow=(0.05, 0.2, 0.5, 0.8, 0.93, 0.98),
    half_life=3 * HOUR // 2,
    pool=2 * HOUR,
)
POWER_CHAIN = ChainSettings((0.1, 0.3, 0.5, 0.7, 0.85, 0.94, 0.985), (0.25, 0.7), half_life=12 * HOUR, pool=HOUR // 2)
PEAK_CHAIN = ChainSettings(POWER_CHAIN.fast, (0.3, 0.7, 0.9), half_life=4 * HOUR, pool=HOUR, shares_tail=True)
"""For loads under a peak charge, where a few high hours in a row empty the store and decide the month."""
POOLS_IN_A_WIDTH = 6
"""Wide pools overlap almost wholly, so neighbouring times of day share one."""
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
    slow_centres: Floats
    """The median slow error of each slow bin."""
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
    errors: Floats, seen: Floats, groups: Ints, group_shape: tuple[int, int], settings: ChainSettings, seconds: int
) -> Chain:
    """`errors` are past stages of `seconds` by series, and `seen` the fast error of each, or NaN. Its `groups` number
    the kinds of day by times of day. Edges come out by group."""
    known, quantiles = np.flatnonzero(~np.isnan(seen)), np.array([0, *settings.fast, 1])
    order = known[np.argsort(seen[known], kind="stable")]
    ordered = np.column_stack([seen, errors])[order]
    pools, of_group = _pools(groups[order], group_shape, settings.pool // seconds)
    edges, means = (np.array(each) for each in zip(*(_binned(ordered[pool], quantiles) for pool in pools), strict=True))
    if settings.shares_tail:
        edges, means = _with_shared_tail(ordered, pools, of_group[groups[order]], quantiles, edges, means)
    edges, fast = edges[of_group], _bins(edges[of_group[groups]], seen)
    smoothing = 1 - 0.5 ** (seconds / settings.half_life)
    slow = running_mean(np.where(np.isnan(seen), 0.0, settings.scores[fast]), smoothing)
    bounds = np.array([0, *settings.slow, 1])
    slow_edges, centres = (np.quantile(slow[known], each) for each in (bounds[1:-1], (bounds[1:] + bounds[:-1]) / 2))
    states = np.where(np.isnan(seen), -1, fast * len(centres) + np.searchsorted(slow_edges, slow))
    transitions = _transitions(states, len(quantiles) - 1, len(centres), np.diff(quantiles))
    finder = ErrorStates(edges, settings.scores, slow_edges, centres, smoothing)
    return Chain(finder, transitions, means[of_group, :, 1:], float(slow[-1]))


def _pools(groups: Ints, group_shape: tuple[int, int], width: int) -> tuple[list[Ints], Ints]:
    """The places in `groups` that each pool takes in, from `width` times of day on each side, and each group's pool."""
    (kind_count, slot_count), stride = group_shape, max(width // POOLS_IN_A_WIDTH, 1)
    kinds, slots = np.divmod(groups, slot_count)
    is_used, pools = np.bincount(slots, minlength=slot_count) > 0, []
    for first in range(0, slot_count, stride):
        distance = np.abs(
            (np.arange(slot_count) - first - stride // 2 + slot_count // 2) % slot_count - slot_count // 2
        )
        near = np.flatnonzero((distance <= max(width, distance[is_used].min()))[slots])
        for kind in range(kind_count):
            # Too few days of this kind: Saturdays and Sundays stand in for each other, and then any day does.
            choices = (near[kinds[near] == kind], near[(kinds[near] > 0) == (kind > 0)])
            pools.append(next((each for each in choices if len(each) >= min(FEWEST_IN_A_POOL, 2 * width + 1)), near))
    return pools, (np.arange(slot_count) // stride * kind_count + np.arange(kind_count)[:, None]).ravel()


def _binned(ordered: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """For rows in the order of their first column: that column's edges, and every column's mean in each bin."""
    ranks = quantiles * len(ordered)
    whole = np.minimum(ranks.astype(int), len(ordered) - 1)
    sums = np.cumsum(ordered, axis=0)[whole] + (ranks - whole - 1)[:, None] * ordered[whole]
    edges = np.interp(ranks[1:-1] - 0.5, np.arange(len(ordered)), ordered[:, 0])
    return edges, np.diff(sums, axis=0) / np.diff(ranks)[:, None]


def _with_shared_tail(
    ordered: Floats, pools: list[Ints], of_row: Ints, quantiles: Floats, edges: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Raises each pool's bins to those of all pools' standardised errors, where these are higher. Eight weeks give a
    pool few values, so its own tail is often too thin. No bin passes the highest error that its pool has seen."""
    centres = np.array([ordered[pool].mean(axis=0) for pool in pools])
    spreads = np.array([[ordered[pool, 0].std() + 1e-12] for pool in pools])
    highest = (ordered[[pool[-1] for pool in pools], :1] - centres[:, :1]) / spreads
    scores = (ordered - centres[of_row]) / spreads[of_row]
    score_edges, score_means = _binned(scores[np.argsort(scores[:, 0], kind="stable")], quantiles)
    allowed = np.minimum(highest / np.maximum(score_means[:, 0], 1e-12), 1.0)
    shared = centres[:, None] + (spreads * allowed)[..., None] * score_means
    return (
        np.maximum(edges, centres[:, :1] + spreads * np.minimum(score_edges, highest)),
        np.where(shared[..., :1] > means[..., :1], shared, means),
    )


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
