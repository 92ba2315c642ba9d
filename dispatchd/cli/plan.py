import json
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from controller.forecasting.history import History
from controller.planning.assessment import assess
from controller.planning.book import Book, Planning
from controller.planning.frontier import WEIGHTS, Point, frontier, suggested_weight
from controller.planning.planners import check_planner, make_plan
from controller.planning.request import Request
from controller.planning.scenarios import Scenarios
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.periods import parse_day
from simulators.report import REPORT, render_plan
from simulators.report.results import FORMAT, write_columns
from twin.base.calendar import stamp
from twin.base.errors import InputError
from twin.base.files import check_writable, replacing
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import StochasticOptions
from twin.site.release import Releaser
from twin.sitefile import load_site

FRESH_DRAWS = 100


def plan_day(
    site_file: Path, day: str | None, planner: str | None, policy: str, with_frontier: bool, seed: int, out: Path | None
) -> None:
    site = load_site(site_file)
    follower = site.policy(policy, planner)
    planning = Planning(site.planner_of(follower), seed, follower.is_rigid)
    check_planner(site, planning.options)
    if with_frontier and not (site.planned or planning.rigid):
        hint = 'Give a grid position = "planned", or add --policy schedule.'
        raise InputError("--frontier", f"{site_file} leaves nothing to choose a day ahead", hint)
    first = site.calendar.midnight(parse_day("--day", day))
    if out is not None:
        check_writable(out)
    request = request_for(Archive.load(site, seed), first, planning)
    options = planning.options if isinstance(planning.options, StochasticOptions) else StochasticOptions(type="")

    with progress("planning", None):
        started = perf_counter()
        plan = make_plan(request)
        seconds = perf_counter() - started
        scenarios = Scenarios.of(request, options.scenarios, options.draws, options.risk.alpha)
        summary = _summary(site, plan, scenarios, options.risk.alpha) | {"planning_s": seconds}
    points = _frontier(scenarios, options.risk.alpha) if with_frontier else []
    if points:
        summary |= {"frontier": list(map(asdict, points)), "suggested_weight": suggested_weight(points)}
    if out is not None:
        _write(out, request, plan, summary)
    _print(site, plan, summary)
    if points:
        _print_frontier(points)
    if out is not None:
        print(f"The plan is in {out}. Open {out / REPORT} in a browser.")


def request_for(archive: Archive, first: int, planning: Planning) -> Request:
    """The planning of the day that starts at step `first`, from the initial levels, as it is due the day before."""
    site, history = archive.site, History(archive.site)
    archive.require_forecasts(range(first, site.calendar.day_start(first, days_on=1)))
    history.learn(Releaser(archive).release(site.calendar.day_ahead_of(first)))
    request = Book(history).request(first, {key: state.initial for key, state in site.states.items()}, planning)
    assert request is not None
    return request


def _summary(site: Site, plan: Plan, scenarios: Scenarios, alpha: float) -> dict[str, Any]:
    costs = assess(scenarios, plan.values)
    return {
        "format": FORMAT,
        "site": site.name,
        "currency": site.currency,
        "day": str(site.calendar.day_of(plan.first)),
        "intervals": len(plan.steps),
        "planner": plan.planner,
        "made_at": stamp(plan.made_at),
        "fallback": plan.fallback,
        "scenarios": len(costs.amounts),
        "expected_cost": costs.mean,
        "alpha": alpha,
        "var": costs.var(alpha),
        "cvar": costs.cvar(alpha),
        "repair_cost": plan.repair_cost or 0.0,
        "scenario_costs": costs.amounts.tolist(),
        "probabilities": costs.probabilities.tolist(),
    }


def _frontier(scenarios: Scenarios, alpha: float) -> list[Point]:
    request, points = scenarios.request, []
    with progress("frontier", len(WEIGHTS), "weights") as advance:
        fresh = Scenarios.of(replace(request, seed=request.seed + 1), FRESH_DRAWS, FRESH_DRAWS)
        for point in frontier(scenarios, replace(fresh, slopes=scenarios.slopes), alpha):
            points.append(point)
            advance()
    return points


def _write(folder: Path, request: Request, plan: Plan, summary: dict[str, Any]) -> None:
    site, outlook = request.site, request.outlook
    forecast = dict(zip(site.series, outlook.mean[:, np.isin(outlook.steps, plan.steps)], strict=True))
    times = [stamp(site.calendar.start(step)) for step in plan.steps]
    with ExitStack() as drafts:
        names = "plan.csv", "summary.json", REPORT
        table, text, report = (drafts.enter_context(replacing(folder / name)) for name in names)
        write_columns(table, {"time": times} | {key: values.tolist() for key, values in plan.values.items()})
        print(json.dumps(summary, indent=2), file=text, flush=True)
        print(render_plan(site, plan, forecast, summary), file=report, flush=True)


def _print(site: Site, plan: Plan, summary: dict[str, Any]) -> None:
    print(f"{site.name}, {summary['day']}: planned by {plan.planner} on what was known at {summary['made_at']}\n")
    stores = [key for key, state in site.states.items() if state.is_storage]
    keys = [*(site.planned or (f"{grid}.power_kw" for grid in site.main_grids)), *stores][:5]
    keys = [key for key in keys if key in plan.values]
    hourly = site.calendar.per_day // 24
    clocks = site.calendar.clock_seconds(np.array(plan.steps))
    rows = []
    for at in range(0, len(plan.steps), hourly):
        hour = [plan.values[key][at : at + hourly] for key in keys]
        shown = (values[-1] if key in stores else values.mean() for key, values in zip(keys, hour, strict=True))
        rows.append([f"{clocks[at] // 3600:02}:{clocks[at] % 3600 // 60:02}", *(f"{v + 0.0:,.1f}" for v in shown)])
    print_table(["hour", *keys], rows, numeric=True)
    level = f"{100 * summary['alpha']:g} %"
    figures = [f"{summary[key]:,.2f}" for key in ("expected_cost", "var", "cvar")]
    headers = ["scenarios", f"expected cost, {site.currency}", f"VaR {level}", f"CVaR {level}"]
    print_table(headers, [[str(summary["scenarios"]), *figures]], numeric=True)
    print("Costs are less the worth of what the day adds to the stores.")
    if not site.planned:
        print('No grid has position = "planned", so this is a schedule alone.')
    if plan.repair_cost is not None:
        print(f"Making the schedule feasible cost {plan.repair_cost:,.4f} {site.currency}.")
    if plan.fallback:
        print(f"This plan is a fallback: {plan.fallback}.")


def _print_frontier(points: list[Point]) -> None:
    rows = [
        [
            f"{point.weight:.3f}",
            *(f"{money:,.2f}" for money in (point.cost, point.cvar)),
            "" if point.marginal_risk_cost is None else f"{point.marginal_risk_cost:,.2f}",
            *(f"{money:,.2f}" for money in (point.fresh_cost, point.fresh_cvar)),
        ]
        for point in points
    ]
    print()
    headers = ["weight\non risk", "mean cost", "CVaR", "marginal\nrisk cost", "fresh:\nmean cost", "fresh:\nCVaR"]
    print_table(headers, rows, numeric=True)
    print(f"A unit of mean cost buys the most CVaR at weight {suggested_weight(points):.3f}.")
