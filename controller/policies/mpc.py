from controller.learning.closing import closing_slopes
from controller.policies.base import Policy, Problem
from twin.program.layout import chain
from twin.program.program import Program, Step


class MpcPolicy(Policy):
    """Plans the whole horizon on the corrected forecast, and carries out the first interval.

    It has the same forecaster, tail day and closing values as `slopes`, so the two differ in their method alone.
    """

    def decide(self, problem: Problem) -> Step:
        stage, site = problem.stage, problem.stage.site
        outlook = problem.forecaster.outlook(problem.step, problem.forecaster.horizon_end(problem.step))
        levels = dict(zip(site.states, problem.levels, strict=True))
        inputs = stage.expected_inputs(outlook.expected(levels), outlook.steps.shape)
        inputs[0] = problem.inputs
        closing = closing_slopes(stage, inputs[-site.calendar.per_day :])
        program = Program(stage, chain(len(inputs)), anchored=True)
        program.set(inputs, problem.levels, closing, problem.anchor)
        return program.solve(seconds=problem.seconds)[0]
