from math import exp

import numpy as np
import pytest
from pydantic import ValidationError

from tests.simulators.plant.plants import plant_of
from tests.sites import ask, controller_of, days, grid, powers, prices, run, site_of
from twin.messaging.messages import Mode, Setpoints

DEAR_EVENING = {"price": prices([0.1] * 16 + [0.4] * 4 + [0.1] * 4)}


def house(**keys):
    """Its time constant is 20 hours, and it takes 10 kW of heat to hold 20 °C."""
    mass = {"capacity_kwh_per_k": 10, "loss_kw_per_k": 0.5, "outdoor": 0, "initial_c": 20}
    return {"type": "building", "heating_carrier": "electricity", "heating_kw": 30} | mass | keys


def both(**keys):
    return house(cooling_carrier="electricity", cooling_kw=10, cooling_efficiency=3, **keys)


def degrees(profile):
    return {"unit": "degC", "known": "ahead", "profile": profile}


def order(plant, **fields):
    values = {"house.thermostat": 0} | {f"house.{field}": value for field, value in fields.items()}
    return plant.advance(Setpoints(plant.time, plant.time + plant.seconds, Mode.OPTIMAL, values))


@pytest.mark.parametrize("seconds", [3600, 300])
def test_the_plant_gives_the_exponential_response_at_any_tick(seconds):
    plant = plant_of({"grid": grid(), "house": house(heating_efficiency=2, gains=1)}, seconds=seconds)
    for _ in range(5 * 3600 // seconds):
        last = order(plant, heating_kw=7)
    assert last.values["house.temperature_c"] == pytest.approx(30 - 10 * exp(-5 / 20))  # 15 kW hold 30 °C


@pytest.mark.parametrize(("outdoor", "initial", "heating", "cooling"), [(0, 20, 9, 0), (34, 24, 0, 2)])
def test_myopic_and_the_thermostat_both_hold_the_edge_of_the_band(outdoor, initial, heating, cooling):
    devices = {"grid": grid(), "house": both(outdoor=outdoor, initial_c=initial, gains=1)}
    result, unordered = run(site_of(devices), "myopic"), plant_of(devices).advance(None).values
    for key, expected in (("heating_kw", heating), ("cooling_kw", cooling), ("temperature_c", initial)):
        assert result[f"house.{key}"] == pytest.approx(expected, abs=1e-6)
        assert unordered[f"house.{key}"] == pytest.approx(expected)


def test_looking_ahead_heats_before_a_dear_evening_and_the_plan_costs_what_the_plant_bills():
    site = site_of({"grid": grid("price"), "house": house()}, DEAR_EVENING)
    myopic, mpc, slopes, hindsight = (run(site, policy) for policy in ("myopic", "mpc", "slopes", "hindsight"))
    assert myopic.score == pytest.approx(10 * (20 * 0.1 + 4 * 0.4))
    assert hindsight["house.temperature_c"][15] == pytest.approx(24)
    assert hindsight["house.heating_kw"][16:19] == pytest.approx(0, abs=1e-6)
    planned = sum(step.cost for step in hindsight.controller.policy._plan.values())
    assert hindsight.score == pytest.approx(planned, abs=1e-5)
    for result in (mpc, slopes):
        assert hindsight.score - 1e-5 <= result.score <= 1.02 * hindsight.score < myopic.score
        assert result["house.discomfort_c"].max() < 1e-6


def test_a_band_that_follows_a_series_is_met_in_time():
    series = {"wanted": degrees([16] * 8 + [21] * 12 + [16] * 4), "sun": powers([0, 2, 0], known="ahead")}
    site = site_of({"grid": grid(), "house": house(comfort_min="wanted", gains="sun", heating_kw=20)}, series)
    assert run(site, "myopic")["house.discomfort_c"][8] > 1
    result = run(site, "slopes")
    assert result["house.discomfort_c"].max() < 1e-6
    assert result["house.temperature_c"].min() < 19


def test_discomfort_is_priced_and_reported_where_the_heating_is_too_small():
    result = run(site_of({"grid": grid(), "house": house(heating_kw=5, discomfort_cost=7)}), "myopic")
    below = 10 * (1 - np.exp(-np.arange(1, 25) / 20))
    assert result["house.discomfort_c"] == pytest.approx(below)
    assert result["cost"] == pytest.approx(0.5 + 7 * below)


def test_it_is_heated_and_cooled_from_different_carriers():
    grids = {name: grid(carrier=name) for name in ("heat", "cooling")}
    building = house(heating_carrier="heat", cooling_kw=20, outdoor="out", capacity_kwh_per_k=0.5)
    result = run(site_of(grids | {"house": building}, {"out": degrees([0, 40])}), "myopic")
    assert [result["heat.power_kw"][11], result["cooling.power_kw"][11]] == pytest.approx([10, 0], abs=1e-6)
    assert [result["heat.power_kw"][23], result["cooling.power_kw"][23]] == pytest.approx([0, 8], abs=1e-6)


@pytest.mark.parametrize(("measured", "heating", "cooling"), [(-30, 30, 0), (70, 0, 10)])
def test_any_measured_temperature_gets_a_decision(measured, heating, cooling):
    site = site_of({"grid": grid(), "house": both()})
    answer = ask(controller_of(site, "slopes"), days(site).start, {"house.temperature_c": measured})
    assert answer.mode == Mode.OPTIMAL
    assert answer.values == {"house.heating_kw": heating, "house.cooling_kw": cooling, "house.thermostat": 0}


def test_a_negative_price_does_not_make_it_heat_and_cool_at_once():
    site = site_of({"grid": grid(-0.4), "house": both(initial_c=24)})
    answer = ask(controller_of(site, "myopic"), days(site).start, {"house.temperature_c": 24})
    assert [answer.values["house.heating_kw"], answer.values["house.cooling_kw"]] == pytest.approx([12, 0])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"heating_kw": 0}, "neither heated nor cooled"),
        ({"comfort_min": 25}, "above 'comfort_max'"),
        ({"outdoor": 283}, "not a temperature of air"),
        ({"range_c": [24, 16]}, "does not rise"),
        ({"heating_carrier": "heat"}, "nothing supplies"),
    ],
)
def test_bad_keys_are_refused(keys, problem):
    with pytest.raises(ValidationError, match=problem):
        site_of({"grid": grid(), "house": house(**keys)})
