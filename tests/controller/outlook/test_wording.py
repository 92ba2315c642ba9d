"""Sentences for sites whose best dispatch can be told by hand."""

import pytest

from controller.outlook.projection import project
from controller.outlook.wording import Wording
from tests.controller.outlook.conftest import Loop
from tests.sites import battery, efficient, grid, load, powers, prices, renewable, site_of
from twin.site.overrides import Override

EVENING = prices([0.3] * 17 + [0.41, 0.41] + [0.3] * 5)
FULL = battery(initial_kwh=100, **efficient(0.9))
CAR = {"type": "ev", "arrival": "18:00", "departure": "07:00", "capacity_kwh": 60, "arrival_kwh": 38}
CAR |= {"target_kwh": 48, "charge_kw": 11}


def wording(devices, series, hour, policy="schedule", **bound):
    loop = Loop(site_of(devices, series), policy).run_to(hour)
    if bound:
        start, until = map(loop.at, bound.pop("hours"))
        loop.override(storm=Override(start=start, until=until, **bound))
    return loop, Wording(loop.site, project(loop.present()))


def test_a_battery_waits_for_the_dear_hours():
    loop, words = wording({"grid": grid("price"), "load": load(50), "battery": FULL}, {"price": EVENING}, 9)
    assert words.next() == "The battery holds until 17:00, then discharges, when power costs 0.41 EUR a kWh."
    assert words.lines_at(loop.at(12.5)) == [
        "Expected from 12:00 to 13:00, on the forecast.",
        "The battery holds. It ends with 100 kWh.",
        "The site takes 50 kW from grid, and power costs 0.30 EUR a kWh.",
    ]
    assert words.lines_at(loop.at(8)) == words.lines_at(loop.at(34)) == []


def test_a_car_charges_in_the_cheapest_hour():
    _, words = wording(
        {"grid": grid("price"), "car": CAR}, {"price": prices([0.3] * 3 + [0.2] + [0.3] * 20)}, 19, "mpc"
    )
    assert words.next() == (
        "The car waits until 03:00 tomorrow, then charges, when power costs 0.20 EUR a kWh, "
        "to leave with 48 kWh at 07:00 tomorrow."
    )


def test_a_battery_keeps_a_peak():
    meter = grid(peak_charge=10, initial_kw=60)
    series = {"load": powers([60] * 12 + [105] + [20] * 11)}
    _, words = wording({"grid": meter, "load": load("load"), "battery": battery(**efficient(0.9))}, series, 9)
    assert words.next() == "The battery holds until 12:00, then discharges, to keep the peak at 60 kW."


def test_a_battery_takes_a_surplus():
    devices = {"grid": grid(), "roof": renewable("sun"), "load": load(10), "battery": battery(initial_kwh=0)}
    _, words = wording(devices, {"sun": powers([0] * 11 + [30] + [0] * 12)}, 9)
    assert words.next() == "The battery holds until 11:00, then charges, on the surplus from roof."


@pytest.mark.parametrize(
    ("bound", "words"),
    [
        (
            {"key": "battery.power_kw", "min": 0, "max": 0, "hours": (9, 18)},
            "The battery holds until 18:00, under override storm, then discharges, when power costs 0.41 EUR a kWh.",
        ),
        (
            {"key": "grid.power_kw", "max": 20, "hours": (12, 13)},
            "The battery holds until 12:00, then discharges, to keep grid at 20 kW under override storm.",
        ),
        ({"key": "grid.power_kw", "max": 70, "hours": (12, 13)}, "keeps grid.power_kw at 70 or less from 12:00 until"),
        ({"key": "grid.power_kw", "max": 0, "hours": (12, 18)}, "; override storm cannot be met in full."),
    ],
)
def test_an_override_is_the_reason_only_where_it_binds(bound, words):
    devices = {"grid": grid("price"), "load": load(50), "battery": FULL}
    assert words in wording(devices, {"price": EVENING}, 9, **bound)[1].next()


def test_a_level_is_reached_in_time():
    devices = {"grid": grid("price"), "battery": battery(initial_kwh=0, wear_cost=0.01)}
    series = {"price": prices([0.3] * 11 + [0.29] + [0.3] * 12)}
    _, words = wording(devices, series, 9, key="battery.energy_kwh", min=40, hours=(15, 16))
    assert words.next() == "The battery holds until 11:00, then charges, to have 40 kWh by 15:00 under override storm."


def test_a_site_with_nothing_to_shift_is_told_of_its_meter():
    _, words = wording({"grid": grid(), "load": load("load")}, {"load": powers([5] * 18 + [9] + [5] * 5)}, 9, "myopic")
    assert words.next() == (
        "Nothing is stored or shifted, so the site follows its load: it takes the most at 18:00, 9 kW, "
        "when power costs 0.10 EUR a kWh."
    )
