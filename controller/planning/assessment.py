"""What a plan would cost in each scenario: the one measure of every planner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.planning.adjustment import Adjustment
from controller.planning.costs import Costs
from controller.planning.rigid import keeping, kept_controls
from controller.planning.scenarios import Scenarios
from twin.base.arrays import Floats
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.modeling import solver


@dataclass(frozen=True, eq=False)
class Recourse:
    """What the site does in each scenario, given what was chosen a day ahead."""

    costs: Costs
    reports: dict[str, Floats]
    """By `DEVICE.FIELD`, scenarios by stages."""


def assess(scenarios: Scenarios, chosen: Mapping[str, Floats]) -> Costs:
    """The day's cost, less the worth of what it adds to the stores, with the site doing its best in each scenario."""
    return recourse(scenarios, chosen).costs


def operation_cost(scenarios: Scenarios, chosen: Mapping[str, Floats]) -> float:
    """The same if the forecast comes true (Peng's eq. 5). What the scenarios add on average is his risk cost."""
    return assess(scenarios.on_forecast(), chosen).mean


def recourse(scenarios: Scenarios, chosen: Mapping[str, Floats]) -> Recourse:
    request, stage, lead = scenarios.request, scenarios.stage, len(scenarios.lead)
    chosen = {key: scenarios.by_stage(values) for key, values in chosen.items()}
    day, names = scenarios.day.copy(), stage.input_names
    for key, grid in stage.site.planned.items():
        day[..., names.index(f"{grid}.position")] = chosen[key]
        day[..., names.index(f"{grid}.reach")] += np.abs(chosen[key])
    kept, adjustment = kept_controls(request, stage), Adjustment.of(scenarios)
    schedule = adjustment.schedule_in(chosen)
    program, amounts, reports = Program(stage, chain(lead + day.shape[1]), scenarios.slopes.shape[-1]), [], []
    first, width, highs = lead * stage.width, len(program.arrays.cost), None
    for inputs in day:
        program.set(np.vstack([scenarios.lead, inputs]), request.start_levels, scenarios.slopes)
        if not (kept or adjustment.names):
            highs = program.highs
        elif highs is None or len(stage.entries):  # inputs in the matrix need a new solver
            held = keeping(program.arrays, stage.site, kept, lead, chosen)
            highs = solver.load(adjustment.following(held, lead, schedule))
        else:
            _update(highs, program.arrays)
        solver.run(highs)
        x = np.array(highs.getSolution().col_value)
        answer = x[first : first + len(inputs) * stage.width].reshape(len(inputs), -1)
        hourly = program.arrays.cost[first:] @ x[first:width] + adjustment.hourly_cost(schedule, answer)
        amounts.append(stage.hours * hourly - scenarios.future(answer[0, stage.before[: len(stage.site.states)]]))
        reports.append(stage.reports @ answer.T)
    by_field = dict(zip(stage.reported, np.stack(reports, axis=1), strict=True))
    return Recourse(Costs(np.array(amounts), scenarios.probabilities), by_field)


def _update(highs: Any, arrays: solver.Arrays) -> None:
    """Gives new costs and bounds to the columns that come before any extension's, and keeps the solver warm."""
    columns = np.arange(len(arrays.cost), dtype=np.int32)
    highs.changeColsCost(len(columns), columns, solver.in_units(arrays.cost, arrays.unit))
    highs.changeColsBounds(len(columns), columns, arrays.lower, arrays.upper)
