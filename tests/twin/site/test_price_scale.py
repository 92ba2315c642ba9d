"""No default is a number of some currency's units."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sites import CAUSAL, battery, days, grid, load, prices, run, site_of
from tests.strategies import cases
from twin.messaging.messages import Mode

POLICIES = [*CAUSAL, "hindsight"]
MONEY = ("price", "fee", "cost", "leftover_value", "peak_charge")
CAR = {"type": "ev", "capacity_kwh": 60, "arrival_kwh": 20, "target_kwh": 40, "charge_kw": 11}
HOME = {"type": "building", "capacity_kwh_per_k": 5, "loss_kw_per_k": 0.3, "outdoor": 5, "heating_kw": 9}
EXTRAS = {
    "unpriced": load(20),
    "car": CAR | {"arrival": "21:00", "departure": "02:00"},
    "home": HOME | {"heating_carrier": "electricity"},
    "tank": battery(return_kwh=60, ramp_kw_per_hour=20, dead_band_kw=3),
    "engine": {"type": "generator", "carrier": "electricity", "min_kw": 10, "max_kw": 40, "on_off": True}
    | {"start_cost": 0.7, "cost": {"constant": 0.3, "power": 0.11, "power2": 1e-3}},
    "billed": grid(0.07, import_kw=30, peak_charge=0.4, peak_period="day"),
}


@pytest.mark.parametrize("policy", POLICIES)
def test_a_home_that_pays_in_forints_is_served(policy):
    """The house takes 6 h at 36 and 18 h at 70. The car takes 20 kWh by 07:00, which `myopic` leaves to the last."""
    devices = {"grid": grid("price", import_kw=20), "house": load(1)}
    devices["car"] = CAR | {"arrival": "18:00", "departure": "07:00"}
    result = run(site_of(devices, {"price": prices([36] * 6 + [70] * 18, unit="HUF/kWh")}, currency="HUF"), policy)
    assert result.modes == {Mode.OPTIMAL}
    assert result["house.shed_kw"].sum() + result["car.shortfall_kwh"].sum() == pytest.approx(0, abs=1e-6)
    late_kwh = 11 if policy == "myopic" else 0
    assert 2196 - 1e-3 <= result["cost"].sum() <= 2196 + late_kwh * (70 - 36) + 1e-3


@pytest.mark.parametrize("policy", ["slopes", "mpc", "hindsight"])
def test_a_price_spike_does_not_shed_the_house_to_export(policy):
    store = battery(capacity_kwh=10, initial_kwh=10, charge_kw=5, discharge_kw=5)
    devices = {"grid": grid("price", import_kw=20, export_kw=5), "house": load(2), "battery": store}
    spike = prices([0.3] * 18 + [17.5] + [0.3] * 5, unit="AUD/kWh")
    result = run(site_of(devices, {"price": spike}, currency="AUD"), policy)
    assert not result["house.shed_kw"].any()
    assert result["cost"][18] == pytest.approx(-52.50)


def test_unpriced_shedding_is_billed_at_40_times_the_highest_price_of_the_run():
    site = site_of({"grid": grid("price", import_kw=30), "house": load(50)}, {"price": prices([0.1, 0.5])})
    assert run(site, "myopic", days(site))["cost"][0] == pytest.approx(30 * 0.1 + 20 * 40 * 0.5)


def times(value, factor):
    if isinstance(value, dict):
        return {key: each if key in ("series", "times") else each * factor for key, each in value.items()}
    return value if isinstance(value, str) else value * factor


def dispatch(case, factor, policy):
    devices = {
        name: {key: times(value, factor) if key.endswith(MONEY) else value for key, value in keys.items()}
        for name, keys in case.tables["devices"].items()
    }
    archive, steps, _ = replace(case, tables=case.tables | {"devices": devices}).build()
    for name in ("price", "imbalance"):
        archive.actuals[name].values[:] *= factor
    result = run(archive, policy, steps, **({"segments": 4, "samples": 4} if policy == "slopes" else {}))
    return np.array([list(setpoints.values.values()) for setpoints in result.setpoints])


def same_dispatch(policy, case, extras, exponent):
    devices = case.tables["devices"] | {name: EXTRAS[name] for name in extras}
    devices["mains"] = grid("price", import_kw=5)
    case = replace(case, tables=case.tables | {"devices": devices, "interval": "1h"}, length=3)
    assert dispatch(case, 10**exponent, policy) == pytest.approx(dispatch(case, 1, policy), abs=1e-4)


RANDOM = cases(), st.lists(st.sampled_from(list(EXTRAS)), unique=True), st.sampled_from([4, -2]) | st.floats(-2, 4)


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=6)
@given(*RANDOM)
def test_a_factor_on_all_money_does_not_change_the_dispatch(policy, case, extras, exponent):
    same_dispatch(policy, case, extras, exponent)


@pytest.mark.thorough
@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=60)
@given(*RANDOM)
def test_nor_does_it_on_many_more_sites(policy, case, extras, exponent):
    same_dispatch(policy, case, extras, exponent)


def test_a_price_that_is_zero_but_for_rounding_sets_no_scale():
    scales = [site_of({"grid": grid(price), "house": load(1)}).price_scale.at({}) for price in (0, 1e-300)]
    assert scales == [1, 1]
