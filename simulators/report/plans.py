"""The page of a day-ahead plan, made from its schedule and its `summary.json`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simulators.report import drawing as draw
from simulators.report.content import Chart, DayOutlook, Headline, Page, Panel, Section, Table, money
from simulators.report.operation import MOST_CHARTS
from simulators.report.run import Run
from simulators.report.timeline import timeline
from simulators.report.views import WHOLE, View, dates, spans_of
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.messaging.plan import Plan
from twin.site.model import Site

Summary = Mapping[str, Any]
_BAND = "The range over a few scenarios of the usual forecast errors."


def plan_page(
    site: Site,
    plan: Plan,
    forecast: Mapping[str, Floats],
    summary: Summary,
    points: int,
    outlook: DayOutlook | None = None,
) -> Page:
    run = Run(site, np.array([site.calendar.start(step) for step in plan.steps]), (outlook or plan).values, forecast)
    over_time, level = timeline(run, spans_of(run), points), f"{100 * summary['alpha']:g} %"
    facts = [
        (money(summary["var"]), f"{site.currency} or less with {level} probability (VaR)"),
        (money(summary["cvar"]), f"{site.currency} on average beyond that (CVaR)"),
        (f"{summary['scenarios']:,}", "scenarios"),
    ]
    warnings = [f"This plan is a fallback: {plan.fallback}."] if plan.fallback else []
    figure, after = (
        f"{money(summary['expected_cost'])} {site.currency}",
        "less the worth of what it adds to the stores.",
    )
    headline = Headline("The day is expected to cost", figure, after, facts, warnings)
    sections = [
        *(over_time[key] for key in ("position", "dispatch", "levels")),
        Section("band", "How sure the outlook is", _BAND, list(_bands(run, outlook, points)) if outlook else []),
        Section("spread", "The spread of the day's cost", "With this plan, by scenario.", [_spread(summary, level)]),
        Section("frontier", "The risk frontier", "What a safer plan costs.", list(_frontier(summary, level))),
    ]
    made = f"planned by {plan.planner} on what was known at {summary['made_at']}"
    subtitle = f"{dates(run.local)} · {made} · times in {site.timezone}"
    notes = ["The charts over time show the schedule on the forecast."]
    if outlook is not None:
        told = summary["outlook"]
        shown = f"The charts over time show the outlook: the policy {told['policy']}, run on the forecast"
        notes = [f"At the day's start: {told['next']}", "; ".join([shown, *told["shortcuts"]]) + "."]
    return Page(site.name, subtitle, [Panel(plan.planner, headline, sections)], notes=notes)


def _bands(run: Run, outlook: DayOutlook, points: int) -> Iterator[Chart]:
    site, view = run.site, View.of(run, WHOLE, points)
    keys = [*(Key.of(name, "power_kw") for name in site.meters), *(Key.of(name, "energy_kwh") for name in site.stores)]
    unsure = [key for key in keys if key in outlook.low and (outlook.high[key] - outlook.low[key] > 1e-3).any()]
    for key in unsure[:MOST_CHARTS] if view else ():
        assert view is not None
        traces = [
            draw.line("lowest", view.steps(outlook.low[key], np.fmin), draw.PALE),
            draw.line("highest", view.steps(outlook.high[key], np.fmax), draw.PALE, fill="tonexty"),
            draw.line("expected", view.steps(outlook.values[key]), 0),
        ]
        caption = "At each interval's end." if key in site.states else "Imports are positive."
        yield Chart(key, caption + view.note(), traces, draw.over_time(view.edges, key.unit))


def _spread(summary: Summary, level: str) -> Chart:
    order = np.argsort(summary["scenario_costs"])
    costs, chances = (np.array(summary[key])[order] for key in ("scenario_costs", "probabilities"))
    reached, x = np.append(0.0, 100 * chances.cumsum()), draw.numbers(np.append(costs[0], costs))
    traces = [draw.line("scenarios", reached, 0, x=x)]
    marks = {"expected_cost": "expected", "var": f"VaR {level}", "cvar": f"CVaR {level}"}
    for place, (key, name) in enumerate(marks.items(), 1):
        traces.append(draw.line(name, np.array([0.0, 100.0]), place, x=[summary[key]] * 2))
    layout = {"xaxis": draw.axis(summary["currency"]), "yaxis": draw.axis("%")}
    return Chart("The chance that the day costs no more", "", traces, layout)


def _frontier(summary: Summary, level: str) -> Iterator[Chart | Table]:
    if not (points := summary.get("frontier")):
        return
    weights, currency = [f"{point['weight']:.3f}" for point in points], summary["currency"]
    chosen = [point["weight"] for point in points].index(summary["suggested_weight"])
    kinds = {"": "On the scenarios that it was planned for", "fresh_": "On fresh scenarios"}
    for prefix, title in kinds.items():
        costs, cvars = (np.array([point[prefix + key] for point in points]) for key in ("cost", "cvar"))
        look = {"mode": "lines+markers", "text": [f"weight {weight}" for weight in weights], "marker": {"size": 8}}
        ring = {"symbol": "diamond-open", "size": 16, "color": draw.VERMILION, "line": {"width": 2}}
        x, y = costs.round(4).tolist(), cvars.round(4).tolist()
        traces = [
            draw.line("a plan for each weight on risk", cvars, 0, "linear", x=x, **look) | {"y": y},
            draw.trace(f"suggested: {weights[chosen]}", x=[x[chosen]], y=[y[chosen]], mode="markers", marker=ring),
        ]
        layout = {"xaxis": draw.axis(f"mean cost, {currency}"), "yaxis": draw.axis(f"CVaR {level}, {currency}")}
        yield Chart(title, "Lower is safer, and further left is cheaper.", traces, layout)
    keys = {"operation_cost": "Cost on the forecast", "risk_cost": "Risk cost", "cost": "Mean cost", "cvar": "CVaR"}
    keys |= {"fresh_cost": "Fresh mean cost", "fresh_cvar": "Fresh CVaR"}
    rows = [[weight, *(money(point[key]) for key in keys)] for weight, point in zip(weights, points, strict=True)]
    caption = "The weight in bold is suggested: on fresh scenarios, more of it buys little CVaR for its cost."
    yield Table(f"In {currency}", ["Weight on risk", *keys.values()], rows, caption, numeric=True, strong=[chosen])
