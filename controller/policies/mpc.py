from controller.learning.closing import closing_slopes
from controller.policies.base import Policy, Problem
from twin.program.layout import chain
from twin.program.program import Program, Step


class MpcPolicy(Policy):
    """Plans the whole horizon on the corrected forecast, and carries out the first interval.

    It has the same forecaster, tail day and closing values as `slopes`, so the two differ in their method alone.
    """

    def decide(self, problem: Problem) -> Step:
        stage, inputs = problem.stage, problem.inputs_until(problem.horizon_end)
        closing = closing_slopes(stage, inputs[-stage.site.calendar.per_day :])
        program = Program(stage, chain(len(inputs)), anchored=True)
        program.set(inputs, problem.levels, closing, problem.anchor)
        return program.solve(seconds=problem.seconds)[0]
