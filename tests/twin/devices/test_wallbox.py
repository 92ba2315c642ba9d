"""A car's minimum current, its live target, and its staying on."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.simulators.plant.plants import drive, plant_of
from tests.sites import ask, controller_of, days, grid, load, powers, renewable, site_of
from tests.twin.devices.stores import POLICIES, car, hours, monday


def ordered(result):
    return np.array([setpoints.values["car.power_kw"] for setpoints in result.setpoints])


def is_off_or_least(powers):
    return ((np.abs(powers) < 1e-6) | (np.abs(powers) > 4.14 - 1e-6)).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_it_is_off_or_at_six_amperes_though_the_sun_leaves_less(policy):
    devices = {
        "grid": grid(0.32, export_kw=10, export_price=0.07),
        "house": load(0.5),
        "pv": renewable("sun"),
        "car": car(min_kw=4.14),
    }
    result = monday(devices, {"sun": powers(hours(0, h8_17=2.5))}, policy)
    assert is_off_or_least(result["car.power_kw"])
    assert result["car.energy_kwh"][16] >= 32 - 1e-6
    if policy != "myopic":  # three hours at 4.14 kW, of which the sun gives 2
        assert result.score == pytest.approx(15 * 0.5 * 0.32 + 3 * 2.14 * 0.32 - 6 * 2 * 0.07, abs=0.01)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "keys",
    [
        {"arrival_kwh": 31},
        {"arrival_kwh": 59, "target_kwh": 60},
        {"target_kwh": 60, "taper": [[0.8, 1], [1, 0.2]]},
        {"arrival_kwh": 34, "discharge_kw": 5},
    ],
)
def test_the_last_few_kwh_are_ordered_at_the_minimum_too(keys, policy):
    own = car(min_kw=4.14, **keys)
    result = monday({"grid": grid(), "house": load(1), "car": own}, {}, policy, 17)
    assert is_off_or_least(ordered(result))
    assert result["car.shortfall_kwh"].sum() == pytest.approx(0, abs=1e-4)
    assert result["violations"].sum() == 0


def test_a_setpoint_under_the_minimum_leaves_it_off_and_is_a_violation():
    values = drive(plant_of({"grid": grid(), "car": car(arrival="00:00", min_kw=4.14)}), car=2).values
    assert (values["car.power_kw"], values["violations"]) == (0, 1)


@pytest.mark.parametrize("policy", POLICIES)
def test_it_charges_on_while_it_stays_plugged_in(policy):
    late = car(arrival="18:00", departure="07:00", target_kwh=48, plugged="cable")
    result = monday({"grid": grid(0.25), "car": late}, {"cable": {"unit": "1", "profile": hours(0, h6_12=1)}}, policy)
    assert result["car.energy_kwh"][[6, 11]] == pytest.approx([31, 48])
    assert policy == "hindsight" or result["car.energy_kwh"][[7, 8]] == pytest.approx([42, 48])


@pytest.mark.parametrize("policy", ["slopes", "mpc", "myopic"])
@pytest.mark.parametrize(("unit", "low", "high"), [("%", 50, 75), ("kWh", 30, 45), ("Wh", 30e3, 45e3)])
def test_a_live_target_is_full_until_it_arrives_and_then_reaches_the_next_decision(unit, low, high, policy):
    site = site_of({"grid": grid(), "car": car(target_kwh="wanted")}, {"wanted": {"unit": unit}}, interval="30min")
    controller, step = controller_of(site, policy), days(site).start + 30

    def power(later, **told):
        return ask(controller, step + later, {"car.energy_kwh": 35} | told).values["car.power_kw"]

    assert [power(0), power(1, wanted=low), power(2), power(3, wanted=high)] == pytest.approx([11, 0, 0, 11])


def test_a_plain_target_has_the_fingerprint_that_saved_slopes_hold():
    assert site_of({"grid": grid(), "car": car()}).fingerprint == "cc8cbad50ec2c440"


@pytest.mark.parametrize(
    ("keys", "problem"), [({"min_kw": 12}, "above 'charge_kw'"), ({"target_kwh": "sun"}, "needs a level")]
)
def test_bad_keys_are_refused(keys, problem):
    with pytest.raises(ValidationError, match=problem):
        site_of({"grid": grid(), "car": car(**keys)}, {"sun": powers([1])})
