from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from controller.planning.assessment import assess, operation_cost
from controller.planning.frontier import Point, frontier, suggested_weight
from controller.planning.planners import make_plan
from controller.planning.scenarios import Scenarios
from controller.planning.stochastic import TwoStages, first_stage
from tests.controller.planning.sites import KEY, arbitrage, kiosk, market, request_of
from tests.sites import load, powers, site_of
from twin.base.errors import InputError
from twin.site.policy_options import Risk


@pytest.mark.parametrize(("short", "long"), [(0.03, 0.01), (0.01, 0.04), (0.027, 0.006)])
def test_with_no_store_the_position_is_the_newsvendors_quantile(short, long):
    position = make_plan(request_of(kiosk(short=short, long=long))).values[KEY]
    # A hundred strata are 0.01 apart, which is at most 0.04 standard deviations here.
    assert position == pytest.approx([norm.ppf(short / (short + long), 100, 10)] * 24, abs=0.25)


def test_the_newsvendors_expected_cost():
    request = request_of(kiosk(short=0.03, long=0.01))
    costs = assess(Scenarios.of(request), make_plan(request).values)
    assert costs.mean == pytest.approx(24 * (0.1 * 100 + 0.04 * 10 * norm.pdf(norm.ppf(0.75))), abs=0.02)
    unused = 10 * norm.ppf(0.75)  # if the forecast comes true
    on_forecast = operation_cost(Scenarios.of(request), make_plan(request).values)
    assert on_forecast == pytest.approx(24 * (0.1 * 100 + 0.01 * unused), abs=0.06)


@pytest.mark.parametrize("weight", [0.4, 1.0])
def test_cvar_in_the_program_is_that_of_the_sorted_costs(weight):
    scenarios = Scenarios.of(request_of(arbitrage(0.2)), 20)
    chosen = first_stage(scenarios, Risk(alpha=0.8, weight=weight))
    costs = np.sort(assess(scenarios, chosen.values).amounts)
    assert chosen.objective == pytest.approx((1 - weight) * costs.mean() + weight * costs[-4:].mean(), abs=1e-3)
    assert chosen.costs.cvar(0.8) == pytest.approx(costs[-4:].mean(), abs=1e-3)
    assert chosen.costs.var(0.8) == pytest.approx(costs[-5], abs=1e-3) or weight == 1


def test_a_warm_start_reaches_the_optimum_of_a_cold_one():
    scenarios = Scenarios.of(request_of(arbitrage(0.2)), 8)
    warm = TwoStages(scenarios)
    for risk in (Risk(alpha=0.75, weight=weight) for weight in (0.0, 0.3, 0.9)):
        assert warm.solve(risk).objective == pytest.approx(first_stage(scenarios, risk).objective, abs=1e-5)


def test_reduced_scenarios_count_by_their_probabilities():
    scenarios = Scenarios.of(request_of(arbitrage(0.2)), 6, draws=50)
    chosen = first_stage(scenarios, Risk(alpha=0.7, weight=0.5))
    each = np.sort(np.repeat(chosen.costs.amounts, np.round(50 * scenarios.probabilities).astype(int)))
    assert len(set(scenarios.probabilities)) > 1
    assert chosen.objective == pytest.approx(0.5 * each.mean() + 0.5 * each[-15:].mean(), abs=1e-4)


def test_more_weight_on_risk_never_lowers_cost_and_never_raises_cvar():
    scenarios = Scenarios.of(request_of(kiosk()), 30)
    points = list(frontier(scenarios, scenarios, 0.9))
    for before, after in pairwise(points):
        assert after.cost >= before.cost - 1e-6
        assert after.cvar <= before.cvar + 1e-6
        assert (after.fresh_cost, after.fresh_cvar) == pytest.approx((after.cost, after.cvar))
    assert points[-1].cvar < points[0].cvar - 0.05
    assert points[1].marginal_risk_cost == (points[1].cvar - points[0].cvar) / (points[1].cost - points[0].cost)


@pytest.mark.parametrize(
    ("costs", "cvars", "weight"),
    [
        ([0, 1, 2, 10], [0, -8, -9, -10], 0.2),
        ([0, 1, 2, 10], [0, -5, -9, -10], 0.4),
        ([0, 1, 2, 10], [0, -5, -2, 3], 0.2),  # higher weights only fit the tail that they were planned for
        ([0, -1, -1, -1], [0, -1, -2, -3], 0.6),
        ([0, 0.001, 0.002, 0.01], [0, -0.05, -0.07, -0.08], 0),  # of a CVaR of 1,000
        ([0, 1, 2, 3], [0, 1, 2, 3], 0),
    ],
)
def test_the_suggested_weight_is_the_knee_on_fresh_scenarios(costs, cvars, weight):
    fresh = zip([0, 0.2, 0.4, 0.6], costs, cvars, strict=True)
    assert suggested_weight([Point(w, 0, 0, None, 900 + cost, 1000 + cvar, 0, 0) for w, cost, cvar in fresh]) == weight


def test_a_rigid_schedule_buys_the_margin_that_a_store_would_otherwise_give():
    flexible, rigid = (make_plan(request_of(arbitrage(0.1), rigid=way, scenarios=40)).values for way in (False, True))
    margins = [plan[KEY] - (50 - plan["battery.power_kw"]) for plan in (flexible, rigid)]
    # Newsvendor again, wherever the grid still delivers.
    assert margins[1][:12] == pytest.approx(norm.ppf(0.75) * 5, abs=0.25)
    assert margins[0].mean() < margins[1].mean() / 2


def test_short_intervals_are_planned_in_quarter_hours():
    site = site_of({"grid": market(), "load": load("load")}, {"load": powers([100] * 96, noise=0.1)}, interval="5min")
    position = make_plan(request_of(site, scenarios=8)).values[KEY].reshape(96, 3)
    assert np.ptp(position, axis=1).max() == 0
    assert 100 < position.mean() < 110


def test_too_large_a_program_is_refused():
    loads = {f"load_{n}": load("load") for n in range(30)}
    site = site_of({"grid": market(), **loads}, {"load": powers([1], noise=0.1)}, interval="15min")
    with pytest.raises(InputError, match="would be too large"):
        make_plan(request_of(site, scenarios=1000))
