from collections import defaultdict
from math import inf, nan

import numpy as np
import pytest
from hypothesis import given, settings

from simulators.plant.plant import Plant
from tests.controller.audit import audit, breaches
from tests.simulators.plant.plants import drive, expect, plant_of
from tests.sites import battery, grid, heater, load, powers, prices, renewable
from tests.strategies import cases
from twin.base.schema import Conditions
from twin.messaging.messages import Mode, Setpoints

DEVICES = {"grid": grid(export_kw=100), "b": battery(safe_kw=5), "pv": renewable(30)}


@pytest.mark.parametrize("age", [None, 3600, -1], ids=["none", "expired", "early"])
def test_without_valid_setpoints_the_plant_goes_safe(age):
    plant = plant_of(DEVICES)
    values = {"b.power_kw": -40, "pv.power_kw": 0}
    settlement = plant.advance(age and Setpoints(plant.time - age, plant.time - age + 3600, Mode.OPTIMAL, values))
    expect(settlement, b=5, pv=30, grid=-35)
    assert settlement.mode == "safe"


@pytest.mark.parametrize("setpoints", [{}, {"b": nan}, {"b": -inf}])
def test_a_device_without_a_number_goes_safe_alone(setpoints):
    settlement = drive(plant_of(DEVICES), pv=10, **setpoints)
    expect(settlement, b=5, pv=10)
    assert settlement.values["b.unmet_kw"] == 0


@pytest.mark.parametrize(("source", "output"), [(renewable(-3), 0), (renewable(90, rated_kw=70), 70)])
def test_a_renewable_stays_between_zero_and_its_rating(source, output):
    settlement = drive(plant_of({"grid": grid(export_kw=100), "pv": source}), pv=500)
    expect(settlement, pv=output)
    assert settlement.values["pv.curtailed_kw"] == 0


def test_a_converter_reports_what_it_could_not_do():
    devices = {"grid": grid(), "pump": heater(efficiency=4), "room": load(300, carrier="heat")}
    values = drive(plant_of(devices), pump=250).values
    assert [values[key] for key in ("pump.input_kw", "pump.unmet_kw", "room.shed_kw")] == [25, 150, 200]


def test_telemetry_is_in_each_series_own_unit_and_shows_nothing_early():
    hours = list(range(1, 25))
    series = {"x": powers(hours, unit="MWh"), "late": prices(hours, unit="ct/kWh", known="after"), "live": powers()}
    plant = plant_of({"grid": grid(), "b": battery()}, series)
    first = plant.telemetry()
    assert first.values == pytest.approx({"x": 1, "late": 24, "b.energy_kwh": 50})
    assert drive(plant, b=-20).time == first.time
    second = plant.telemetry()
    assert second.time == first.time + 3600
    assert second.values == pytest.approx(
        {"x": 2, "late": 1, "b.energy_kwh": 70, "b.power_kw": -20, "grid.power_kw": 20}
    )


def test_ticks_see_each_moment_and_settle_the_mean():
    plant = plant_of({"grid": grid(0, import_kw=50), "house": load("x")}, {"x": powers([20, 80] * 24)}, seconds=900)
    seen, settlements = [], []
    while not plant.is_done:
        seen.append(plant.telemetry().values["x"])
        settlements.append(drive(plant))
    assert seen == [20, 20, 80, 80] * 24
    found = [each and (each.values["grid.power_kw"], each.values["violations"]) for each in settlements]
    assert found == [*[None] * 3, (50, 1)] * 24  # the mean is at the limit, and half of the hour was over it


@settings(max_examples=4 * settings().max_examples)
@given(cases())
def test_any_setpoints_conserve_energy_keep_every_limit_and_cost_what_the_rules_say(case):
    archive, steps, series = case.build()
    plant, rng, columns = Plant(archive, steps), np.random.default_rng(case.seed), defaultdict(list)
    while not plant.is_done:
        setpoints = {
            key.partition(".")[0]: float(rng.choice([rng.normal(20, 60), rng.choice([0, 1e9, -1e9, 1e300, inf, nan])]))
            for key in archive.site.controls
        }
        for key, value in drive(plant, **setpoints).values.items():
            columns[key].append(value)
    results = {key: np.array(values) for key, values in columns.items()}
    audit(case.tables, series, archive.calendar.hours, results)
    overloads = sum(
        (results[f"{name}.power_kw"] > most + 1e-4) | (results[f"{name}.power_kw"] < -least - 1e-4)
        for name, meter in archive.site.meters.items()
        for most, least in [meter.limits(Conditions(series, np.array(steps)))]
    )
    assert (results["violations"] == overloads).all()
    assert np.isfinite(list(results.values())).all()


@given(cases(rules=True))
def test_any_setpoints_conserve_energy_under_every_rule_and_no_breach_goes_uncounted(case):
    archive, steps, series = case.build()
    plant, rng, columns = Plant(archive, steps), np.random.default_rng(case.seed), defaultdict(list)
    while not plant.is_done:
        values = {
            key: float(rng.integers(2) if key.field == "on" else rng.choice([rng.normal(20, 60), 0, 1e9, -1e9]))
            for key in archive.site.controls
        }
        for key, value in plant.advance(Setpoints(plant.time, plant.time + 3600, Mode.OPTIMAL, values)).values.items():
            columns[key].append(value)
    results = {key: np.array(values) for key, values in columns.items()}
    audit(case.tables, series, archive.calendar.hours, results)
    assert results["violations"].sum() >= len(breaches(case.tables, series, archive.calendar.hours, results))
