import numpy as np

from controller.planning.request import tabulated
from controller.policies.base import Policy, Problem
from twin.errors import InputError
from twin.plan import Plan
from twin.policy_options import HindsightOptions
from twin.program.layout import chain
from twin.program.program import Program, Step
from twin.program.stage import compile_stage
from twin.schema import Conditions
from twin.series.archive import Archive

MAX_COLUMNS = 5_000_000


class HindsightPolicy(Policy):
    """Solves the whole period on the actual values, once, and plays the answer back."""

    looks_ahead = False
    is_steadied = False
    knows_future = True

    def __init__(self, archive: Archive, steps: range, options: HindsightOptions) -> None:
        site = archive.site
        stage = compile_stage(site, site.calendar.hours)
        if len(steps) * stage.width > MAX_COLUMNS:
            problem = f"{len(steps):,} intervals are too many for one program"
            raise InputError("--policy hindsight", problem, f"Choose at most {MAX_COLUMNS // stage.width:,}.")
        levels = {key: state.initial for key, state in site.states.items()}
        free = dict.fromkeys(site.planned, 0.0)  # it buys ahead just what it will take
        conditions = Conditions({**archive.period(steps), **free}, np.array(steps), levels, free, foresight=True)
        inputs = stage.expected_inputs(conditions, (len(steps),))
        leftover = np.array([state.leftover_value for state in site.states.values()])
        program = Program(stage, chain(len(steps)))
        program.set(inputs, np.array(list(levels.values())), -leftover[:, None])
        self._plan = dict(zip(steps, program.solve(len(steps), search_seconds=options.time_limit), strict=True))
        self.gap = program.gap
        if site.planned:
            self.foreseen = Plan(steps.start, tabulated(stage, list(self._plan.values())), options.type)

    def decide(self, problem: Problem) -> Step:
        return self._plan[problem.step]
