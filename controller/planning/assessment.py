"""What a plan would cost in each scenario: the one measure of every planner."""

from collections.abc import Mapping

import numpy as np

from controller.planning.costs import Costs
from controller.planning.rigid import keeping
from controller.planning.scenarios import Scenarios
from twin.base.arrays import Floats
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.modeling import solver


def assess(scenarios: Scenarios, chosen: Mapping[str, Floats]) -> Costs:
    """The day's cost, less the worth of what it adds to the stores, with the site doing its best in each scenario."""
    request, stage, lead = scenarios.request, scenarios.stage, len(scenarios.lead)
    chosen = {key: scenarios.by_stage(values) for key, values in chosen.items()}
    day, names = scenarios.day.copy(), stage.input_names
    for key, grid in stage.site.planned.items():
        day[..., names.index(f"{grid}.position")] = chosen[key]
        day[..., names.index(f"{grid}.reach")] += np.abs(chosen[key])
    program, amounts = Program(stage, chain(lead + day.shape[1]), scenarios.slopes.shape[-1]), []
    first, width = lead * stage.width, len(program.arrays.cost)
    for inputs in day:
        program.set(np.vstack([scenarios.lead, inputs]), request.start_levels, scenarios.slopes)
        highs = solver.load(keeping(program.arrays, stage, lead, chosen)) if request.rigid else program.highs
        solver.run(highs)
        x = np.array(highs.getSolution().col_value)
        midnight = x[first + stage.before[: len(stage.site.states)]]
        amounts.append(stage.hours * program.arrays.cost[first:] @ x[first:width] - scenarios.future(midnight))
    return Costs(np.array(amounts), scenarios.probabilities)
