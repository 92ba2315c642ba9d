"""Peng's experiments, on a typical day of `gas-hub` and `gas-hub-30`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.papers.charts import chart
from benchmarks.runs import markdown
from controller.planning.assessment import recourse
from controller.planning.book import Planning
from controller.planning.frontier import WEIGHTS, Point, frontier, suggested_weight
from controller.planning.scenarios import Scenarios
from controller.planning.stochastic import TwoStages, scheduled
from dispatchd.workflows.periods import TYPICAL_DAY
from dispatchd.workflows.plan import FRESH_DRAWS, request_for
from simulators.backtest.pool import Pool
from twin.base.arrays import Floats
from twin.cases import case_folder
from twin.site.archive import Archive
from twin.site.planner_options import StochasticOptions
from twin.site.policy_options import Risk
from twin.sitefile import load_site

RUNS = ("gas-hub", "dispatch"), ("gas-hub", "position"), ("gas-hub-30", "dispatch")
"""Each a case and a first stage."""
ALPHA = 0.9
PAPER = np.array(
    [
        [21_149.09, 84.36, 21_233.44, 21_321.68],
        [21_149.33, 84.36, 21_233.68, 21_315.68],
        [21_146.22, 88.33, 21_234.55, 21_312.58],
        [21_140.18, 99.38, 21_239.56, 21_306.54],
        [21_138.20, 102.40, 21_240.61, 21_304.56],
        [21_153.02, 99.51, 21_252.53, 21_296.27],
        [21_159.15, 98.97, 21_258.12, 21_293.59],
    ]
)
"""Table 1: operation cost, risk cost, their total and the CVaR. The first CVaR is from the text."""


def _coefficient(weight: float) -> float:
    return weight / (1 - weight)


def _scenarios(case: str, form: str) -> Scenarios:
    """Those of the case's planner `peng`, with this first stage."""
    site = load_site(case_folder(case) / "site.toml")
    options = site.planners["peng"].model_copy(update={"first_stage": form})
    assert isinstance(options, StochasticOptions)
    request = request_for(Archive.load(site), site.calendar.midnight(TYPICAL_DAY), Planning(options))
    return Scenarios.of(request, options.scenarios, options.draws)


def _frontier(case: str, form: str) -> list[Point]:
    scenarios = _scenarios(case, form)
    fresh = Scenarios.of(replace(scenarios.request, seed=1), FRESH_DRAWS, FRESH_DRAWS)
    return list(frontier(scenarios, replace(fresh, slopes=scenarios.slopes), ALPHA))


def _table(points: Sequence[Point]) -> list[list[str]]:
    """Rows after the first are changes from it."""
    ours = [(p.operation_cost, p.risk_cost, p.cost, p.cvar, p.fresh_cost, p.fresh_cvar) for p in points]
    figures, rows = np.hstack([ours, PAPER]), []
    for point, own in zip(points, figures, strict=True):
        cells = [f"{x:+.1f}" for x in own - figures[0]] if point.weight else [f"{x:,.1f}" for x in own]
        rate = "" if point.marginal_risk_cost is None else f"{point.marginal_risk_cost:.2f}"
        rows.append(
            [f"{_coefficient(point.weight):.2g}", *cells[:4], rate, " / ".join(cells[4:6]), " / ".join(cells[6:])]
        )
    return rows


def frontiers(pool: Pool) -> Iterator[str]:
    found = dict(zip(RUNS, pool.run(partial(_frontier, *each) for each in RUNS), strict=True))
    headers = ["β", "operation", "risk", "total", "CVaR", "marginal", "fresh total / CVaR", "the paper's four"]
    yield markdown("Peng's Table 1, on gas-hub", headers, _table(found["gas-hub", "dispatch"]))

    rows = []
    for (case, form), points in found.items():
        neutral, chosen = points[0], points[WEIGHTS.index(suggested_weight(points))]
        changes = chosen.fresh_cost - neutral.fresh_cost, chosen.fresh_cvar - neutral.fresh_cvar
        cells = [f"{neutral.fresh_cost:,.1f} / {neutral.fresh_cvar:,.1f}", f"{_coefficient(chosen.weight):.2g}"]
        share = f"{100 * changes[1] / neutral.fresh_cvar:.3f} %"
        rows.append([f"`{case}`", f"`{form}`", *cells, " / ".join(f"{change:+.1f}" for change in changes), share])
    headers = ["case", "`first_stage`", "total / CVaR at β = 0", "suggested β", "change there", "in CVaR"]
    yield markdown("Both first stages, on fresh scenarios", headers, rows)
    _draw_frontier("peng-frontier", found["gas-hub", "dispatch"], ("Fig. 3", "Fig. 5"), with_paper=True)
    _draw_frontier("peng-frontier-30", found["gas-hub-30", "dispatch"], ("Fig. 7a", "Fig. 7b"), with_paper=False)


def _draw_frontier(name: str, points: Sequence[Point], titles: tuple[str, str], with_paper: bool) -> None:
    curves = {"planned for": np.array([(point.cost, point.cvar) for point in points])}
    curves |= {"fresh scenarios": np.array([(point.fresh_cost, point.fresh_cvar) for point in points])}
    curves |= {"the paper": PAPER[:, 2:]} if with_paper else {}
    with chart(name, 2) as (boundary, marginal):
        for label, curve in curves.items():
            boundary.plot(*(curve - curve[0]).T, marker="o", markersize=3, label=label)
        boundary.set(
            title=f"{titles[0]}: the frontier", xlabel="change in total cost, EUR", ylabel="change in CVaR, EUR"
        )
        boundary.legend()
        betas = [_coefficient(point.weight) for point in points[1:]]
        marginal.plot(betas, [point.marginal_risk_cost or np.nan for point in points[1:]], marker="o", markersize=3)
        if with_paper:
            rates = np.diff(PAPER[:, 3]) / np.diff(PAPER[:, 2])
            marginal.plot(betas, rates, ":", color=boundary.lines[-1].get_color(), marker="o", markersize=3)
        marginal.set(title=f"{titles[1]}: the marginal risk cost", xlabel="β", ylabel="ΔCVaR / Δtotal cost")


def dispatch(pool: Pool) -> Iterator[str]:
    """The schedule of the risk-neutral plan, and how that plan and the most averse one answer the wind."""
    scenarios, rows = _scenarios("gas-hub", "dispatch"), []
    program = TwoStages(scenarios)
    plans = {weight: program.solve(Risk(alpha=ALPHA, weight=weight)).values for weight in (WEIGHTS[0], WEIGHTS[-1])}
    with chart("peng-recourse", 2) as (upward, downward):
        for weight, chosen in plans.items():
            label, done = f"β = {_coefficient(weight):.2g}", recourse(scenarios, chosen).reports
            imbalance = (done["grid.power_kw"] - chosen["grid.position_kw"]) / 1000
            unit = (done["unit_4.power_kw"] - scheduled(scenarios.request, chosen).values["unit_4.power_kw"]) / 1000
            upward.plot(np.maximum(imbalance, 0).max(axis=0), label=label)
            downward.plot(np.abs(unit).max(axis=0))
            energies = np.maximum(imbalance, 0), np.maximum(-imbalance, 0), done["wind_farm.curtailed_kw"] / 1000
            figures = [np.abs(unit).max(), *(scenarios.probabilities @ each.sum(axis=1) for each in energies)]
            rows.append([label, *(f"{figure:.2f}" for figure in figures)])
        upward.set(title="Fig. 4: the slack unit's largest rise", xlabel="hour", ylabel="MW")
        downward.set(title="Fig. 4: the largest adjustment of unit 4", xlabel="hour", ylabel="MW", ylim=0)
        upward.legend()
    headers = ["", "unit 4's largest adjustment, MW", "slack unit up, MWh", "down, MWh", "wind curtailed, MWh"]
    yield markdown("Peng's Fig. 4", headers, rows)
    _draw_supply(scenarios, plans[0])


def _draw_supply(scenarios: Scenarios, chosen: dict[str, Floats]) -> None:
    site, values = scenarios.stage.site, scheduled(scenarios.request, chosen).values
    with chart("peng-supply", 3) as panels:
        for axes, carrier in zip(panels, ("electricity", "gas", "heat"), strict=True):
            for name, device in site.devices.items():
                gain = device.flows()["power_kw"].get(carrier, 0.0)
                if gain > 0 and np.abs(power := gain * values[f"{name}.power_kw"]).max() > 1:
                    axes.plot(power / 1000, label=name)
            axes.set(title=f"Fig. 2: the supply of {carrier}", xlabel="hour", ylabel="MW")
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)


TABLES = {"frontiers": frontiers, "dispatch": dispatch}
