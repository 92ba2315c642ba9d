"""The backward sweep: from the last stage to the first, solve at states spread over each range, average the duals in
each segment, and make them monotone."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from math import ceil
from typing import NamedTuple

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.learner import Learner
from controller.learning.monotone import rising
from controller.learning.risk import risk_weights
from controller.learning.slopes import ByErrorState, shares_between
from twin.base.arrays import Flags, Floats, Ints
from twin.base.calendar import DAY, HOUR
from twin.modeling.parts import State
from twin.site.policy_options import SlopesOptions

_GOLDEN = (5**0.5 - 1) / 2
_DRIFT = 0.0731
FEWEST_IN_A_LEVEL = 5


@dataclass(frozen=True)
class _Probes:
    """Where the points of one stage lie. Both arrays are points by states."""

    spread: Flags
    """Whether the point spreads this state over its range, and so measures its slope. If not, it follows a plan."""
    ranks: Ints

    @classmethod
    def of(cls, states: list[State], is_learnt: tuple[bool, ...], samples: int) -> "_Probes":
        """Stores share their points, as a Latin hypercube. Other states are probed one at a time, while the rest follow
        a plan: their extremes are infeasible, and would distort every slope."""
        stores = [place for place, state in enumerate(states) if state.is_storage]
        groups = [(stores, samples)] if stores else []
        for place, state in enumerate(states):
            if not state.is_storage and is_learnt[place]:
                groups.append(([place], min(2 * (state.segments or samples), -(-samples // 2))))
        spread = np.zeros((sum(count for _, count in groups), len(states)), dtype=bool)
        ranks, first = np.zeros(spread.shape, dtype=np.int64), 0
        for members, count in groups:
            for nth, place in enumerate(members):
                spread[first : first + count, place] = True
                scatter = np.arange(count) * np.sqrt(4 * nth - 2) % 1 if nth else np.arange(count)  # never rational
                ranks[first : first + count, place] = np.argsort(np.argsort(scatter))
            first += count
        return cls(spread, ranks)


class _Stage(NamedTuple):
    t: int
    plans: Floats
    pools: list[Ints]
    """The scenarios that may lead into it, for each level of stress."""
    future: Floats
    centres: Floats


class Sweep(Learner):
    passes = 1
    judged_every = 1
    patience = 1

    def __init__(self, horizon: Horizon, options: SlopesOptions, seed: int, warm: Floats | None = None) -> None:
        super().__init__(horizon, options, seed, warm)
        self._states = list(horizon.stage.site.states.values())
        self._is_learnt = horizon.is_learnt
        self._probes = cache(partial(_Probes.of, self._states, self._is_learnt))
        self._pieces = [min(state.segments or options.segments, options.segments) for state in self._states]
        self._done = 0
        self._phase = self.rng.uniform()
        # Only the stages before the next training but one, or else of the first day, decide. Later ones need less care.
        self._near = int((2 * options.retrain_every if options.retrain else DAY) / HOUR / horizon.stage.hours)
        self._levels = min(options.stress_levels, horizon.scenarios // FEWEST_IN_A_LEVEL) if options.retrain else 1
        if self._levels < 2 or not _persists(horizon.error_state):
            self._levels = 1

    def improve(self) -> None:
        site = self.horizon.stage.site
        # Water in pipes is worth most where the policy keeps it, which a first half of the samples finds out.
        rounds = 2 if any(network.states() for network in site.networks.values()) else 1
        for _ in range(rounds):
            self._sweep(-(-self.options.samples // rounds))

    def _sweep(self, samples: int) -> None:
        horizon, levels = self.horizon, self._levels
        plans = self.follow().levels if self._done or self.is_warm else horizon.plans
        if all(state.is_storage for state in compress(self._states, self._is_learnt)):
            # over short stages, a store's sampling errors average out
            samples = ceil(samples * horizon.stage.hours**0.5)
        slopes = np.empty((horizon.stages + 1, levels, *self.slopes.shape[1:]))
        slopes[-1] = horizon.terminal_value
        centres = np.tile(np.arange(levels, dtype=float), (horizon.stages + 1, 1))
        for t in reversed(range(horizon.stages)):
            pools = [np.arange(horizon.scenarios)]
            if levels > 1 and 0 < t <= self._near:
                pools = np.array_split(np.argsort(horizon.error_state[:, t - 1], kind="stable"), levels)
                centres[t] = [horizon.error_state[pool, t - 1].mean() for pool in pools]
            reach = self.sampler.reach(t)
            count = samples if t <= self._near else -(-samples // 2)
            slopes[t] = self._measure(_Stage(t, plans[:, t], pools, slopes[reach], centres[reach]), count)
            if horizon.stated is not None:
                np.copyto(slopes[t], horizon.stated[t, :, None], where=~np.isnan(horizon.stated[t, :, None]))

        self._done += 1
        if levels > 1:
            kept = slice(min(self._near, horizon.stages) + 1)
            earlier = slopes[kept] if self.by_error_state is None else self.by_error_state.values
            values = np.maximum.accumulate(earlier + (slopes[kept] - earlier) / self._done, axis=-1)
            self.by_error_state = ByErrorState(horizon.stage.input_names, horizon.error_weights, centres[kept], values)
        self.slopes = np.maximum.accumulate(self.slopes + (slopes.mean(axis=1) - self.slopes) / self._done, axis=-1)

    def _measure(self, stage: _Stage, samples: int) -> Floats:
        """The slopes at the start of a stage, for each pool of scenarios that may lead into it."""
        # With risk, each point is solved for every scenario. Fewer will do, as long as each segment still gets one.
        if self.risk is not None and ((few := self._probes(-(-samples // 4))).spread.sum(axis=0) >= self._pieces).all():
            return self._weighed(stage, few)[0]
        probes = self._probes(samples)
        slopes = self._fitted(probes, self.sampler.slopes(stage.t, *self._samples(stage, probes, 1)))
        if self.risk is None:
            return slopes
        # Fewer still would blur the steep ends of the slopes, at a greater cost than risk can save. So they only
        # measure what risk adds to the mean, and the blur cancels.
        weighed, mean = self._weighed(stage, self._probes(-(-samples // 8)))
        return np.apply_along_axis(rising, -1, slopes + weighed - mean)

    def _weighed(self, stage: _Stage, probes: _Probes) -> tuple[Floats, Floats]:
        """The slopes of the risk measure, and those of the mean at the same points."""
        draws = max(map(len, stage.pools))
        outcomes = self.sampler.outcomes(stage.t, *self._samples(stage, probes, draws))
        weights = risk_weights(outcomes.totals.reshape(-1, draws), self.risk)
        duals = outcomes.slopes.reshape(len(weights), draws, -1)
        return self._fitted(probes, np.einsum("pd,pds->ps", weights, duals)), self._fitted(probes, duals.mean(axis=1))

    def _samples(self, stage: _Stage, probes: _Probes, draws: int) -> tuple[Ints, Floats, Floats]:
        """For each pool, point and draw: the scenario, the levels, and the slopes that the stage is solved against."""
        t, plans, pools, future, centres = stage
        horizon, turn = self.horizon, t + self._done * self.horizon.stages
        nodes = np.arange(len(probes.spread))
        # The points drift, or a store that moves less than a segment in a stage would never see its neighbours' slopes.
        shares = (probes.ranks + 0.01 + 0.98 * (turn * _GOLDEN % 1)) / np.maximum(probes.spread.sum(axis=0), 1)
        points = np.where(probes.spread, horizon.bottoms + horizon.spans * shares, plans[nodes // 2 % len(plans)])

        # Neighbouring points get scenarios from all over the order of stress, so each segment sees a fair mix. A point
        # keeps about its place in that order from stage to stage, which keeps the solver warm.
        ordered = [pool[np.argsort(horizon.error_state[pool, t], kind="stable")] for pool in pools]
        places = (nodes * _GOLDEN + turn * _DRIFT + self._phase)[:, None] % 1
        places = (places + np.arange(draws)) / draws
        scenarios = np.concatenate([pool[(places * len(pool)).astype(int)] for pool in ordered], axis=None)
        levels = np.tile(np.repeat(points, draws, axis=0), (len(pools), 1))
        error_state = horizon.error_state[scenarios, self.sampler.reach(t) - 1]
        return scenarios, levels, np.einsum("nl,lsm->nsm", shares_between(centres, error_state), future)

    def _fitted(self, probes: _Probes, duals: Floats) -> Floats:
        """Pools by states by segments."""
        return np.array([self._fit(probes, own) for own in duals.reshape(-1, *probes.spread.shape)])

    def _fit(self, probes: _Probes, duals: Floats) -> Floats:
        segments = self.options.segments
        fitted = np.zeros((len(self._states), segments))
        for place, pieces in compress(enumerate(self._pieces), self._is_learnt):
            own = np.flatnonzero(probes.spread[:, place])
            values = rising(duals[own[np.argsort(probes.ranks[own, place])], place])
            means = np.repeat(values, pieces).reshape(pieces, -1).mean(axis=1)
            fitted[place] = means[np.arange(segments) * pieces // segments]
        return fitted


def _persists(error_state: Floats) -> bool:
    """Whether one stage's stress says anything about the next's."""
    errors = error_state - error_state.mean(axis=0)
    return bool(np.sum(errors[:, 1:] * errors[:, :-1]) > 0.3 * np.sum(errors**2) > 0)
