from functools import partial

from controller.policies.base import Problem
from twin.base.arrays import Floats
from twin.lp.extensions import with_cuts
from twin.lp.futures import Future, Grid, Pieces, Planes, Surface
from twin.lp.layout import chain
from twin.lp.program import Extension, Program, Step
from twin.lp.stage import Stage

PROGRAMS_KEPT = 128


class WarmSolver:
    """Solves one interval, or a few in a row, against a value of the future in any form. It keeps a warm program for
    each shape that it meets."""

    def __init__(self) -> None:
        self._programs: dict[tuple[Stage, int, int | Grid, tuple[int, ...], type], Program] = {}

    def solve(
        self, problem: Problem, future: Future | None, inputs: Floats | None = None, extension: Extension | None = None
    ) -> Step:
        """`inputs` are by interval, if there are several."""
        stage, count = problem.stage, 1 if inputs is None else len(inputs)
        hurried = problem.due_today if count > 1 else ()
        costs: Floats | float = 0.0
        form: int | Grid = 1
        if isinstance(future, Surface):
            costs, form = future.costs, future.grid
        elif isinstance(future, Planes):
            ends = (count - 1) * stage.width + stage.after[: len(problem.levels)]
            extension = partial(with_cuts, states=ends, cuts=future.cuts, hours=stage.hours)
        elif isinstance(future, Pieces):
            costs, form = future.slopes, future.slopes.shape[-1]
        elif future is not None:
            costs, form = future, future.shape[-1]
        if (program := self._programs.get(shape := (stage, count, form, hurried, type(future)))) is None:
            if len(self._programs) >= PROGRAMS_KEPT:
                self._programs.clear()
            segments, grid = (1, form) if isinstance(form, Grid) else (form, None)
            program = Program(stage, chain(count), segments, tie_breaking=True, grid=grid, hurried=hurried)
            self._programs[shape] = program
        if isinstance(future, Pieces):
            program.set_breakpoints(future.breakpoints)
        program.set(problem.inputs if inputs is None else inputs, problem.levels, costs, problem.previous)
        return program.solve(seconds=problem.seconds, extension=extension)[0]
