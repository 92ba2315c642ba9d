"""What a learner is given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.learning.scenarios import ScenarioSource
from twin.base.arrays import Floats, Ints
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.lp.stage import Stage

PLANS = 4


@dataclass(frozen=True, eq=False)
class Horizon:
    stage: Stage
    inputs: Floats
    """Equally likely scenarios by stages by inputs."""
    terminal_value: Floats
    """By state, the slope after the last stage."""
    start: Floats
    """The states before the first stage."""
    threads: int = 1
    """How many may share the solves of one stage."""
    stated: Floats | None = None
    """By the start of each stage and the end of the last, and by state: a slope that needs no measuring, or NaN."""
    source: ScenarioSource | None = None
    """Where the scenarios are drawn from stated noise, so that there can be more of them."""
    foreseen: Floats | None = None
    """What a look-ahead expects in each scenario, as `ScenarioSource.fresh` gives it. Otherwise it is the forecast."""

    def redrawn(self, count: int, seed: int, lookahead: int = 0) -> "Horizon":
        assert self.source is not None
        inputs, foreseen = self.source.fresh(count, seed, lookahead)
        return replace(self, inputs=inputs, foreseen=foreseen)

    def seen_from(self, t: int, scenarios: Ints, depth: int) -> Floats:
        """Scenarios by stages by inputs: stage `t` as it turns out, and what is then expected of those after it."""
        inputs = np.repeat(self.inputs[scenarios, t, None], depth, axis=1)
        for ahead in range(1, depth):
            inputs[:, ahead] = (
                self.forecast[t + ahead] if self.foreseen is None else self.foreseen[scenarios, t + ahead, ahead - 1]
            )
        return inputs

    def worth(self, levels: Floats, slopes: Floats) -> Floats:
        """By row of `levels`, what they add to the cost by these slopes, against all states at their lowest."""
        width = self.spans[:, None] / slopes.shape[-1]
        filled = (levels - self.bottoms)[..., None] - width * np.arange(slopes.shape[-1])
        filled[..., 1:] = np.maximum(filled[..., 1:], 0)  # the outer segments are unbounded, as in the program
        filled[..., :-1] = np.minimum(filled[..., :-1], width)
        return np.asarray((filled * slopes).sum(axis=(1, 2)))

    @property
    def is_learnt(self) -> tuple[bool, ...]:
        return (True,) * len(self.start) if self.stated is None else tuple(np.isnan(self.stated[0]).tolist())

    @property
    def scenarios(self) -> int:
        return int(self.inputs.shape[0])

    @property
    def stages(self) -> int:
        return int(self.inputs.shape[1])

    @cached_property
    def bottoms(self) -> Floats:
        return np.array([state.lower for state in self.stage.site.states.values()])

    @cached_property
    def spans(self) -> Floats:
        return np.array([state.upper - state.lower for state in self.stage.site.states.values()])

    @cached_property
    def forecast(self) -> Floats:
        return self.inputs.mean(axis=0)

    @property
    def plans(self) -> Floats:
        """The states at the start of each stage, in the cheapest plan for each of a few scenarios."""
        return self._planned[0]

    @cached_property
    def error_weights(self) -> Floats:
        """What each uncertain input typically costs. The sum of inputs so weighted, the stress, ranks scenarios."""
        return self._planned[1] * (np.ptp(self.inputs, axis=0).max(axis=0) > 1e-9)

    @cached_property
    def error_state(self) -> Floats:
        """Scenarios by stages."""
        return self.inputs @ self.error_weights

    @cached_property
    def _planned(self) -> tuple[Floats, Floats]:
        program, plans, weights = Program(self.stage, chain(self.stages)), [], []
        for scenario in self.inputs[:: -(-self.scenarios // PLANS)]:
            program.set(scenario, self.start, self.terminal_value)
            answer = program.relax()
            plans.append(np.vstack([self.start, answer.levels[:-1]]))
            weights.append(np.median(answer.sensitivities, axis=0))
        return np.array(plans), np.mean(weights, axis=0)
