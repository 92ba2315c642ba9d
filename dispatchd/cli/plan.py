"""`plan`: a day's position and schedule, hour by hour."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from controller.outlook.message import listed
from controller.outlook.projection import Projection
from controller.planning.frontier import Point, suggested_weight
from dispatchd.cli.display import print_table, progress
from dispatchd.workflows.plan import plan_day
from simulators.report import REPORT
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.messaging.plan import Plan
from twin.site.model import Site

MOST_COLUMNS = 7


def run_plan(
    site_file: Path, day: str | None, planner: str | None, policy: str, frontier: bool, seed: int, out: Path | None
) -> None:
    planned = plan_day(
        site_file, day, planner=planner, policy=policy, with_frontier=frontier, seed=seed, out=out, progress=progress
    )
    _print(planned.site, planned.plan, planned.summary, planned.outlook)
    if planned.frontier:
        _print_frontier(planned.frontier)
    if out is not None:
        print(f"The plan is in {out}. Open {out / REPORT} in a browser.")


def _print(site: Site, plan: Plan, summary: dict[str, Any], outlook: Projection | None) -> None:
    print(f"{site.name}, {summary['day']}: planned by {plan.planner} on what was known at {summary['made_at']}\n")
    if outlook is None:
        stores = [key for key, state in site.states.items() if state.is_storage]
        keys = [*(site.planned or (Key.of(grid, "power_kw") for grid in site.main_grids)), *stores][:5]
        _print_hours(site, plan.steps, {key: plan.values[key] for key in keys if key in plan.values})
    else:
        _print_outlook(site, plan.steps, outlook, summary["outlook"])
    level = f"{100 * summary['alpha']:g} %"
    figures = [f"{summary[key]:,.2f}" for key in ("expected_cost", "var", "cvar")]
    headers = ["scenarios", f"expected cost, {site.currency}", f"VaR {level}", f"CVaR {level}"]
    print_table(headers, [[str(summary["scenarios"]), *figures]], numeric=True)
    print(f"On the forecast it costs {summary['operation_cost']:,.2f}, and errors add {summary['risk_cost']:,.2f}.")
    print("Costs are less the worth of what the day adds to the stores.")
    if not site.planned:
        print('No grid has position = "planned", so the plan is a schedule alone.')
    if plan.repair_cost is not None:
        print(f"Making the schedule feasible cost {plan.repair_cost:,.4f} {site.currency}.")
    if plan.fallback:
        print(f"This plan is a fallback: {plan.fallback}.")


def _print_outlook(site: Site, steps: range, outlook: Projection, told: dict[str, Any]) -> None:
    print(f"The outlook under the policy {told['policy']}. {told['next']}\n")
    prices = [name for meter in site.meters.values() if (name := meter.price.series) in outlook.values][:1]
    shifted = [key.part for key in site.states if key.unit == "kWh" and f"{key.part}.power_kw" in site.controls]
    keys = [*prices, *(f"{name}.power_kw" for name in site.meters)][:3]
    keys += [f"{name}.{field}" for name in shifted for field in ("power_kw", "energy_kwh")]
    keys += [key for key in site.controls if key.field == "power_kw" and not shifted]
    shown = [key for key in dict.fromkeys(keys) if key in outlook.values][:MOST_COLUMNS]
    _print_hours(site, steps, {key: np.array(listed(site, outlook.values, key), dtype=float) for key in shown})
    for shortcut in outlook.shortcuts:
        print(f"To save time, {shortcut}.")


def _print_hours(site: Site, steps: range, columns: Mapping[str, Floats]) -> None:
    """Each hour's means, and the levels at its end."""
    hourly, clocks = site.calendar.per_day // 24, site.calendar.clock_seconds(np.array(steps))
    rows = []
    for at in range(0, len(steps), hourly):
        row = [f"{clocks[at] // 3600:02}:{clocks[at] % 3600 // 60:02}"]
        for key, values in columns.items():
            hour, digits = values[at : at + hourly], 3 if key in site.series_in_use and abs(values).max() < 10 else 1
            row.append(f"{round(hour[-1] if key in site.states else hour.mean(), digits) + 0.0:,.{digits}f}")
        rows.append(row)
    headers = [f"{key}, {site.series[key].unit}" if key in site.series_in_use else key for key in columns]
    print_table(["hour", *headers], rows, numeric=True)


def _print_frontier(points: list[Point]) -> None:
    rows = [
        [
            f"{point.weight:.3f}",
            *(f"{money:,.2f}" for money in (point.risk_cost, point.cost, point.cvar)),
            "" if point.marginal_risk_cost is None else f"{point.marginal_risk_cost:,.2f}",
            *(f"{money:,.2f}" for money in (point.fresh_cost, point.fresh_cvar)),
        ]
        for point in points
    ]
    print()
    headers = ["weight\non risk", "risk\ncost", "mean cost", "CVaR", "marginal\nrisk cost"]
    headers += ["fresh:\nmean cost", "fresh:\nCVaR"]
    print_table(headers, rows, numeric=True)
    if weight := suggested_weight(points):
        print(f"The suggested weight is {weight:.3f}. On fresh scenarios, more of it buys little CVaR for its cost.")
    else:
        print("The suggested weight is 0. On fresh scenarios, no weight on risk lowers the CVaR enough to matter.")
