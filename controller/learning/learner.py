"""The one interface of all learners, with their learning curve and their stopping rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.sampler import Sampler
from controller.learning.slopes import ByErrorState
from twin.base.arrays import Floats
from twin.site.policy_options import SlopesOptions


class Progress(NamedTuple):
    """A point of a learning curve."""

    passes: int
    solves: int
    cost: float
    """The mean over the scenarios of following the slopes through the whole horizon."""


class Learner(ABC):
    passes: int
    """How many passes it makes at most, unless the options say."""
    judged_every: int
    patience: int
    """It stops once so many judgements in a row have gained less than the tolerance."""

    def __init__(self, horizon: Horizon, options: SlopesOptions, seed: int, warm: Floats | None = None) -> None:
        """`warm` is slopes to start from, in the shape of `slopes`."""
        self.horizon, self.options = horizon, options
        self.rng = np.random.default_rng(seed)
        self.sampler = Sampler(horizon, options.segments, options.lookahead)
        self.risk = options.risk if options.risk and options.risk.weight and options.risk.alpha else None
        self.is_warm = warm is not None
        self.slopes = np.empty((horizon.stages + 1, len(horizon.start), options.segments))
        """For the start of each stage and the end of the last: states by segments."""
        self.slopes[...] = horizon.terminal_value if warm is None else warm
        self.slopes[-1] = horizon.terminal_value
        self.by_error_state: ByErrorState | None = None
        self._judge = Sampler(horizon, options.segments, options.lookahead)

    @abstractmethod
    def improve(self) -> None:
        """Makes one pass over the horizon."""

    def learn(self, watch: Callable[[Progress], bool] = lambda _: False) -> list[Progress]:
        """Improves until the stopping rule, or `watch`, says to stop. A single pass is not judged, and has no curve."""
        passes, curve = self.options.passes or self.passes, list[Progress]()
        for done in range(1, passes + 1):
            self.improve()
            if passes > 1 and (done % self.judged_every == 0 or done == passes):
                curve.append(Progress(done, self.sampler.solves, self.follow()[0]))
                if watch(curve[-1]) or self._has_settled([point.cost for point in curve]):
                    break
        return curve

    def follow(self) -> tuple[float, Floats]:
        """Follows the slopes through every scenario: the mean cost, and the states at the start of each stage."""
        horizon, judge = self.horizon, self._judge
        scenarios = np.arange(horizon.scenarios)
        levels, cost = [np.tile(horizon.start, (len(scenarios), 1))], 0.0
        for t in range(horizon.stages):
            outcomes = judge.outcomes(t, scenarios, levels[-1], self.slopes[judge.reach(t)])
            levels.append(outcomes.levels)
            cost += float(outcomes.costs.mean())
        left = float(((levels.pop() - horizon.start) @ horizon.terminal_value).mean())
        return cost + left, np.stack(levels, axis=1)

    def _has_settled(self, costs: list[float]) -> bool:
        if len(costs) <= self.patience:
            return False
        before, lately = min(costs[: -self.patience]), min(costs[-self.patience :])
        return (
            abs(costs[-1] - before) <= 10 * (margin := self.options.tolerance * abs(before))
            and before - lately <= margin
        )
