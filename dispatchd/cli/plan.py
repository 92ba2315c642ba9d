"""`plan`: a day's position and schedule, hour by hour."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.planning.frontier import Point, suggested_weight
from dispatchd.cli.display import print_table, progress
from dispatchd.workflows.plan import plan_day
from simulators.report import REPORT
from twin.base.keys import Key
from twin.messaging.plan import Plan
from twin.site.model import Site


def run_plan(
    site_file: Path, day: str | None, planner: str | None, policy: str, frontier: bool, seed: int, out: Path | None
) -> None:
    planned = plan_day(
        site_file, day, planner=planner, policy=policy, with_frontier=frontier, seed=seed, out=out, progress=progress
    )
    _print(planned.site, planned.plan, planned.summary)
    if planned.frontier:
        _print_frontier(planned.frontier)
    if out is not None:
        print(f"The plan is in {out}. Open {out / REPORT} in a browser.")


def _print(site: Site, plan: Plan, summary: dict[str, Any]) -> None:
    print(f"{site.name}, {summary['day']}: planned by {plan.planner} on what was known at {summary['made_at']}\n")
    stores = [key for key, state in site.states.items() if state.is_storage]
    keys = [*(site.planned or (Key.of(grid, "power_kw") for grid in site.main_grids)), *stores][:5]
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
    print(f"On the forecast it costs {summary['operation_cost']:,.2f}, and errors add {summary['risk_cost']:,.2f}.")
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
