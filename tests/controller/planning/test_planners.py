from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.planning import planners
from controller.planning.planners import make_plan
from tests.controller.planning.sites import KEY, arbitrage, request_of
from tests.sites import DAY, archive_of, days, grid, load, powers, prices, run, site_of, stored
from twin.modeling.solver import SolveError


@pytest.mark.parametrize("planner", ["forecast", "stochastic"])
def test_a_certain_day_buys_what_the_battery_will_shift(planner):
    plan = make_plan(request_of(arbitrage(), planner))
    assert [plan.values[KEY][:12].sum(), plan.values[KEY][12:].sum()] == pytest.approx([600 + 100, 600 - 100])
    assert plan.values[KEY] == pytest.approx(50 - plan.values["battery.power_kw"], abs=1e-5)
    assert plan.values["cost"].sum() == pytest.approx(700 * 0.1 + 500 * 0.3 + 200 * 0.01)


@pytest.mark.parametrize("planner", ["forecast", "stochastic"])
@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
def test_a_day_with_a_clock_change(planner, day, hours):
    site = arbitrage()
    plan = make_plan(request_of(site, planner, day))
    assert plan.steps == days(site, day) and len(plan.steps) == hours
    assert plan.values[KEY][-12:].sum() == pytest.approx(500)
    assert plan.values[KEY].sum() == pytest.approx(50 * hours)


def single_price(imbalance):
    """A month in which the imbalance price lay this far above the day-ahead one, on average."""
    series = {"load": powers([100] * 24, noise=0.1), "imbalance": stored(prices(known="after"))}
    keys = {"position": "planned", "imbalance_price": "imbalance", "imbalance_rule": "single-price"}
    site = site_of({"grid": grid(0.1, import_kw=140, **keys), "load": load("load")}, series)
    history = 0.1 + imbalance + np.tile([0.05, -0.05], 12 * 40)
    return archive_of(site, days(site).start - 24 * 38, {"imbalance": history})


@pytest.mark.parametrize("planner", ["forecast", "stochastic"])
@pytest.mark.parametrize(
    ("lead", "bet", "position"), [(0.02, 0, 100), (0.02, 25, 125), (-0.02, 25, 75), (0.02, 99, 140)]
)
def test_it_bets_only_when_allowed_and_within_its_limit(planner, lead, bet, position):
    plan = make_plan(request_of(single_price(lead), planner, bet_kw=bet))
    assert plan.values[KEY] == pytest.approx([position] * 24, abs=0.5)


def failing(request):
    raise SolveError("the solver gave up")


def test_the_forecast_planner_stands_in_for_one_that_fails(monkeypatch):
    monkeypatch.setitem(planners.PLANNERS, "stochastic", failing)
    plan = make_plan(request_of(arbitrage(0.1)))
    assert (plan.planner, plan.fallback) == ("forecast", "the stochastic planner failed: the solver gave up")
    assert plan.values[KEY].sum() == pytest.approx(1200)


def test_a_solve_that_runs_out_of_time_falls_back():
    request = request_of(arbitrage(0.1))
    plan = make_plan(replace(request, options=request.options.model_copy(update={"time_limit": 0})))
    assert plan.planner == "forecast" and "Time limit" in plan.fallback


def test_with_no_solver_at_all_the_last_position_is_repeated(monkeypatch):
    calls = iter([planners.PLANNERS["forecast"], failing, failing])
    monkeypatch.setitem(planners.PLANNERS, "forecast", lambda request: next(calls)(request))
    site = arbitrage()
    result = run(site, "schedule", days(site, DAY, 2))
    assert result[KEY][24:] == pytest.approx(result[KEY][:24])
    assert not result["battery.power_kw"][24:].any()
    assert result.record.summary()["fallback_plans"] == {
        "the forecast planner failed: the solver gave up, so the last position is repeated": 1
    }
