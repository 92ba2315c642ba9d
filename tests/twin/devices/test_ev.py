from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from tests.simulators.plant.plants import plant_of
from tests.sites import archive_of, ask, controller_of, days, efficient, grid, load, prices, run, site_of, stored
from twin.messaging.messages import Mode

CHEAP_NIGHT = {"price": prices([0.2, 0.1, 0.1, 0.1] + [0.2] * 14 + [0.5] * 2 + [0.2] * 4)}
POLICIES = ["myopic", "mpc", "slopes", "hindsight"]


def car(**keys):
    sizes = {"capacity_kwh": 100, "arrival_kwh": 20, "target_kwh": 50, "charge_kw": 10}
    return {"type": "ev", "arrival": "18:00", "departure": "07:00"} | sizes | keys


def plugged_hours(first, count=1, **keys):
    site = site_of({"grid": grid(), "car": car(**keys)})
    result = run(site, "myopic", days(site, first, count))
    return result["car.plugged"], result


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_fills_it_and_those_that_look_ahead_use_the_cheap_hours(policy):
    site = site_of({"grid": grid("price"), "car": car()}, CHEAP_NIGHT)
    result = run(site, policy, days(site)[:8])
    assert result["car.energy_kwh"][6] >= 50 - 1e-6
    assert result["car.energy_kwh"][7] == 20
    assert result["car.shortfall_kwh"].sum() == pytest.approx(0, abs=1e-6)
    assert result.score == pytest.approx(30 * (0.2 if policy == "myopic" else 0.1), rel=0.02)


@pytest.mark.parametrize("policy", POLICIES)
def test_from_20_to_90_per_cent_in_one_interval_gives_full_power_and_a_priced_shortfall(policy):
    site = site_of({"grid": grid(), "car": car(arrival="08:00", departure="09:00", target_kwh=90, shed_cost=5)})
    result = run(site, policy, days(site)[7:10])
    assert result.modes == {Mode.OPTIMAL}
    assert result["car.power_kw"][1] == pytest.approx(10)
    assert result["car.shortfall_kwh"][1] == result["car.shortfall_kwh"].sum() == pytest.approx(60)
    assert result.score == pytest.approx(10 * 0.1 + 60 * 5)


def test_it_gives_to_the_site_down_to_its_reserve_and_the_plan_costs_what_the_plant_bills():
    giving = car(discharge_kw=10, min_kwh=10, wear_cost=0.01, **efficient(0.9))
    site = site_of({"grid": grid("price"), "load": load(8), "car": giving}, CHEAP_NIGHT)
    result = run(site, "hindsight", days(site, count=2))
    assert result["car.power_kw"][18:20].sum() == pytest.approx(-10 * 0.9)
    assert result["car.energy_kwh"][[19, 30]] == pytest.approx([10, 50])
    assert result.score == pytest.approx(sum(step.cost for step in result.controller.policy._plan.values()))


def test_a_car_that_arrives_below_its_reserve_gives_nothing():
    devices = {"grid": grid("price"), "load": load(8), "car": car(discharge_kw=10, min_kwh=30)}
    result = run(site_of(devices, CHEAP_NIGHT), "myopic")
    assert min(setpoints.values["car.power_kw"] for setpoints in result.setpoints[18:]) == 0


@pytest.mark.parametrize(("day", "morning"), [(date(2024, 3, 31), 6), (date(2024, 10, 27), 8)])
def test_it_leaves_at_seven_by_the_clock_when_the_clocks_change(day, morning):
    plugged, result = plugged_hours(day, target_kwh=80)
    assert plugged.tolist() == [1] * morning + [0] * 11 + [1] * 6
    assert result["car.energy_kwh"][morning - 1] == pytest.approx(80)


def test_a_stay_in_the_hour_that_the_clocks_skip_does_not_happen():
    plugged, result = plugged_hours(date(2024, 3, 31), 2, arrival="02:00", departure="03:00")
    assert np.flatnonzero(plugged).tolist() == [23 + 2]
    assert result["car.shortfall_kwh"].sum() == pytest.approx(20)


def test_at_the_weekend_a_commuters_car_is_at_home_and_not_at_work():
    friday = date(2024, 6, 14)
    home, result = plugged_hours(friday, 4, days="mon-fri")
    assert home.tolist() == [1] * 7 + [0] * 11 + [1] * (6 + 48 + 7) + [0] * 11 + [1] * 6
    assert result["car.energy_kwh"][72 + 6] == pytest.approx(50)
    work, _ = plugged_hours(friday, 4, days="mon-fri", arrival="08:20", departure="17:40")
    assert np.flatnonzero(work).tolist() == [*range(9, 17), *range(72 + 9, 72 + 17)]


@pytest.mark.parametrize(
    ("hour", "told", "power"), [(6, {}, 10), (6, {"here": 0}, 0), (12, {}, 0), (12, {"here": 1}, 10)]
)
def test_telemetry_overrides_the_timetable_which_stands_in_when_it_is_silent(hour, told, power):
    site = site_of({"grid": grid(-0.1), "car": car(plugged="here")}, {"here": {"unit": "1"}})
    answer = ask(controller_of(site, "slopes"), days(site).start + hour, {"car.energy_kwh": 40} | told)
    assert answer.values["car.power_kw"] == power
    assert answer.mode == (Mode.OPTIMAL if told else Mode.DEGRADED)


def test_only_hindsight_is_ready_for_an_early_departure_and_an_early_arrival_is_used():
    series = {"here": stored({"unit": "1"}), "price": prices([0.3] * 4 + [0.2] * 10 + [0.1] * 4 + [0.3] * 6)}
    site = site_of({"grid": grid("price"), "car": car(plugged="here")}, series)
    archive = archive_of(site, days(site).start, {"here": [1] * 4 + [0] * 10 + [1] * 10})
    slopes, hindsight = run(archive, "slopes"), run(archive, "hindsight")
    assert slopes["car.shortfall_kwh"].sum() == pytest.approx(30, abs=2)
    assert slopes["car.power_kw"][14:18].sum() == pytest.approx(30, abs=5)
    assert hindsight["car.shortfall_kwh"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("level", [-5, 101])
@pytest.mark.parametrize("hour", [3, 6, 12])
def test_a_level_outside_the_battery_gets_a_decision(level, hour):
    site = site_of({"grid": grid(-0.1), "car": car(discharge_kw=5, min_kwh=10)})
    answer = ask(controller_of(site, "mpc"), days(site).start + hour, {"car.energy_kwh": level})
    assert answer.mode == (Mode.DEGRADED if level < 0 and hour < 7 else Mode.OPTIMAL)  # it cannot reach its target
    assert answer.values["car.power_kw"] == 10 if level < 0 and hour < 7 else answer.values["car.power_kw"] <= 0


def test_without_setpoints_it_charges_at_full_power_and_an_overload_shows():
    values = plant_of({"grid": grid(import_kw=12), "load": load(5), "car": car()}).advance(None).values
    assert [values["car.power_kw"], values["load.shed_kw"], values["violations"]] == pytest.approx([10, 0, 1])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"target_kwh": 101}, "above 'capacity_kwh'"),
        ({"min_kwh": 100}, "no room"),
        ({"departure": "18:00"}, "no whole interval"),
        ({"arrival": "08:10", "departure": "09:50"}, "no whole interval"),
        ({"arrival": "6pm"}, "not a time of day"),
        ({"days": "weekdays"}, "not understood"),
    ],
)
def test_bad_keys_are_refused(keys, problem):
    with pytest.raises(ValidationError, match=problem):
        site_of({"grid": grid(), "car": car(**keys)})
