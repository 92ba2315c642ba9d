"""A hybrid inverter, against optima that are worked out by hand."""

import pytest

from tests.simulators.plant.plants import drive, expect, plant_of
from tests.sites import CAUSAL, RIVALS, battery, days, grid, load, prices, renewable, run, site_of


def inverter(**keys):
    return {"type": "inverter", "input": "dc", "output": "electricity", "efficiency": 0.96, "max_kw": 5} | keys


def hybrid():
    devices = {
        "grid": grid("price", import_kw=20),
        "house": load(0.5),
        "battery": battery(carrier="dc", capacity_kwh=6, initial_kwh=0, charge_kw=5, discharge_kw=5),
        "inverter": inverter(),
        "pv": renewable(0, carrier="dc"),
    }
    return site_of(devices, {"price": prices([0.25] * 10 + [-0.2] * 6 + [0.25] * 8)})


@pytest.mark.parametrize("policy", [*CAUSAL, *RIVALS, "situation"])
def test_at_a_negative_price_it_works_one_way_at_a_time(policy):
    site = hybrid()
    result = run(site, policy, days(site)[10:14])
    power = result["inverter.power_kw"]
    assert result["battery.power_kw"] == pytest.approx([kw / 0.96 if kw > 0 else kw * 0.96 for kw in power], abs=1e-6)
    assert result["grid.power_kw"] == pytest.approx(0.5 - power) and abs(power).max() <= 5
    assert result.modes == {"optimal"} and not result["violations"].any()
    assert result.record.summary()["unmet_kwh"] < 1e-3


def test_hindsight_earns_only_what_really_passes_through():
    """The night costs 1.25. In the first and last cheap hours it charges, and in the four between it serves the house,
    which makes room for that energy again with its losses both ways. The evening is free."""
    bought = 2 * 0.5 + 6 / 0.96 + 4 * 0.5 / 0.96**2
    assert run(hybrid(), "hindsight").score == pytest.approx(1.25 - 0.2 * bought)


def test_sun_and_battery_share_its_one_limit():
    devices = {"grid": grid(0.3, export_kw=20), "pv": renewable(4, carrier="dc"), "battery": battery(carrier="dc")}
    site = site_of(devices | {"inverter": inverter(cost=0.01)})
    result = run(site, "myopic", days(site)[:1])
    assert [result["inverter.power_kw"][0], result["inverter.input_kw"][0]] == pytest.approx([5, 5 / 0.96])
    assert result.score == pytest.approx(-5 * 0.29)


@pytest.mark.parametrize(
    ("balances", "ordered", "discharge", "power", "given"),
    [
        (False, 4, 2, 1.6, 2),  # it has only so much to pass on
        (False, -4, -2, -2.5, -2),
        (False, 0, 2, 0, 0),
        (True, 4, -2, -2.5, -2),  # it holds its input carrier, even if that turns it round
        (True, -4, 9, 5, 6.25),
    ],
)
def test_the_plant_balances_both_sides(balances, ordered, discharge, power, given):
    devices = {"grid": grid(export_kw=20), "battery": battery(carrier="dc")}
    plant = plant_of(devices | {"inverter": inverter(efficiency=0.8, balances=balances)})
    expect(drive(plant, inverter=ordered, battery=discharge), inverter=power, battery=given, grid=-power)
