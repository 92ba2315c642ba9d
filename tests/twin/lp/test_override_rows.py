"""Overrides in closed loop, against hand calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.learning.closed_form_training import has_closed_form
from controller.learning.slopesfile import decode_slopes, encode_slopes
from tests.sites import battery, days, grid, load, powers, prices, renewable, run, site_of

POLICIES = ["slopes", "myopic", "hindsight", "schedule"]
OTHERS = [pytest.param(each, marks=pytest.mark.thorough) for each in ("mpc", "block", "cuts", "risk-mpc")]
every_policy = pytest.mark.parametrize("policy", [*POLICIES, *OTHERS])
# Cheapest at 01:00, and dear from 08:00 to 20:00.
TARIFF = [0.15, 0.1, *[0.2] * 6, *[0.5] * 12, *[0.2] * 4]


def bound(key, first, end, **sides):
    return {
        "key": key,
        "from": f"2024-06-10T{first:02}:00:00+02:00",
        "until": f"2024-06-10T{end:02}:00:00+02:00",
    } | sides


def works(more=None, series=None, **overrides):
    devices = {"grid": grid("price", import_kw=100), "load": load(20), "battery": battery(wear_cost=0.01)}
    return site_of(devices | (more or {}), {"price": prices(TARIFF)} | (series or {}), overrides=overrides)


def noted(result, words):
    return [hour for hour, each in enumerate(result.setpoints) if any(words in note for note in each.notes)]


@every_policy
def test_a_hold_stands_for_its_hours_and_no_longer(policy):
    result = run(works(hold=bound("battery.power_kw", 0, 19, min=0, max=0)), policy)
    assert_allclose(result["battery.power_kw"][:20], [0] * 19 + [20], atol=1e-6)
    assert noted(result, "override hold keeps battery.power_kw at 0") == list(range(19))
    assert result.modes == {"optimal"}


@every_policy
def test_a_level_is_reached_by_its_start_and_kept(policy):
    result = run(works(storm=bound("battery.energy_kwh", 15, 18, min=93)), policy)
    assert (result["battery.energy_kwh"][14:18] >= 93 - 1e-6).all()
    assert result.modes == {"optimal"}


def test_the_slopes_know_of_it_and_keep_the_closed_form():
    site = works(storm=bound("battery.energy_kwh", 19, 23, min=100), hold=bound("battery.power_kw", 1, 2, min=-10))
    assert has_closed_form(site, site.policy("slopes"))
    result = run(site, "slopes")
    # Only 10 kWh come at the cheapest hour, so the other 40 come before it. The dear hours get none of them.
    assert_allclose(result["battery.power_kw"][:23], [-40, -10, *[0] * 21], atol=1e-6)
    # A journal's slopes are read again after the overrides have gone.
    slopes = result.controller.policy.slopes
    again = decode_slopes(encode_slopes(slopes).encode(), site.with_overrides({}, alone=True), "")
    assert_allclose(again.table.tables, slopes.table.tables)


def test_a_level_is_held_exactly_between_the_points_of_the_slopes():
    site = works({"second": battery()}, still=bound("battery.energy_kwh", 2, 22, min=33.3, max=33.3))
    assert_allclose(run(site, "slopes", segments=5, samples=10)["battery.energy_kwh"][1:22], 33.3)


@every_policy
def test_one_that_cannot_be_met_is_followed_as_nearly_as_can_be_and_sheds_nothing(policy):
    # 50 kWh and at most 50 kW cannot make a load of 20 kW do without the grid for ten hours.
    result = run(works(limit=bound("grid.power_kw", 0, 10, max=0)), policy)
    assert result["grid.power_kw"][:10].sum() == pytest.approx(150)
    assert result["load.shed_kw"].sum() == 0
    missed = np.flatnonzero(result["grid.power_kw"][:10] > 1e-3).tolist()
    assert noted(result, "override limit cannot keep") == missed
    assert {result.setpoints[hour].mode for hour in missed} == {"degraded"}


def test_a_grids_limit_outranks_a_level_and_a_level_beyond_the_capacity_fills_it():
    site = works(storm=bound("battery.energy_kwh", 0, 23, min=500), limit=bound("grid.power_kw", 0, 2, max=25))
    result = run(site, "slopes")
    assert_allclose(result["battery.energy_kwh"][:23], [55, 60, *[100] * 21])
    assert noted(result, "override storm cannot keep") == list(range(23))


def test_it_outranks_a_cars_target_and_a_peak_charge():
    car = {"type": "ev", "capacity_kwh": 60, "arrival": "00:00", "departure": "06:00", "charge_kw": 11}
    more = {"car": car | {"arrival_kwh": 10, "target_kwh": 50}, "grid": grid("price", import_kw=100, peak_charge=100)}
    site = works(more, slow=bound("car.power_kw", 0, 6, max=2), fill=bound("battery.power_kw", 3, 4, max=-50))
    result = run(site, "slopes", range(days(site).start, days(site).start + 6))
    assert_allclose(result["car.power_kw"], 2)
    assert result["battery.power_kw"][3] == pytest.approx(-50)


def test_a_renewable_is_capped_even_while_it_gives_less():
    more, series = {"pv": renewable("sun", rated_kw=40)}, {"sun": powers([5], known="after")}
    result = run(works(more, series, cap=bound("pv.power_kw", 2, 4, max=12)), "myopic")
    assert [each.values["pv.power_kw"] for each in result.setpoints[1:5]] == [40, 12, 12, 40]


def test_a_load_that_is_cheap_to_shed_is_shed_as_before_but_never_for_an_override():
    site = works({"pump": load(10, shed_cost=0.005)}, limit=bound("grid.power_kw", 10, 12, max=0))
    assert_allclose(run(site, "myopic")["pump.shed_kw"], [10] * 10 + [0, 0] + [10] * 12)
