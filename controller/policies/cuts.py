from functools import partial

from controller.policies.base import Problem
from controller.policies.slopes import TrainedPolicy
from twin.lp.extensions import with_cuts
from twin.lp.program import Step


class CutsPolicy(TrainedPolicy):
    """One stage plus cutting planes."""

    def decide(self, problem: Problem) -> Step:
        if self.slopes is None or self.slopes.cuts is None:
            return self.solver.solve(problem, None)
        stage, cuts = problem.stage, self.slopes.cuts[self.stage_at(problem.step)]
        priced = partial(with_cuts, states=stage.after[: len(problem.levels)], cuts=cuts, hours=stage.hours)
        return self.solver.solve(problem, None, extension=priced)
