"""The one interface of all planners: a request goes in, and a plan comes out, whatever fails on the way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.planning.forecast import plan_on_forecast
from controller.planning.neural import check_network, plan_with_network
from controller.planning.request import Request
from controller.planning.stochastic import plan_on_scenarios
from twin.base.arrays import Floats
from twin.base.errors import RunError
from twin.messaging.plan import Plan
from twin.site.model import Site
from twin.site.planner_options import NeuralOptions, PlannerOptions

PLANNERS: dict[str, Callable[[Request], Plan]] = {
    "forecast": plan_on_forecast,
    "stochastic": plan_on_scenarios,
    "neural": plan_with_network,
}


def check_planner(site: Site, options: PlannerOptions) -> None:
    """Refuses, before a run starts, a planner that could never work."""
    if isinstance(options, NeuralOptions):
        check_network(site, options)


def make_plan(request: Request) -> Plan:
    causes = []
    if request.late:
        causes.append(f"{', '.join(request.late)} came late, so earlier days stand in")
    for name in dict.fromkeys([request.options.type, "forecast"]):
        try:
            plan = PLANNERS[name](request)
        except RunError as error:
            causes.append(f"the {name} planner failed: {error}")
        else:
            plan = plan if causes else _with_bets(request, plan)
            values = {key: np.round(values, 6) + 0.0 for key, values in plan.values.items()}
            return replace(plan, values=values, planner=name, fallback="; ".join(causes) or None)
    return fallback_plan(request, "; ".join(causes))


def fallback_plan(request: Request, cause: str) -> Plan:
    """Needs no solver: the last position again, or none if there never was one, and the safe setpoints."""
    site, outlook, count = request.site, request.outlook, len(request.day)
    day = np.isin(outlook.steps, request.day)
    values: dict[str, Floats] = {key: outlook.uncorrected[list(site.series).index(key), day] for key in site.planned}
    values |= {key: np.full(count, control.safe) for key, control in site.controls.items()}
    values |= {key: np.full(count, level) for key, level in request.levels.items()}
    return replace(request.plan(values), planner="none", fallback=f"{cause}, so the last position is repeated")


def _with_bets(request: Request, plan: Plan) -> Plan:
    """What straying earns does not depend on what the site does, so a bet is laid on top of any plan."""
    if not request.options.bet_kw:
        return plan
    values, names = dict(plan.values), request.stage.input_names
    inputs = request.holding(values).expected_inputs()[request.lead :][: len(request.day)]
    for key, grid in request.site.planned.items():
        short, long = (inputs[:, names.index(f"{grid}.{side}")] for side in ("short_markup", "long_markdown"))
        way = np.where(np.minimum(short, long) < 0, np.sign(short - long), 0.0)
        meter = request.site.devices[grid].controls()["power_kw"]
        values[key] = np.clip(values[key] + way * request.options.bet_kw, meter.lower, meter.upper)
    return replace(plan, values=values)
