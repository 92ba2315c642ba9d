"""Each figure is worked out by hand, in the comment beside it."""

from pathlib import Path

import pytest

from controller.daemon.api.savings import Interval, Savings, baseline_words
from tests.controller.daemon.conftest import MIDNIGHT
from twin.base.schema import Conditions
from twin.sitefile import parse_site


def site_with(grid="", battery="", more="", carrier="power", interval="1h"):
    text = f"""
    format = 1
    name = "house"
    timezone = "UTC"
    interval = "{interval}"
    series.price = {{ unit = "EUR/kWh", known = "ahead", profile = [0.1] }}
    [devices]
    grid = {{ type = "grid", carrier = "power", import_kw = 50, price = "price" {grid} }}
    lights = {{ type = "load", carrier = "power", power = 1 }}
    {more}
    [devices.battery]
    type = "storage"
    carrier = "{carrier}"
    capacity_kwh = 20
    initial_kwh = 0
    charge_kw = 10
    discharge_kw = 10
    {battery}
    """
    return parse_site(text, Path("site.toml"))


def totals(site, rows, level=0.0, start=MIDNIGHT, peak=0.0):
    """Each row is a price, the meter, the battery's power, its level afterwards, and any further powers."""
    savings, found = Savings(), []
    for step, (price, meter, power, after, *more) in enumerate(rows, site.calendar.step_at(start)):
        powers = {"grid.power_kw": meter, "battery.power_kw": power, **dict(more)}
        levels = [{"battery.energy_kwh": each, "grid.peak_kw": peak} for each in (level, after)]
        now, sizes = Conditions({"price": price}, step), {"battery.power_kw": abs(power)}
        savings.add(site, Interval(step, site.calendar.hours, now, powers, sizes, *levels))
        found.append(sum(savings.by_day.values()))
        level = after
    return found


def test_a_cycle_saves_the_spread_less_losses_and_wear():
    site = site_with(battery="charge_efficiency = 0.9\nwear_cost = 0.01")
    # 10 kWh cost 1.00 and 0.10 of wear. Each half of the 9 that come out spares 1.80, and wears 0.045.
    assert totals(site, [(0.1, 15, -10, 9), (0.4, 0.5, 4.5, 4.5), (0.4, 0.5, 4.5, 0)]) == pytest.approx(
        [0, 1.205, 2.41]
    )


def test_emptying_a_battery_that_was_found_full_is_no_saving():
    assert totals(site_with(), [(0.3, 0, 5, 5), (0.3, 0, 5, 0)], level=10) == pytest.approx([0, 0])


def test_a_bad_trade_is_a_loss():
    assert totals(site_with(), [(0.4, 6, -5, 5), (0.1, 0, 5, 0)]) == pytest.approx([0, -1.5])


def test_energy_that_leaks_away_is_a_loss():
    assert totals(site_with(battery="loss_per_hour = 0.1"), [(0.2, 11, -10, 10), (0.2, 1, 0, 9)]) == pytest.approx(
        [0, -0.2]
    )


def test_a_stored_surplus_costs_only_what_the_grid_would_have_paid_for_it():
    site = site_with(", export_kw = 4, export_price = 0.05, import_fee = 0.1")
    # Of 10 kW of surplus, 4 would have earned 0.20. Later they spare 10 kWh at 0.30 and the fee.
    assert totals(site, [(0.3, 0, -10, 10), (0.3, 0, 10, 0)]) == pytest.approx([0, 3.8])


def test_a_shaved_peak_counts_once_and_only_above_the_peak_already_paid():
    site = site_with(", peak_charge = 10")
    # Idle, the meter would reach 30, then 28. It reaches 20 and 24, where 22 was paid for already.
    rows = [(0.1, 20, 10, 10), (0.1, 24, 4, 6), (0.1, 5, 0, 6)]
    assert totals(site, rows, level=20, peak=22) == pytest.approx([80, 60, 60])


def test_a_peak_is_a_mean_over_the_meters_span_and_inside_its_window():
    window = ', peak_charge = 10, peak_interval = "1h", peak_window = { start = "01:00", end = "02:00" }'
    rows = [(0.1, 40, 10, 15), (0.1, 40, 10, 10), (0.1, 20, 8, 6), (0.1, 10, 0, 6)]
    # Only the second hour counts: a mean of 19 kW against 15.
    assert totals(site_with(window, interval="30min"), rows, level=20) == pytest.approx([0, 0, 0, 40])


def test_a_new_month_starts_from_nothing():
    rows = [(0.1, 20, 10, 10), (0.1, 5, 1, 9)]
    last_hour = MIDNIGHT + 17 * 86400 - 3600
    assert totals(site_with(", peak_charge = 10"), rows, 20, last_hour) == pytest.approx([100, 10])


def test_a_battery_behind_an_inverter_pays_for_its_losses():
    inverter = 'hybrid = { type = "inverter", input = "dc", output = "power", efficiency = 0.9, max_kw = 20 }'
    rows = [(0.1, 11, -9, 9, ("hybrid.power_kw", -10)), (0.4, 0, 9, 0, ("hybrid.power_kw", 8.1))]
    assert totals(site_with(more=inverter, carrier="dc"), rows) == pytest.approx([0, 8.1 * 0.4 - 1])


def test_a_store_that_no_meter_sees_gives_no_figure_and_says_so():
    boiler = 'boiler = { type = "converter", input = "power", output = "heat", efficiency = 1, max_kw = 9 }'
    site = site_with(more=boiler, carrier="heat")
    assert totals(site, [(0.1, 6, -5, 5), (0.4, 1, 5, 0)]) == [0, 0]
    assert baseline_words(site) == "nothing, since no store exchanges energy with a grid"
