"""Peng's two stages: one first stage for all scenarios, in each of which the site then does its best."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.learning.terminal_value import terminal_slopes
from controller.planning.adjustment import Adjustment
from controller.planning.costs import Costs
from controller.planning.request import Request, tabulated
from controller.planning.rigid import keeping, kept_controls
from controller.planning.scenarios import Scenarios
from twin.base.arrays import Floats
from twin.lp.extensions import with_cvar, with_ties
from twin.lp.layout import ROOT, chain
from twin.lp.program import SEARCH_SECONDS, Program
from twin.lp.stage import price_scale_of
from twin.messaging.plan import Plan
from twin.modeling import solver
from twin.site.planner_options import StochasticOptions
from twin.site.policy_options import Risk

LEAST_PENALTY = 1e-5
"""A share of the price scale, so that a position stays near the meter where straying is expected to be free."""


@dataclass(frozen=True, eq=False)
class FirstStage:
    """What is decided before the scenario is known, and what that costs in each."""

    values: dict[str, Floats]
    """By interval: the positions, any setpoints that are kept, and any renewable's schedule."""
    costs: Costs
    objective: float
    """The program's own value of the day: its mean and its CVaR, weighted."""


def plan_on_scenarios(request: Request) -> Plan:
    options = request.options
    assert isinstance(options, StochasticOptions)
    scenarios = Scenarios.of(request, options.scenarios, options.draws, options.risk.alpha * bool(options.risk.weight))
    return scheduled(request, first_stage(scenarios, options.risk, options.time_limit).values)


def first_stage(scenarios: Scenarios, risk: Risk, seconds: float = np.inf) -> FirstStage:
    """Solves Peng's eq. 4 to 7. What is left of today is one path, from whose end the scenarios fan out."""
    request, stage, site = scenarios.request, scenarios.stage, scenarios.stage.site
    lead, (count, length) = len(scenarios.lead), scenarios.day.shape[:2]
    nodes = lead + np.arange(count * length).reshape(count, length)
    parents = np.append(np.arange(ROOT, lead - 1), np.where(np.arange(length), nodes - 1, lead - 1))
    program = Program(stage, parents.tolist(), scenarios.slopes.shape[-1])
    inputs = np.vstack([scenarios.lead, *_without_bets(scenarios)])
    program.set(inputs, request.start_levels, scenarios.slopes)

    arrays = replace(program.arrays, lower=program.arrays.lower.copy(), upper=program.arrays.upper.copy())
    shared: dict[str, Floats] = {key: stage.input_row(f"{grid}.position") for key, grid in site.planned.items()}
    for key, grid in site.planned.items():
        columns, meter = nodes * stage.width + shared[key].argmax(), site.devices[grid].controls()["power_kw"]
        arrays.lower[columns], arrays.upper[columns] = meter.lower, meter.upper
    shared |= kept_controls(request, stage)
    rows = np.array(list(shared.values())).reshape(-1, stage.width)
    own = (nodes[..., None] * stage.width + np.arange(stage.width)).reshape(count, -1)
    adjustment = Adjustment.of(scenarios)
    arrays, adjusted, withheld = adjustment.choosing(arrays, nodes)
    branches = np.hstack([own, program.layout.segments.reshape(count, -1), adjusted])
    whole = with_cvar(with_ties(arrays, nodes, rows), list(branches), risk, scenarios.probabilities)

    highs = solver.load(whole)
    solver.limit_time(highs, seconds)
    solver.run(highs)
    x = np.array(highs.getSolution().col_value)
    chosen = np.hstack([x[own[0]].reshape(length, -1) @ rows.T, adjustment.forecast - x[withheld]])
    hourly = (arrays.cost[branches] * x[branches]).sum(axis=1) + (arrays.cost[withheld] * x[withheld]).sum()
    midnight = x[nodes[0, 0] * stage.width + stage.before[: len(site.states)]]
    stored, before = scenarios.future(midnight), slice(lead * stage.width)
    return FirstStage(
        {key: scenarios.by_interval(values) for key, values in zip([*shared, *adjustment.keys], chosen.T, strict=True)},
        Costs(stage.hours * hourly - stored, scenarios.probabilities),
        stage.hours * float(whole.cost @ x - whole.cost[before] @ x[before]) - stored,
    )


def scheduled(request: Request, chosen: dict[str, Floats]) -> Plan:
    """The schedule that goes with a first stage, on the expected values and with whole binaries."""
    stage, inputs = request.stage, request.holding(chosen).expected_inputs()
    program = Program(stage, chain(len(inputs)))
    program.set(inputs, request.start_levels, terminal_slopes(stage, inputs, request.end))
    kept = kept_controls(request, stage)
    extension = partial(keeping, site=request.site, kept=kept, first=request.lead, schedule=chosen) if kept else None
    steps = program.solve(request.lead + len(request.day), search_seconds=SEARCH_SECONDS, extension=extension)
    return request.plan(
        tabulated(stage, steps[request.lead :]) | {key: chosen[key] for key in chosen if key not in kept}
    )


def _without_bets(scenarios: Scenarios) -> Floats:
    """Where straying one way is expected to pay, the position would go to a limit. Both ways count as a cost there."""
    day, names = scenarios.day.copy(), scenarios.stage.input_names
    for grid in scenarios.stage.site.planned.values():
        places = [names.index(f"{grid}.{side}") for side in ("short_markup", "long_markdown")]
        penalties = day[..., places]
        even = np.abs(penalties).mean(axis=-1, keepdims=True)
        day[..., places] = np.maximum(
            np.where(penalties.min(axis=-1, keepdims=True) < 0, even, penalties), LEAST_PENALTY * price_scale_of(day)
        )
    return day
