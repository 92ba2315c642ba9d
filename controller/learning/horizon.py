"""What a learner is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.base.arrays import Floats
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
