from math import exp

import numpy as np
import pytest

from simulators.bench.faults.devices import FaultyPlant
from simulators.bench.faults.links import Channel
from simulators.bench.faults.sensors import sensed
from simulators.bench.faults.world import as_it_happens, as_it_is_told
from simulators.emulation.plant_link import known_at
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT
from twin.messaging.messages import Mode, Readings, Setpoints
from twin.site.archive import Archive


def one(kind, keys, start="01:00", duration="2h"):
    return f'faults = [{{ type = "{kind}", {keys}, start = "{start}", duration = "{duration}" }}]\n'


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("bias", ", add = 0.5", [10, 11.5, 12.5, 13]),
        ("drift", ", per_hour = 2", [10, 11, 14, 13]),
        ("stuck", "", [10, 11, 11, 13]),
        ("late", ', delay = "1h"', [10, 11, 11, 13]),
        ("dropout", "", [10, None, None, 13]),
        ("dropout", ", reads = 0", [10, 0, 0, 13]),
        ("wrong-sign", "", [10, -11, -12, 13]),
        ("wrong-unit", "", [10, 11000, 12000, 13]),
        ("words", "", [10, 11, 12, 13]),
    ],
)
def test_a_sensor_fault_changes_its_signal_for_its_time(scenario, kind, keys, expected):
    faults = scenario(one(kind, f'signal = "load"{keys}')).faults
    told = [sensed(Readings(MIDNIGHT + h * HOUR, {"load": 10 + h, "price": 1}), faults).values for h in range(4)]
    assert [values.get("load") for values in told] == expected
    assert {values["price"] for values in told} == {1}


def test_words_are_spelled_after_the_other_faults(scenario):
    text = """faults = [
      { type = "words", signal = "load", on = "ON", off = false },
      { type = "bias", signal = "load", add = -1 },
    ]"""
    told = [sensed(Readings(MIDNIGHT, {"load": load}), scenario(text).faults).encode() for load in (2.0, 1.0)]
    assert [message.partition('"load": ')[2] for message in told] == ['"ON"}}', "false}}"]


def test_noise_has_its_deviation_and_follows_the_seed(scenario):
    def errors(seed):
        faults = scenario(f'seed = {seed}\nfaults = [{{ type = "noise", signal = "load", deviation = 3 }}]').faults
        return [sensed(Readings(MIDNIGHT + 60 * m, {"load": 0}), faults).values["load"] for m in range(1000)]

    assert errors(1) == errors(1) != errors(2)
    assert (np.mean(errors(1)), np.std(errors(1))) == pytest.approx((0, 3), abs=0.3)


def test_a_late_sensor_is_late_by_its_delay_and_an_unmeasured_signal_never_comes(scenario):
    faults = scenario('step = "1s"\nfaults = [{ type = "late", signal = "load", delay = "2s" }]').faults
    told = [sensed(Readings(MIDNIGHT + at, {"load": at, "price": 1}), faults, ["price"]).values for at in range(6)]
    assert told == [{"load": value} for value in (0, 0, 0, 1, 2, 3)]


def test_relative_noise_grows_with_the_value(scenario):
    faults = scenario('faults = [{ type = "noise", signal = "load", relative = 0.04, deviation = 3 }]').faults
    told = [sensed(Readings(MIDNIGHT + at, {"load": 100}), faults).values["load"] for at in range(1000)]
    assert (np.mean(told), np.std(told)) == pytest.approx((100, 5), abs=0.4)


@pytest.mark.parametrize("unit", ["kW", "kWh"])
def test_a_load_step_comes_at_its_second_and_is_not_forecast(scenario, unit):
    text = 'start = "10:00"\nduration = "1h"\nstep = "1s"\n' + one("load-step", 'series = "load", add = 3', "2s", "2s")
    chosen = scenario(text, HOUSE.replace('"kW", profile = [2]', f'"{unit}", profile = {[2] * 24}'))
    world = as_it_happens(Archive.load(chosen.period.site), chosen.period, chosen.faults)
    assert world.every(1).actual("load", MIDNIGHT + 10 * HOUR, 5) == pytest.approx([2, 2, 5, 5, 2])
    assert world.forecast("load", chosen.period.steps.start, 1) == pytest.approx([2])


def driven(chosen, orders):
    """The plant's values after each hour in which the battery is told to give one of `orders`."""
    period = chosen.period
    plant = FaultyPlant(Archive.load(period.site), period.steps, period.tick, chosen.faults)
    for order in orders:
        told = plant.telemetry().values
        setpoints = Setpoints(plant.time, plant.time + HOUR, Mode.OPTIMAL, {"battery.power_kw": order})
        yield plant.advance(setpoints).values | {"told": told}


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("ignored-setpoint", "", [1, 1, 1, 0]),
        ("dead-time", ', delay = "1h"', [1, 1, -2, 0]),
        ("lag", ', time_constant = "1h"', [1, -2 + 3 * (1 - exp(-1)), -2 + 3 * (exp(-1) - exp(-2)), 0]),
        ("trip", "", [1, 0, 0, 0]),
        ("derating", ", share = 0.5", [1, -1.5, -1.5, 0]),
        ("less-capacity", ", share = 0.7", [1, -2, -1, 0]),
    ],
)
def test_a_device_fault_changes_what_the_device_does(scenario, kind, keys, expected):
    hours = driven(scenario(one(kind, f'device = "battery"{keys}')), [1, -2, -2, 0])
    assert [values["battery.power_kw"] for values in hours] == pytest.approx(expected)


def test_a_grid_outage_sheds_the_load_and_shows_in_the_grids_own_series(scenario):
    site = HOUSE.replace("[series]", '[series]\nup = { unit = "%", profile = [100] }')
    site = site.replace("import_kw = 10", 'import_kw = 10, available = "up"')
    hours = list(driven(scenario(one("grid-outage", 'device = "grid"'), site), [0] * 4))
    assert [values["lights.shed_kw"] for values in hours] == [0, 2, 2, 0]
    assert [values["told"]["up"] for values in hours] == [100, 0, 0, 100]


def test_an_overloaded_grid_carries_more_than_its_limit(scenario):
    site = HOUSE.replace("import_kw = 10", "import_kw = 3")
    hours = driven(scenario(one("overload", 'device = "grid", import_kw = 9'), site), [-2, -2, 0, -2])
    assert [(values["grid.power_kw"], values["violations"]) for values in hours] == [(4, 1), (4, 0), (2, 0), (3, 0)]


def arrivals(chosen, way="telemetry", hours=5):
    channel = Channel(way, chosen.faults, HOUR)
    for hour in range(hours):
        channel.put(hour, MIDNIGHT + hour * HOUR)
        yield channel.take(MIDNIGHT + hour * HOUR)


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("loss", "share = 1", [[0], [], [], [3], [4]]),
        ("loss", 'messages = "setpoints"', [[0], [1], [2], [3], [4]]),
        ("delay", 'delay = "2h"', [[0], [], [], [3, 1], [4, 2]]),
        ("repeats", 'after = "1h"', [[0], [1], [2, 1], [3, 2], [4]]),
    ],
)
def test_a_link_fault_changes_when_messages_arrive(scenario, kind, keys, expected):
    assert list(arrivals(scenario(one(kind, keys)))) == expected


def test_reordering_loses_nothing(scenario):
    order = [
        each for due in arrivals(scenario(one("reordering", "share = 0.5", "00:00", "20h")), hours=24) for each in due
    ]
    assert order != sorted(order) == list(range(24))


@pytest.mark.parametrize(
    ("kind", "keys", "real", "told"),
    [
        ("price-spike", "times = 10", 1.0, 0.1),
        ("price-spike", "add = 2, announced = true", 2.1, 2.1),
        ("wrong-forecast", "times = 3", 0.1, 0.3),
    ],
)
def test_the_world_and_its_forecast_part_ways(scenario, kind, keys, real, told):
    chosen = scenario(one(kind, f'series = "price", {keys}'))
    archive, first = Archive.load(chosen.period.site), chosen.period.steps.start
    happened = as_it_happens(archive, chosen.period, chosen.faults).actual("price", first, 4)
    assert happened == pytest.approx([0.1, real, real, 0.1])
    forecast = as_it_is_told(known_at(archive, first), chosen.faults)
    assert forecast.values["price"][:4] == pytest.approx([0.1, told, told, 0.1])
