"""The cheapest schedule on the day-ahead forecast, as it was given: You's benchmark."""

from dataclasses import replace

import numpy as np

from controller.learning.terminal_value import stated_slope
from controller.planning.request import Request, tabulated
from twin.lp.layout import chain
from twin.lp.program import SEARCH_SECONDS, Program
from twin.messaging.plan import Plan
from twin.modeling.solver import Arrays


def plan_on_forecast(request: Request) -> Plan:
    stage, inputs = request.stage, request.as_given().expected_inputs()
    # The tail day alone keeps the stores from being emptied at midnight.
    terminal_value = np.array(
        [stated_slope(state, request.day.stop) or 0.0 for state in request.site.states.values()]
    ).reshape(-1, 1)
    program = Program(stage, chain(len(inputs)))
    program.set(inputs, request.start_levels, terminal_value)
    steps = program.solve(request.lead + len(request.day), search_seconds=SEARCH_SECONDS, extension=_discounted)
    return request.plan(tabulated(stage, steps[request.lead :]))


def _discounted(arrays: Arrays) -> Arrays:
    """The tail repeats the day's prices, so ties abound. Of two equal purchases, the later is taken."""
    return replace(arrays, cost=arrays.cost * np.linspace(1, 1 - 1e-5, len(arrays.cost)))
