from controller.policies.base import Policy, Problem
from twin.arrays import Floats
from twin.program.program import Program, Step
from twin.program.stage import Stage


class OneStage:
    """Solves a single interval against slopes, keeping a warm program for each shape that it meets."""

    def __init__(self) -> None:
        self._programs: dict[tuple[Stage, int], Program] = {}

    def program(self, stage: Stage, segments: int) -> Program:
        if (stage, segments) not in self._programs:
            if len(self._programs) >= 64:
                self._programs.clear()
            self._programs[stage, segments] = Program(stage, segments=segments, anchored=True)
        return self._programs[stage, segments]

    def solve(self, problem: Problem, slopes: Floats | None) -> Step:
        program = self.program(problem.stage, 1 if slopes is None else slopes.shape[-1])
        program.set(problem.inputs, problem.levels, 0.0 if slopes is None else slopes, problem.anchor)
        return program.solve(seconds=problem.seconds)[0]


class MyopicPolicy(Policy):
    looks_ahead = False

    def __init__(self) -> None:
        self._solver = OneStage()

    def decide(self, problem: Problem) -> Step:
        return self._solver.solve(problem, None)
