"""What a learner is given, and the one way in which every learner solves a stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.program.layout import ROOT, chain
from twin.program.program import Program
from twin.program.stage import Stage

PLANS = 4


@dataclass(frozen=True, eq=False)
class Horizon:
    stage: Stage
    inputs: Floats
    """Equally likely scenarios by stages by inputs."""
    closing: Floats
    """By state, the slope after the last stage."""
    start: Floats
    """The states before the first stage."""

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
    def stress_weights(self) -> Floats:
        """What each uncertain input typically costs. The sum of inputs so weighted, the stress, ranks scenarios."""
        return self._planned[1] * (np.ptp(self.inputs, axis=0).max(axis=0) > 1e-9)

    @cached_property
    def stress(self) -> Floats:
        """Scenarios by stages."""
        return self.inputs @ self.stress_weights

    @cached_property
    def _planned(self) -> tuple[Floats, Floats]:
        program, plans, weights = Program(self.stage, chain(self.stages)), [], []
        for scenario in self.inputs[:: -(-self.scenarios // PLANS)]:
            program.set(scenario, self.start, self.closing)
            answer = program.relax()
            plans.append(np.vstack([self.start, answer.levels[:-1]]))
            weights.append(np.median(answer.sensitivities, axis=0))
        return np.array(plans), np.mean(weights, axis=0)


@dataclass(frozen=True)
class Outcomes:
    """By sample."""

    slopes: Floats
    costs: Floats
    """Of the first stage."""
    totals: Floats
    """Of every stage solved, and of the future by the slopes."""
    levels: Floats
    """After the first stage."""


class Sampler:
    """Solves one stage for many samples at once, as one program of independent roots that stays warm from stage to
    stage. That is several times faster than a call to the solver for each.

    With a look-ahead, each sample goes on for so many stages on the forecast before it meets the slopes (Li's eq. 47).
    """

    def __init__(self, horizon: Horizon, segments: int, lookahead: int = 0) -> None:
        self.solves = 0
        """Stage programs solved so far."""
        self._horizon, self._segments, self._lookahead = horizon, segments, lookahead
        self._programs: dict[tuple[int, int], Program] = {}

    def reach(self, t: int) -> int:
        """The stage at whose start stand the slopes that stage `t` is solved against."""
        return min(t + 1 + self._lookahead, self._horizon.stages)

    def slopes(self, t: int, scenarios: Ints, levels: Floats, future: Floats) -> Floats:
        return self._set(t, scenarios, levels, future).relax().slopes

    def outcomes(self, t: int, scenarios: Ints, levels: Floats, future: Floats) -> Outcomes:
        answer = self._set(t, scenarios, levels, future).relax()
        costs = answer.costs.reshape(len(scenarios), -1)
        return Outcomes(
            answer.slopes, costs[:, 0], costs.sum(axis=1) + answer.futures, answer.levels[:: costs.shape[1]]
        )

    def _set(self, t: int, scenarios: Ints, levels: Floats, future: Floats) -> Program:
        horizon, count, depth = self._horizon, len(scenarios), self.reach(t) - t
        if (count, depth) not in self._programs:
            parents = [ROOT if node % depth == 0 else node - 1 for node in range(count * depth)]
            self._programs[count, depth] = Program(horizon.stage, parents, self._segments)
        inputs = np.tile(horizon.forecast[t : t + depth], (count, 1, 1))
        inputs[:, 0] = horizon.inputs[scenarios, t]
        self._programs[count, depth].set(inputs.reshape(count * depth, -1), levels, future)
        self.solves += count * depth
        return self._programs[count, depth]
