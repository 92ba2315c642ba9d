"""Peng's own first stage and recourse, and the cost of adjusting a renewable."""

import numpy as np
import pytest
from scipy.stats import norm

from controller.planning.assessment import assess, recourse
from controller.planning.planners import make_plan
from controller.planning.scenarios import Scenarios
from controller.planning.stochastic import first_stage
from tests.controller.planning.sites import market, request_of
from tests.sites import battery, efficient, grid, heater, load, powers, renewable, site_of
from tests.twin.devices.units import generator
from twin.site.policy_options import Risk

WIND = {"wind": powers([100] * 24, noise=0.1)}


def hub(interval="1h", efficiency=0.5):
    devices = {
        "grid": market(),
        "load": load(300),
        "wind": renewable("wind", curtail_cost=0.03),
        "unit": generator(max_kw=200, cost={"power": 0.06, "power2": 4e-4}, cost_pieces=8),
        "battery": battery(return_kwh=50, **efficient(0.98)),
        "gas": grid(0.049, carrier="gas"),
        "well": generator(carrier="gas", max_kw=20, cost={"power": 0.03}),
        "engine": heater(input="gas", output="electricity", efficiency=efficiency, max_kw=50),
    }
    return site_of(devices, WIND | {"share": {"unit": "1", "profile": [0.5]}}, interval=interval)


@pytest.mark.parametrize("efficiency", [0.5, "share"])
def test_only_the_generator_and_the_grid_answer_the_wind(efficiency):
    means, moved = {}, {}
    for form in ("position", "dispatch"):
        scenarios = Scenarios.of(request_of(hub(efficiency=efficiency), first_stage=form, adjustment_cost=0.01), 6)
        chosen = first_stage(scenarios, Risk(alpha=0.5, weight=0.5))
        answer = recourse(scenarios, chosen.values)
        assert answer.costs.amounts == pytest.approx(chosen.costs.amounts, abs=1e-4)
        assert chosen.objective == pytest.approx((answer.costs.mean + answer.costs.cvar(0.5)) / 2, abs=1e-3)
        means[form] = chosen.objective
        moved[form] = {key.partition(".")[0] for key, by in answer.reports.items() if np.ptp(by, axis=0).max() > 1e-4}
    assert moved["dispatch"] == {"grid", "unit", "wind"}
    assert moved["position"] >= {"engine", "gas", "battery"}
    assert means["position"] < means["dispatch"]


def test_a_rigid_schedule_fixes_the_generator_too():
    scenarios = Scenarios.of(request_of(hub(), rigid=True, first_stage="dispatch"), 4)
    assert "unit.power_kw" in first_stage(scenarios, Risk(alpha=0.5, weight=0)).values


def test_the_plan_keeps_its_first_stage_on_short_intervals():
    request = request_of(hub("5min"), first_stage="dispatch", adjustment_cost=0.01, scenarios=2)
    plan = make_plan(request)
    assert plan.fallback is None
    assert np.ptp(plan.values["engine.power_kw"].reshape(96, 3), axis=1).max() < 1e-4
    assert plan.values["wind.scheduled_kw"] == pytest.approx(100)


def test_adjusting_costs_the_mean_absolute_error():
    site = site_of({"grid": grid(0.1), "load": load(300), "wind": renewable("wind", curtail_cost=0.03)}, WIND)
    request = request_of(site, adjustment_cost=0.02)
    costs = assess(Scenarios.of(request), make_plan(request).values)
    assert costs.mean == pytest.approx(24 * (0.1 * 200 + 0.02 * 10 * 2 * norm.pdf(0)), abs=0.02)


@pytest.mark.parametrize(("curtail_cost", "scheduled"), [(0.01, 50), (0.03, 100)])
def test_wind_that_cannot_be_used_leaves_the_schedule_where_that_is_cheaper(curtail_cost, scheduled):
    site = site_of({"grid": market(), "load": load(50), "wind": renewable("wind", curtail_cost=curtail_cost)}, WIND)
    plan = make_plan(request_of(site, adjustment_cost=0.02, scenarios=4))
    assert plan.values["wind.scheduled_kw"] == pytest.approx(scheduled)
