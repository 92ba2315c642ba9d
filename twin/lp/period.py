"""A whole period whose values are all known, as one program that minimises its score."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.base.arrays import Floats
from twin.base.schema import Conditions
from twin.lp.layout import chain
from twin.lp.program import Program, Step
from twin.lp.stage import compile_stage
from twin.site.model import Site
from twin.site.objective import PRICE_INPUT, Outcome

MAX_COLUMNS = 5_000_000


@dataclass(frozen=True)
class Dispatch:
    """The solution of a period."""

    steps: list[Step]
    gap: float
    daily: Outcome
    """Its score, and the curtailment that the site's objective counts, as means per day."""


class Period:
    """The program of a period with perfect foresight."""

    def __init__(self, site: Site, steps: range, values: Mapping[str, Floats]) -> None:
        self.stage = compile_stage(site, site.calendar.hours)
        self._levels: dict[str, float] = {key: state.initial for key, state in site.states.items()}
        free = dict.fromkeys(site.planned, 0.0)  # it buys ahead just what it will take
        self.price_scale = scale = site.price_scale.over(values)
        conditions = Conditions(
            {**values, **free}, np.array(steps), self._levels, free, foresight=True, price_scale=scale
        )
        self.inputs = self.stage.expected_inputs(conditions, (len(steps),))

    @staticmethod
    def longest(site: Site) -> int:
        """The most intervals that one program may hold."""
        return MAX_COLUMNS // compile_stage(site, site.calendar.hours).width

    def solve(self, search_seconds: float, curtailment_price: float | None = None) -> Dispatch:
        """`curtailment_price` replaces that of the site's objective."""
        stage, site, inputs = self.stage, self.stage.site, self.inputs.copy()
        if curtailment_price is not None:
            inputs[:, stage.input_names.index(PRICE_INPUT)] = curtailment_price
        initial = np.array(list(self._levels.values()))
        leftover = np.array([state.leftover_value for state in site.states.values()])
        program = Program(stage, chain(len(inputs)))
        program.set(inputs, initial, -leftover[:, None])
        steps = program.solve(len(inputs), search_seconds=search_seconds)

        counted = [stage.reported.index(key) for key in (site.objective.counted if site.objective else ())]
        score = sum(step.cost for step in steps) - leftover @ (steps[-1].levels - initial)
        curtailed = stage.hours * sum(step.reports[counted].sum() for step in steps)
        days = len(steps) * stage.hours / 24
        return Dispatch(steps, program.gap, Outcome(float(score) / days, float(curtailed) / days))
