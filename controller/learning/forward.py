"""The papers' learners. Both follow their own slopes forward through sampled days, observe slopes at the states that
they meet, smooth those in, and project back onto a convex function."""

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.learner import Learner
from controller.learning.monotone import overwritten, rising
from controller.learning.risk import risk_weights
from twin.base.arrays import Flags, Floats, Ints
from twin.site.policy_options import SlopesOptions


class ForwardLearner(Learner):
    patience = 10

    def __init__(self, horizon: Horizon, options: SlopesOptions, seed: int, warm: Floats | None = None) -> None:
        super().__init__(horizon, options, seed, warm)
        if warm is None and (initial := options.initial_slopes):
            self.slopes[:-1] = initial.first + initial.step * np.arange(options.segments)
        # Counted by segment, not by pass, or one that is first met late would hardly move. A warm one has been met.
        self._visits = np.full(self.slopes.shape, 2.0 * self.is_warm)
        self._width = horizon.spans / options.segments

    def _draw(self, count: int) -> Ints:
        """Gives the sampler the scenarios of one pass. Past days cannot be drawn afresh, so they are dealt out."""
        if self.horizon.source is None:
            return np.resize(self.rng.permutation(self.horizon.scenarios), count)
        self.sampler.horizon = self.horizon.redrawn(count, int(self.rng.integers(2**63)), self.options.lookahead)
        return np.arange(count)

    def _project(self, t: int, is_new: Flags) -> None:
        """`is_new` is states by segments."""
        slopes = self.slopes[t]
        for state in np.flatnonzero((np.diff(slopes) < 0).any(axis=1)):
            if self.options.projection == "overwrite":
                slopes[state] = overwritten(slopes[state], is_new[state])
            else:  # a segment that was never met holds no knowledge, so it gives way to those that were
                slopes[state] = rising(slopes[state], np.where(self._visits[t, state], 1.0, 1e-6))


class Spar(ForwardLearner):
    """Li's Algorithm 1: one scenario a pass, with McClain's step size."""

    passes = 2000
    judged_every = 20
    FIRST_STEP, LAST_STEP = 0.9, 0.2

    def improve(self) -> None:
        horizon, segments, scenario = self.horizon, self.options.segments, self._draw(1)
        levels, states = horizon.start, np.arange(len(horizon.start))
        for t in range(horizon.stages):
            # The answer often sits on a breakpoint, so the segment on each side of the nearest one is probed.
            nearest = np.round((levels - horizon.bottoms) / self._width).astype(np.int64)
            side = self.rng.integers(2, size=len(states))
            probed = np.clip([nearest - side, nearest - 1 + side], 0, segments - 1)
            probes = horizon.bottoms + self._width * (probed + self.rng.uniform(0.01, 0.99, probed.shape))
            future = self.slopes[self.sampler.reach(t)]
            outcomes = self.sampler.outcomes(t, scenario.repeat(3), np.vstack([probes, levels]), future)
            for segment, slope in zip(probed, outcomes.slopes[:2], strict=True):
                step = self.step_sizes(self._visits[t, states, segment])
                self.slopes[t, states, segment] += step * (slope - self.slopes[t, states, segment])  # eq. 51
                self._visits[t, states, segment] += 1
            self._project(t, (probed[..., None] == np.arange(segments)).any(axis=0))
            levels = outcomes.levels[-1]

    def step_sizes(self, visits: Floats) -> Floats:
        # Li's eq. 54, step' = step / (1 + step - last), solved for the nth step.
        return 1 / (1 / self.LAST_STEP + (1 / self.FIRST_STEP - 1 / self.LAST_STEP) * (1 - self.LAST_STEP) ** visits)


class Batch(ForwardLearner):
    """Pan's section 4.2: a batch of scenarios a pass, each on a trajectory of its own, weighted by the risk measure,
    with harmonic steps."""

    passes = 200
    judged_every = 4
    HARMONIC = 20

    def improve(self) -> None:
        horizon, scenarios = self.horizon, self._draw(self.options.batch)
        # The first decision may leave a store anywhere, so the trajectories start from all over its range.
        anywhere = horizon.bottoms + horizon.spans * self.rng.uniform(size=(len(scenarios), len(horizon.start)))
        levels = np.where([state.is_storage for state in horizon.stage.site.states.values()], anywhere, horizon.start)
        for t in range(horizon.stages):
            levels, segments = self._perturbed(levels)
            outcomes = self.sampler.outcomes(t, scenarios, levels, self.slopes[self.sampler.reach(t)])
            weights = len(scenarios) * risk_weights(self.surprises(t, levels, outcomes), self.risk)
            self._smooth(t, segments, outcomes.slopes, weights)
            levels = outcomes.levels

    def _perturbed(self, levels: Floats) -> tuple[Floats, Ints]:
        """The levels, each moved by up to half a segment, and the segments that they are then in (step 2.1). An answer
        often sits on a breakpoint, where a dual could belong to either side."""
        places = (levels - self.horizon.bottoms) / self._width + self.rng.uniform(-0.5, 0.5, levels.shape)
        places = np.clip(places, 0.01, self.options.segments - 0.01)
        return self.horizon.bottoms + self._width * places, places.astype(np.int64)

    def _smooth(self, t: int, segments: Ints, duals: Floats, weights: Floats) -> None:
        """Eq. 39-40, for each segment on the samples that lie in it."""
        slopes, visits = self.slopes[t], self._visits[t]
        met, sums = np.zeros((2, *slopes.shape))
        places = np.arange(len(slopes)), segments
        np.add.at(met, places, weights[:, None])
        np.add.at(sums, places, weights[:, None] * duals)
        is_new = met > 0
        # The harmonic step a / (a + passes), where a segment's past counts as visits / met passes like this one.
        slopes[is_new] += self.HARMONIC * (sums - met * slopes)[is_new] / (self.HARMONIC * met + visits)[is_new]
        visits += met
        self._project(t, is_new)
        # Segments that were never met follow their neighbours, or the policy would advance by only one in each pass.
        for own, is_known in zip(slopes, visits > 0, strict=True):
            own[:] = np.maximum.accumulate(np.interp(np.arange(len(own)), np.flatnonzero(is_known), own[is_known]))
