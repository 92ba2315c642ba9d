"""Ties, dead bands and minimum dwell, as cycles of telemetry and the setpoints that answer them."""

import pytest

from tests.sites import CAUSAL, ask, battery, controller_of, days, grid, heater, load, powers, prices, site_of

pytestmark = pytest.mark.parametrize("policy", CAUSAL)


def heating(policy, cycles, boiler_kw=100, **keys):
    """The electric heater's setpoint for each electricity price and heat demand. Heat from gas costs 0.1."""
    devices = {
        "grid": grid("price"),
        "gas": grid(0.1, carrier="gas"),
        "rooms": load("demand", carrier="heat"),
        "heater": heater(**keys),
        "boiler": heater(input="gas", max_kw=boiler_kw),
    }
    site = site_of(devices, {"price": prices(known="now"), "demand": powers()})
    controller, outputs = controller_of(site, policy), []
    for step, (price, demand) in enumerate(cycles, days(site).start):
        values = ask(controller, step, {"price": price, "demand": demand}).values
        assert values["heater.power_kw"] + values["boiler.power_kw"] == pytest.approx(demand)
        outputs.append(values["heater.power_kw"])
    return outputs


def test_a_tie_keeps_the_last_setpoint(policy):
    cycles = [(price, 60) for price in (0.09, 0.1, 0.1, 0.11, 0.1, 0.1, 0.0999)]
    assert heating(policy, cycles) == [60, 60, 60, 0, 0, 0, 60]


def test_a_change_inside_the_dead_band_is_left_to_other_devices(policy):
    cycles = [(0.05, demand) for demand in (60, 64, 69, 70, 90)]
    assert heating(policy, cycles, dead_band_kw=10) == [60, 60, 60, 70, 90]


def test_the_dead_band_gives_way_to_a_load_and_to_the_balance(policy):
    cycles = [(0.05, demand) for demand in (60, 64, 62)]
    assert heating(policy, cycles, boiler_kw=0, dead_band_kw=10) == [60, 64, 62]


def test_a_new_setpoint_stays_for_its_dwell(policy):
    cycles = [(price, 60) for price in (0.05, 0.2, 0.2, 0.2, 0.05, 0.05, 0.05)]
    assert heating(policy, cycles, min_dwell="3h") == [60, 60, 60, 0, 0, 0, 60]


def test_the_dwell_gives_way_to_a_load(policy):
    assert heating(policy, [(0.2, 50), (0.05, 50), (0.2, 90)], boiler_kw=20, min_dwell="3h") == [30, 30, 70]


def test_the_dwell_gives_way_to_an_empty_battery(policy):
    devices = {"grid": grid("price"), "load": load(), "battery": battery(min_dwell="6h")}
    site = site_of(devices, {"price": prices([1, 1] + [0.1] * 22)})
    controller = controller_of(site, policy)
    answers = [
        ask(controller, days(site).start + n, {"battery.energy_kwh": level}) for n, level in enumerate([100, 20])
    ]
    assert [answer.values["battery.power_kw"] for answer in answers] == [50, 20]


def around_a_dwell(policy, change):
    """The setpoints when a heat pump starts, and an hour later, when only its dwell keeps it on."""
    devices = {
        "grid": grid("price", import_kw=50),
        "gas": grid(0.1, carrier="gas"),
        "offices": load("offices"),
        "rooms": load(80, carrier="heat"),
        "pump": heater(efficiency=4, min_dwell="6h"),
        "boiler": heater(input="gas"),
        "lab": load("lab", carrier="gas"),
    }
    site = site_of(devices, {"price": prices(known="now"), "offices": powers(), "lab": powers()})
    controller = controller_of(site, policy)
    cycles = [{"price": 0.1, "offices": 0, "lab": 0}, {"price": 0.9, "offices": 0, "lab": 0} | change]
    return [ask(controller, step, readings).values for step, readings in enumerate(cycles, days(site).start)]


def test_no_load_is_shed_to_hold_a_heat_pump(policy):
    before, after = around_a_dwell(policy, {"offices": 50})
    assert (before["pump.power_kw"], after["pump.power_kw"], after["offices.shed_kw"]) == (80, 0, 0)


def test_shedding_that_nothing_can_prevent_does_not_end_a_dwell(policy):
    _, after = around_a_dwell(policy, {"lab": 1100})
    assert (after["pump.power_kw"], after["lab.shed_kw"]) == (80, 100)
