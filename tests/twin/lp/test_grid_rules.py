import numpy as np
import pytest
from pydantic import ValidationError

from controller.learning.closed_form.reduction import is_reducible
from tests.simulators.plant.plants import drive, plant_of
from tests.sites import grid, load, site_of
from tests.twin.devices.stores import POLICIES, car, cheap_night, dear_evening, home_battery, monday
from twin.base.schema import Conditions
from twin.lp.stage import compile_stage


def behind(link, devices):
    """The same home, with its panels and battery on a direct-current side."""
    ends = {"input": "dc", "output": "electricity"}
    sizes = {"efficiency": 0.8, "max_kw": 6}
    links = {"inverter": {"type": "inverter"} | ends | sizes}
    if link == "converters":
        back = {"input": "electricity", "output": "dc"}
        links = {"out": {"type": "converter"} | ends | sizes, "back": {"type": "converter"} | back | sizes}
    return devices | {name: devices[name] | {"carrier": "dc"} for name in ("pv", "battery")} | links


def both(result, battery, meter):
    """The kWh that the battery moves one way, in intervals in which the meter runs one way."""
    return np.maximum(battery * result["battery.power_kw"], 0)[meter * result["grid.power_kw"] > 1e-6].sum()


@pytest.mark.parametrize("policy", POLICIES)
def test_without_grid_charging_it_stores_only_the_sun(policy):
    result = monday(*cheap_night(grid_charging=False), policy)
    assert both(result, -1, 1) == result["violations"].sum() == 0
    idle = 4 * 0.1 + 18 * 0.3 - 4 * 0.08
    assert result.score == pytest.approx(idle if policy == "myopic" else idle - 4 * (0.3 - 0.08), abs=0.01)


@pytest.mark.parametrize("policy", POLICIES)
def test_without_grid_export_it_covers_only_the_house_while_the_panels_export(policy):
    result = monday(*dear_evening(grid_export=False), policy)
    assert both(result, 1, -1) == result["violations"].sum() == 0
    assert result["grid.power_kw"].min() < -1
    if policy != "myopic":
        assert result["battery.power_kw"][18:20] == pytest.approx(0.5)


@pytest.mark.parametrize("policy", ["slopes", "hindsight"])
@pytest.mark.parametrize("link", ["inverter", "converters"])
def test_the_rules_reach_through_an_inverter(link, policy):
    devices, series = cheap_night(grid_charging=False, grid_export=False)
    result = monday(behind(link, devices), series, policy)
    assert both(result, -1, 1) == both(result, 1, -1) == result["violations"].sum() == 0
    assert result["battery.energy_kwh"].max() == pytest.approx(2 * (3 - 1 / 0.8))


@pytest.mark.parametrize(("sun", "charges", "discharges"), [(0, 0, 1.25), (1, 0, 0.25), (3, 1.75, 0)])
def test_later_intervals_know_the_exact_surplus_behind_an_inverter(sun, charges, discharges):
    devices, series = cheap_night(grid_charging=False, grid_export=False)
    stage = compile_stage(site_of(behind("inverter", devices), series), 1.0)
    now = Conditions({"sun": float(sun), "price": 0.3}, 0, {"battery.energy_kwh": 5.0})
    inputs = dict(zip(stage.input_names, stage.inputs(now), strict=True))
    assert inputs["battery grid_charging.given"] == pytest.approx(charges)
    assert inputs["battery grid_export.given"] == pytest.approx(discharges)


def test_a_plain_home_keeps_its_closed_form():
    assert is_reducible(compile_stage(site_of(*cheap_night(grid_charging=False, grid_export=False)), 1.0))


def test_a_battery_that_may_not_export_still_charges_a_car():
    devices, series = dear_evening(grid_export=False, initial_kwh=10)
    devices["car"] = car(arrival="18:00", departure="20:00", target_kwh=28)
    result = monday(devices, series, "mpc", 20)
    assert result["grid.power_kw"][18:20] == pytest.approx(0, abs=1e-6)


def test_it_may_not_take_the_sun_while_a_car_imports():
    devices, series = cheap_night(grid_charging=False)
    devices["car"] = car(arrival="11:00", departure="13:00", target_kwh=42)
    assert monday(devices, series, "hindsight")["battery.energy_kwh"].max() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "power", "violations"), [("grid_charging", -1, 1), ("grid_export", 2, 1), ("grid_export", 1, 0)]
)
def test_the_plant_follows_a_setpoint_that_breaks_a_rule_and_counts_it(rule, power, violations):
    store = home_battery(initial_kwh=5, **{rule: False})
    values = drive(plant_of({"grid": grid(export_kw=9), "house": load(1), "battery": store}), battery=power).values
    assert (values["battery.power_kw"], values["violations"]) == (power, violations)


def test_a_safe_setpoint_that_would_break_a_rule_is_refused():
    with pytest.raises(ValidationError, match="would break 'grid_charging'"):
        site_of(*cheap_night(grid_charging=False, safe_kw=-1))
