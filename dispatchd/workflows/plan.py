"""Plans a day's position and schedule from what is known the day before, and assesses the plan's risk."""

import json
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from controller.core.snapshot import Snapshot
from controller.forecasting.history import History
from controller.outlook.message import listed
from controller.outlook.present import Present
from controller.outlook.projection import Projection, project
from controller.outlook.wording import Wording
from controller.planning.assessment import assess, operation_cost
from controller.planning.book import Book, Planning
from controller.planning.frontier import WEIGHTS, Point, frontier, suggested_weight
from controller.planning.planners import check_planner, make_plan
from controller.planning.request import Request
from controller.planning.scenarios import Scenarios
from controller.policies import policy_type
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.periods import Day, day_from, parse_day
from simulators.report import REPORT, DayOutlook, render_plan
from simulators.report.folder import OUTLOOK, PLAN, SUMMARY, make_room
from simulators.report.results import FORMAT, write_columns
from twin.base.arguments import argument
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
OUTLOOK_SECONDS = 60


@dataclass(frozen=True)
class PlannedDay:
    """A plan, and what it is expected to cost."""

    site: Site
    plan: Plan
    summary: dict[str, Any]
    """As in `summary.json`."""
    frontier: list[Point]
    """Mean cost against CVaR, if that was asked for."""
    outlook: Projection | None = None
    """What the policy is expected to do, where no position is planned."""


def plan_day(
    site_file: Path,
    day: Day | None,
    *,
    planner: str | None = None,
    policy: str = "slopes",
    with_frontier: bool = False,
    seed: int = 0,
    out: Path | None = None,
    progress: Progress = no_progress,
) -> PlannedDay:
    """`policy` is the one that will carry the plan out. `out` gets the plan, its summary and its report."""
    site = load_site(site_file)
    follower = site.policy(policy, planner)
    planning = Planning(site.planner_of(follower), seed, follower.is_rigid)
    check_planner(site, planning.options)
    if with_frontier and not (site.planned or planning.rigid or planning.options.fixes_dispatch):
        hint = f'Give a grid position = "planned", or add {argument("policy")} schedule.'
        raise InputError(argument("frontier"), f"{site_file} leaves nothing to choose a day ahead", hint)
    first = site.calendar.midnight(parse_day("day", day))
    if out is not None:
        check_writable(out)
    history = _known_before(Archive.load(site, seed), first)
    request = _request(history, first, planning)
    options = planning.options if isinstance(planning.options, StochasticOptions) else StochasticOptions(type="")

    with progress("planning", None):
        started = perf_counter()
        plan = make_plan(request)
        seconds = perf_counter() - started
        scenarios = Scenarios.of(request, options.scenarios, options.draws, options.risk.alpha)
        summary = _summary(site, plan, scenarios, options.risk.alpha) | {"planning_s": seconds}
    points = _frontier(scenarios, options.risk.alpha, progress) if with_frontier else []
    if points:
        summary |= {"frontier": list(map(asdict, points)), "suggested_weight": suggested_weight(points)}
    outlook = None
    if not site.planned and not policy_type(follower).knows_future:
        with progress("outlook", None):
            start, known_at = site.calendar.start(first), site.calendar.day_ahead_of(first)
            present = Present(site, follower, seed, history, Snapshot(), start, known_at)
            outlook = project(present, plan.steps.stop, OUTLOOK_SECONDS)
        told = {"policy": policy, "next": Wording(site, outlook).next(), "shortcuts": list(outlook.shortcuts)}
        cost = float(outlook.values["cost"].sum())
        summary["outlook"] = told | {"cost": cost if np.isfinite(cost) else None, "scenarios": outlook.scenarios}
    if out is not None:
        _write(out, request, plan, summary, outlook)
    return PlannedDay(site, plan, summary, points, outlook)


def request_for(archive: Archive, first: int, planning: Planning) -> Request:
    """What a planner is given, on the day before, for the day that starts at step `first` at the initial levels."""
    return _request(_known_before(archive, first), first, planning)


def _known_before(archive: Archive, first: int) -> History:
    site, history = archive.site, History(archive.site)
    archive = archive.with_feeds(day_from(archive.site, first))
    archive.require_forecasts(day_from(site, first))
    history.learn(Releaser(archive).release(site.calendar.day_ahead_of(first)))
    return history


def _request(history: History, first: int, planning: Planning) -> Request:
    levels: dict[str, float] = {key: state.initial for key, state in history.site.states.items()}
    request = Book(history).request(first, levels, planning)
    assert request is not None
    return request


def _summary(site: Site, plan: Plan, scenarios: Scenarios, alpha: float) -> dict[str, Any]:
    costs, operation = assess(scenarios, plan.values), operation_cost(scenarios, plan.values)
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
        "operation_cost": operation,
        "risk_cost": costs.mean - operation,
        "alpha": alpha,
        "var": costs.var(alpha),
        "cvar": costs.cvar(alpha),
        "repair_cost": plan.repair_cost or 0.0,
        "scenario_costs": costs.amounts.tolist(),
        "probabilities": costs.probabilities.tolist(),
    }


def _frontier(scenarios: Scenarios, alpha: float, progress: Progress) -> list[Point]:
    request, points = scenarios.request, []
    with progress("frontier", len(WEIGHTS), "weights") as advance:
        fresh = Scenarios.of(replace(request, seed=request.seed + 1), FRESH_DRAWS, FRESH_DRAWS)
        for point in frontier(scenarios, replace(fresh, slopes=scenarios.slopes), alpha):
            points.append(point)
            advance()
    return points


def _write(folder: Path, request: Request, plan: Plan, summary: dict[str, Any], ahead: Projection | None) -> None:
    site, outlook = request.site, request.outlook
    forecast = dict(zip(site.series, outlook.mean[:, np.isin(outlook.steps, plan.steps)], strict=True))
    times = [stamp(site.calendar.start(step)) for step in plan.steps]
    with ExitStack() as drafts:
        names = PLAN, SUMMARY, REPORT
        table, text, report = (drafts.enter_context(replacing(folder / name)) for name in names)
        write_columns(table, {"time": times} | {key: values.tolist() for key, values in plan.values.items()})
        print(json.dumps(summary, indent=2), file=text, flush=True)
        print(render_plan(site, plan, forecast, summary, _drawn(ahead) if ahead else None), file=report, flush=True)
        if ahead is not None:
            write_columns(drafts.enter_context(replacing(folder / OUTLOOK)), {"time": times} | _columns(site, ahead))
        make_room(folder, [*names, *[OUTLOOK] * (ahead is not None)])


def _drawn(outlook: Projection) -> DayOutlook:
    """With every field that the model reports, as a plan has them."""
    keys = dict.fromkeys(key for span in outlook.spans for key in span.values)
    values = {key: np.array([span.values.get(key, np.nan) for span in outlook.spans]) for key in keys}
    return DayOutlook(values, outlook.low, outlook.high)


def _columns(site: Site, outlook: Projection) -> dict[str, list[float | None]]:
    tables = {"": outlook.values, ":low": outlook.low, ":high": outlook.high}
    return {key + suffix: listed(site, table, key) for suffix, table in tables.items() for key in table}
