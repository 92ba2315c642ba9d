from controller.policies.base import Problem
from twin.base.arrays import Floats
from twin.lp.layout import chain
from twin.lp.program import Extension, Program, Step
from twin.lp.stage import Stage

PROGRAMS_KEPT = 64


class WarmSolver:
    """Solves one interval, or a few in a row, against slopes. It keeps a warm program for each shape that it meets."""

    def __init__(self) -> None:
        self._programs: dict[tuple[Stage, int, int], Program] = {}

    def solve(
        self, problem: Problem, slopes: Floats | None, inputs: Floats | None = None, extension: Extension | None = None
    ) -> Step:
        """`inputs` are by interval, if there are several."""
        shape = problem.stage, 1 if inputs is None else len(inputs), 1 if slopes is None else slopes.shape[-1]
        if (program := self._programs.get(shape)) is None:
            if len(self._programs) >= PROGRAMS_KEPT:
                self._programs.clear()
            program = self._programs[shape] = Program(problem.stage, chain(shape[1]), shape[2], tie_breaking=True)
        inputs = problem.inputs if inputs is None else inputs
        program.set(inputs, problem.levels, 0.0 if slopes is None else slopes, problem.previous)
        return program.solve(seconds=problem.seconds, extension=extension)[0]
