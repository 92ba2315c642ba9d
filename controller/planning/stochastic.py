"""Peng's two stages: one first stage for all scenarios, in each of which the site then does its best."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
    return TwoStages(scenarios).solve(risk, seconds)


class TwoStages:
    """Peng's eq. 4 to 7. What is left of today is one path, from whose end the scenarios fan out."""

    def __init__(self, scenarios: Scenarios) -> None:
        request, stage, site = scenarios.request, scenarios.stage, scenarios.stage.site
        lead, (count, length) = len(scenarios.lead), scenarios.day.shape[:2]
        nodes = lead + np.arange(count * length).reshape(count, length)
        parents = np.append(np.arange(ROOT, lead - 1), np.where(np.arange(length), nodes - 1, lead - 1))
        program = Program(stage, parents.tolist(), scenarios.slopes.shape[-1])
        program.set(np.vstack([scenarios.lead, *_without_bets(scenarios)]), request.start_levels, scenarios.slopes)

        arrays = replace(program.arrays, lower=program.arrays.lower.copy(), upper=program.arrays.upper.copy())
        shared: dict[str, Floats] = {key: stage.input_row(f"{grid}.position") for key, grid in site.planned.items()}
        for key, grid in site.planned.items():
            columns, meter = nodes * stage.width + shared[key].argmax(), site.devices[grid].controls()["power_kw"]
            arrays.lower[columns], arrays.upper[columns] = meter.lower, meter.upper
        shared |= (kept := kept_controls(request, stage))
        self._scenarios, self._adjustment, self._keeps_setpoints = scenarios, Adjustment.of(scenarios), bool(kept)
        self._keys = [*shared, *self._adjustment.keys]
        self._rows = np.array(list(shared.values())).reshape(-1, stage.width)
        arrays, adjusted, self._withheld = self._adjustment.choosing(arrays, nodes)
        own = (nodes[..., None] * stage.width + np.arange(stage.width)).reshape(count, -1)
        self._branches = np.hstack([own, program.layout.segments.reshape(count, -1), adjusted])
        self._arrays = with_ties(arrays, nodes, self._rows)
        self._highs: Any = None

    def solve(self, risk: Risk, seconds: float = np.inf) -> FirstStage:
        """Starts from the last answer. So all calls must have one `alpha`, and any with no weight must come first."""
        scenarios, stage, cost = self._scenarios, self._scenarios.stage, self._arrays.cost
        if self._highs is None and risk.weight and self._keeps_setpoints:
            # With the setpoints tied as well, simplex takes several times as long to find the tail from a cold start.
            self._run(self._weighted(Risk(alpha=risk.alpha, weight=0.0)), seconds)
        whole = self._weighted(risk)
        x, first = self._run(whole, seconds), len(scenarios.lead) * stage.width
        day = x[first:][: scenarios.day.shape[1] * stage.width].reshape(-1, stage.width)
        chosen = np.hstack([day @ self._rows.T, self._adjustment.forecast - x[self._withheld]])
        hourly = (cost[self._branches] * x[self._branches]).sum(axis=1) + np.vdot(
            cost[self._withheld], x[self._withheld]
        )
        stored = scenarios.future(day[0, stage.before[: len(stage.site.states)]])
        return FirstStage(
            {key: scenarios.by_interval(values) for key, values in zip(self._keys, chosen.T, strict=True)},
            Costs(stage.hours * hourly - stored, scenarios.probabilities),
            stage.hours * float(whole.cost[first:] @ x[first:]) - stored,
        )

    def _weighted(self, risk: Risk) -> solver.Arrays:
        return with_cvar(self._arrays, list(self._branches), risk, self._scenarios.probabilities)

    def _run(self, whole: solver.Arrays, seconds: float) -> Floats:
        if self._highs is None:
            self._highs = solver.load(whole)
            solver.limit_time(self._highs, seconds)
        else:
            _reweigh(self._highs, whole)
        solver.run(self._highs)
        return np.array(self._highs.getSolution().col_value)


def _reweigh(highs: Any, whole: solver.Arrays) -> None:
    """Gives a warm solver new costs, and the CVaR's columns and rows if it lacks them."""
    columns, rows, count = highs.getNumCol(), highs.getNumRow(), len(whole.cost)
    if count > columns:
        new = whole.matrix[rows:]
        highs.addVars(count - columns, whole.lower[columns:], whole.upper[columns:])
        bounds = whole.row_lower[rows:], whole.row_upper[rows:]
        highs.addRows(new.shape[0], *bounds, new.nnz, new.indptr[:-1], new.indices, new.data)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), solver.in_units(whole.cost, whole.unit))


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
