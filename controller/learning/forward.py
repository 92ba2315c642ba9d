"""The papers' learners. Both follow their own slopes forward through sampled days, observe slopes at the states that
they meet, smooth those in, and project back onto a convex function. They differ in the batch and the step size."""

from abc import abstractmethod

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.learner import Learner
from controller.learning.monotone import rising
from controller.learning.risk import risk_weights
from twin.base.arrays import Floats, Ints
from twin.site.policy_options import SlopesOptions


class ForwardLearner(Learner):
    patience = 10

    def __init__(self, horizon: Horizon, options: SlopesOptions, seed: int, warm: Floats | None = None) -> None:
        super().__init__(horizon, options, seed, warm)
        # Counted by segment, not by pass, or one that is first met late would hardly move. A warm one has been met.
        self._visits = np.full(self.slopes.shape, 2 * self.is_warm, dtype=np.int64)

    @abstractmethod
    def draw(self) -> Ints:
        """The scenarios of one pass. It moves on along the first."""

    @abstractmethod
    def step_sizes(self, visits: Ints) -> Floats: ...

    def improve(self) -> None:
        horizon, segments, batch = self.horizon, self.options.segments, self.draw()
        width, states = horizon.spans / segments, np.arange(len(horizon.start))
        levels = horizon.start
        for t in range(horizon.stages):
            # The answer often sits on a breakpoint, so the segment on each side of the nearest one is probed.
            nearest = np.round((levels - horizon.bottoms) / width).astype(np.int64)
            side = self.rng.integers(2, size=len(states))
            probed = np.clip([nearest - side, nearest - 1 + side], 0, segments - 1)
            probes = horizon.bottoms + width * (probed + self.rng.uniform(0.01, 0.99, probed.shape))
            points = np.vstack([np.repeat(probes, len(batch), axis=0), levels])
            scenarios = np.concatenate([batch, batch, batch[:1]])
            outcomes = self.sampler.outcomes(t, scenarios, points, self.slopes[self.sampler.reach(t)])
            weights = risk_weights(outcomes.totals[:-1].reshape(2, -1), self.risk)
            observed = np.einsum("pb,pbs->ps", weights, outcomes.slopes[:-1].reshape(2, len(batch), -1))
            for segment, slope in zip(probed, observed, strict=True):
                step = self.step_sizes(self._visits[t, states, segment])
                self.slopes[t, states, segment] += step * (slope - self.slopes[t, states, segment])  # Pan's eq. 40
                self._visits[t, states, segment] += 1
            for state in np.flatnonzero((np.diff(self.slopes[t]) < 0).any(axis=1)):
                # A segment that was never met holds no knowledge, so it gives way to those that were.
                self.slopes[t, state] = rising(self.slopes[t, state], np.where(self._visits[t, state], 1.0, 1e-6))
            levels = outcomes.levels[-1]


class Spar(ForwardLearner):
    """Li's Algorithm 1: one scenario a pass, with McClain's step size."""

    passes = 2000
    judged_every = 20
    FIRST_STEP, LAST_STEP = 0.9, 0.2

    def draw(self) -> Ints:
        return self.rng.integers(self.horizon.scenarios, size=1)

    def step_sizes(self, visits: Ints) -> Floats:
        # Li's eq. 54, step' = step / (1 + step - last), solved for the nth step.
        return 1 / (1 / self.LAST_STEP + (1 / self.FIRST_STEP - 1 / self.LAST_STEP) * (1 - self.LAST_STEP) ** visits)


class Batch(ForwardLearner):
    """Pan's section 4.2: a batch of scenarios a pass, weighted by the risk measure, with harmonic steps."""

    passes = 200
    judged_every = 4
    HARMONIC = 5

    def draw(self) -> Ints:
        return np.resize(self.rng.permutation(self.horizon.scenarios), min(self.options.batch, self.horizon.scenarios))

    def step_sizes(self, visits: Ints) -> Floats:
        return self.HARMONIC / (self.HARMONIC + visits)
