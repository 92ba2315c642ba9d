from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.planning.neural.networkfile import save_network
from controller.planning.neural.planner import plan_by
from controller.planning.planners import make_plan
from tests.controller.planning.neural.sites import wild_network, works
from tests.controller.planning.sites import KEY, market, request_of
from tests.sites import DAY, battery, days, load, run, site_of


def quiet(site):
    """Every day turns out as it was forecast."""
    site.series.update({name: series.model_copy(update={"noise": 0.0}) for name, series in site.series.items()})
    return site


@pytest.mark.parametrize(
    ("day", "skipped", "count", "interval"),
    [
        (DAY, 0, 24, "1h"),
        (date(2024, 3, 31), 0, 23, "1h"),
        (date(2024, 10, 27), 0, 25, "1h"),
        (date(2024, 10, 27), 9, 91, "15min"),
        (DAY, 12, 12, "1h"),
    ],
)
def test_the_plant_does_what_the_plan_says(tmp_path, day, skipped, count, interval):
    file = tmp_path / "network.json"
    site = quiet(works(interval=interval, planners={"neural": {"type": "neural", "file": str(file)}}))
    save_network(wild_network(site), file)
    result = run(site, "schedule", days(site, day)[skipped:], planner="neural")
    plan = result.plans[0]
    assert (plan.planner, plan.fallback, len(plan.steps)) == ("neural", None, count)
    assert {*site.planned, *site.controls, *site.states} <= plan.values.keys()
    for key in ("cost", "grid.position_kw", "grid.power_kw", *site.states):
        assert result[key] == pytest.approx(plan.values[key], abs=1e-3), key
    assert not result["violations"].any()


def steady_network(site, share):
    """It always asks for this share of the battery's power."""
    network = wild_network(site)
    network.layers[-1][0][:] = 0
    network.layers[-1][1][0] = np.arctanh(share)
    return network


def test_the_repair_costs_what_the_missing_energy_does():
    # 10 kW for 24 hours, of which 50 kWh are there. The other 190 cost 0.3, and were counted as worth 0.1.
    site = site_of({"grid": market(price=0.3), "load": load(), "battery": battery()})
    plan = plan_by(steady_network(site, -0.2), request_of(site, "neural"))
    assert plan.values[KEY] == pytest.approx([40] * 5 + [50] * 19)
    assert plan.repair_cost == pytest.approx(190 * (0.3 - 0.1))


def test_before_midnight_the_stores_are_taken_to_follow_the_network():
    site = site_of({"grid": market(), "load": load(), "battery": battery()})
    request = request_of(site, "neural")
    plan = plan_by(steady_network(site, 0.02), replace(request, start=request.day.start - 10))
    assert plan.values["battery.energy_kwh"] == pytest.approx(50 + 10 + np.arange(1, 25))
    assert plan.repair_cost == 0


def test_without_its_file_the_forecast_planner_stands_in(tmp_path):
    site = site_of({"grid": market(), "load": load()})
    plan = make_plan(request_of(site, "neural", file=str(tmp_path / "gone.json")))
    assert plan.planner == "forecast"
    assert "no such file" in plan.fallback
