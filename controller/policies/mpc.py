"""Model-predictive control. It has the same forecaster, tail day and closing values as `slopes`, so the two differ in
their method alone."""

from functools import partial

import numpy as np

from controller.policies.base import Policy, PolicySetup, Problem
from controller.policies.warm import WarmSolver
from twin.lp.extensions import with_cvar
from twin.lp.layout import ROOT, chain
from twin.lp.program import Program, Step
from twin.site.policy_options import MpcOptions, RiskMpcOptions


class MpcPolicy(Policy):
    """Plans on the corrected forecast, and carries out the first interval (Pan's eq. C1)."""

    def __init__(self, options: MpcOptions) -> None:
        self._lookahead, self._solver = options.lookahead, WarmSolver()

    @classmethod
    def create(cls, setup: PolicySetup) -> Policy:
        assert isinstance(setup.options, MpcOptions)
        return cls(setup.options)

    def decide(self, problem: Problem) -> Step:
        if self._lookahead is not None:
            return self._solver.solve(problem, None, problem.inputs_until(problem.step + 1 + self._lookahead))
        inputs = problem.inputs_until(problem.horizon_end)
        hurried, spared = problem.due_today, problem.spared_meters
        program = Program(problem.stage, chain(len(inputs)), tie_breaking=True, hurried=hurried, spared=spared)
        program.set(inputs, problem.levels, problem.terminal_slopes(inputs), problem.previous)
        return program.solve(seconds=problem.seconds)[0]


class RiskMpcPolicy(Policy):
    """One first interval for all scenarios, and a plan of its own for each after it (Pan's eq. C2-C4)."""

    def __init__(self, options: RiskMpcOptions, seed: int) -> None:
        self._options, self._seed = options, seed

    @classmethod
    def create(cls, setup: PolicySetup) -> Policy:
        assert isinstance(setup.options, RiskMpcOptions)
        return cls(setup.options, setup.seed)

    def decide(self, problem: Problem) -> Step:
        stage, outlook = problem.stage, problem.forecaster.outlook(problem.step, problem.horizon_end)
        conditions, count = outlook.scenarios(dict(problem.conditions.levels), self._seed)
        later = stage.expected_inputs(conditions, (count, len(outlook.steps)))[: self._options.scenarios, 1:]
        count, length = later.shape[:2]
        parents = [ROOT, *(node if node % length else 0 for node in range(count * length))]
        program = Program(stage, parents, tie_breaking=True)
        inputs = np.vstack([problem.inputs, later.reshape(count * length, -1)])
        program.set(inputs, problem.levels, problem.terminal_slopes(later.mean(axis=0)), problem.previous)
        nodes = np.arange(stage.width, len(parents) * stage.width).reshape(count, -1)
        branches = list(np.hstack([nodes, program.layout.segments.reshape(count, -1)]))
        return program.solve(
            seconds=problem.seconds, extension=partial(with_cvar, branches=branches, risk=self._options.risk)
        )[0]
