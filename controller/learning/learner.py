"""The one interface of all learners, with their learning curve and their stopping rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.risk import risk_weights, value_at_risk
from controller.learning.sampler import Outcomes, Sampler
from controller.learning.slopes import ByErrorState, Progress
from twin.base.arrays import Floats
from twin.base.keys import Key, Role
from twin.lp.program import TOLERANCE
from twin.site.policy_options import SlopesOptions


class Followed(NamedTuple):
    """What came of following the slopes through every scenario."""

    costs: Floats
    """By scenario."""
    levels: Floats
    """By scenario, the states at the start of each stage."""
    risk_adjusted: float
    """The mean cost, plus what the risk measure adds to the mean in each stage."""
    sheds: bool
    """Whether any scenario sheds a load."""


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
                curve.append(self._progress(done))
                if watch(curve[-1]) or self._has_settled([point.objective for point in curve]):
                    break
        return curve

    def follow(self) -> Followed:
        horizon, judge = self.horizon, self._judge
        scenarios = np.arange(horizon.scenarios)
        levels, costs, premium = [np.tile(horizon.start, (len(scenarios), 1))], np.zeros(len(scenarios)), 0.0
        shedding, sheds = [Key(key).role is Role.SHEDDING for key in horizon.stage.reported], False
        for t in range(horizon.stages):
            outcomes = judge.outcomes(t, scenarios, levels[-1], self.slopes[judge.reach(t)])
            surprises = self.surprises(t, levels[-1], outcomes)
            premium += float(risk_weights(surprises, self.risk) @ surprises - surprises.mean())
            levels.append(outcomes.levels)
            costs += outcomes.costs
            sheds |= bool((outcomes.reports[:, shedding] > TOLERANCE).any())
        costs += ((levels.pop() - horizon.start) @ horizon.terminal_value).ravel()
        return Followed(costs, np.stack(levels, axis=1), float(costs.mean()) + premium, sheds)

    def surprises(self, t: int, levels: Floats, outcomes: Outcomes) -> Floats:
        """Each sample's cost from stage `t` on, less the worth of the states that it came with. The risk of a stage is
        in what that stage brings, so a sample must not count as a bad one for an empty store alone."""
        return outcomes.totals - self.horizon.worth(levels, self.slopes[t])

    def _progress(self, passes: int) -> Progress:
        costs, _, risk_adjusted, _ = self.follow()
        figures = float(costs.mean()), value_at_risk(costs), risk_adjusted if self.risk else None
        return Progress(passes, self.sampler.solves, *figures)

    def _has_settled(self, costs: list[float]) -> bool:
        if len(costs) <= self.patience or not self.options.tolerance:
            return False
        before, lately = min(costs[: -self.patience]), min(costs[-self.patience :])
        return (
            abs(costs[-1] - before) <= 10 * (margin := self.options.tolerance * abs(before))
            and before - lately <= margin
        )
