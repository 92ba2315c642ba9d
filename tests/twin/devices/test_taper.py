from math import exp

import numpy as np
import pytest
from pydantic import ValidationError

from tests.simulators.plant.plants import drive, plant_of
from tests.sites import efficient, grid, load, prices, site_of
from tests.twin.devices.stores import MPC, POLICIES, car, home_battery, hours, monday
from twin.base.schema import Conditions
from twin.lp.program import Program
from twin.lp.stage import compile_stage

SLOPE, STEP = [[0.8, 1], [1, 0.2]], [[0.8, 1], [0.8, 0.3]]


@pytest.mark.parametrize("policy", ["slopes", MPC, "hindsight"])
@pytest.mark.parametrize("taper", [STEP, [[0.8, 1], [1, 0.3]]])
def test_it_starts_early_enough_to_be_full_when_the_cheap_hours_end(taper, policy):
    devices = {"grid": grid("price"), "house": load(1), "battery": home_battery(taper=taper, **efficient(0.95))}
    result = monday(devices, {"price": prices(hours(0.35, h0_5=0.08))}, policy, interval="30min")
    assert result["battery.energy_kwh"][9] == pytest.approx(10)
    assert result.record.summary()["unmet_kwh"] < 1e-6
    if taper is STEP:
        assert result["battery.power_kw"][result["battery.energy_kwh"] > 8.001].min() >= -1.5 - 1e-6


@pytest.mark.parametrize(
    ("taper", "level", "length", "power"),
    [
        (SLOPE, 7, 1, 7 / 3),  # p = 5 - 2 (7 + p - 8)
        (SLOPE, 9, 1 / 60, 3 / (1 + 2 / 60)),
        (SLOPE, 2, 1, 5),
        (STEP, 6, 1, 2),
        (STEP, 7, 1, 1.5),
        (STEP, 7.9, 1 / 60, 5),
        (STEP, 13, 1, 0),
    ],
)
def test_a_setpoint_can_be_held_to_the_end_of_its_interval(taper, level, length, power):
    stage = compile_stage(site_of({"grid": grid(-1), "battery": home_battery(taper=taper)}), length)
    program = Program(stage)
    program.set(stage.inputs(Conditions({}, 0, {"battery.energy_kwh": level})), np.array([level]), 0.0)
    assert -program.solve()[0].reports[0] == pytest.approx(power)


@pytest.mark.parametrize("seconds", [3600, 60])
@pytest.mark.parametrize(("taper", "level"), [(SLOPE, 10.5 - 2.5 * exp(-2 * 0.4)), (STEP, 8 + 1.5 * 0.4)])
def test_the_plant_tapers_by_itself_across_the_knee(taper, level, seconds):
    plant = plant_of({"grid": grid(), "battery": home_battery(initial_kwh=5, taper=taper)}, seconds=seconds)
    while not (settlement := drive(plant, battery=-5)):
        pass
    assert settlement.values["battery.energy_kwh"] == pytest.approx(level)  # the knee comes after 0.6 h


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("taper", [SLOPE, STEP])
def test_a_tapering_car_still_leaves_full(taper, policy):
    result = monday({"grid": grid(), "car": car(target_kwh="100%", taper=taper)}, {}, policy, 17)
    assert result["car.energy_kwh"][16] == pytest.approx(60)
    assert result.modes == {"optimal"}


@pytest.mark.parametrize(
    ("taper", "problem"),
    [
        ([[0.8, 0.5], [1, 0.9]], "the power rises"),
        ([[0.9, 1], [0.8, 0.5]], "comes after"),
        ([[80, 100]], "not a pair of shares"),
        ([[0.8]], "not a pair of shares"),
        ([[0.9, 0]], "never charges beyond"),
    ],
)
def test_a_taper_that_cannot_work_is_refused(taper, problem):
    with pytest.raises(ValidationError, match=problem):
        site_of({"grid": grid(), "battery": home_battery(taper=taper)})
