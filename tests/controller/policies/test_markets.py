"""Markets and models that have tripped controllers in the field, each with an answer worked out by hand."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.sites import (
    CAUSAL,
    archive_of,
    ask,
    battery,
    controller_of,
    days,
    efficient,
    grid,
    heater,
    load,
    powers,
    prices,
    renewable,
    run,
    site_of,
    stored,
)

every_policy = pytest.mark.parametrize("policy", [*CAUSAL, "hindsight"])
looking_ahead = pytest.mark.parametrize("policy", ["slopes", "mpc"])
CHEAP_AT_5_DEAR_AT_18 = [0.1] * 5 + [0.01] + [0.1] * 12 + [0.5] + [0.1] * 5


def hours(site, first, end):
    return range(days(site).start + first, days(site).start + end)


@pytest.mark.parametrize(("day", "intervals"), [(date(2024, 3, 31), 92), (date(2024, 10, 27), 100)], ids=str)
@pytest.mark.parametrize(("policy", "options"), [("slopes", {}), ("slopes", {"retrain": False}), ("mpc", {})])
def test_a_day_with_a_clock_change_trades_in_the_right_hours(policy, options, day, intervals):
    store = battery(capacity_kwh=50, initial_kwh=0, wear_cost=0.001)
    devices = {"grid": grid("price"), "load": load(), "battery": store}
    site = site_of(devices, {"price": prices(CHEAP_AT_5_DEAR_AT_18)}, interval="15min")
    power = run(site, policy, days(site, day), **options)["battery.power_kw"]
    assert len(power) == intervals
    expected = np.zeros(intervals)
    expected[-19 * 4 : -18 * 4], expected[-6 * 4 : -5 * 4] = -50, 50  # counted back from midnight
    assert_allclose(power, expected, atol=1e-6)


@every_policy
@pytest.mark.parametrize(("level", "price"), [(14, 5.0), (101, -5.0)])
def test_a_battery_outside_its_band_keeps_its_level_and_moves_no_further_out(policy, level, price):
    store = battery(min_kwh=15, initial_kwh=level, wear_cost=0.001, leftover_value=price)
    site = site_of({"grid": grid(price), "load": load(), "battery": store})
    result = run(site, policy, hours(site, 0, 1))
    assert result.modes == {"optimal"}
    assert result.setpoints[0].values["battery.power_kw"] == 0
    assert result["battery.energy_kwh"][0] == result.controller.last.expected["battery.energy_kwh"] == level


@every_policy
def test_a_battery_above_its_band_gives_all_that_it_truly_holds(policy):
    store = battery(min_kwh=15, initial_kwh=101, discharge_kw=200)
    site = site_of({"grid": grid("price"), "load": load(200), "battery": store}, {"price": prices([1] + [0.1] * 23)})
    assert run(site, policy, hours(site, 0, 1))["battery.power_kw"] == pytest.approx([86])


@every_policy
def test_a_demand_beyond_all_supply_gets_full_power_and_a_priced_shortfall(policy):
    site = site_of({"grid": grid(0.1, import_kw=11), "car": load(42, shed_cost=2)})
    result = run(site, policy, hours(site, 0, 1))
    assert result.setpoints[0].values == {"car.shed_kw": 31}
    assert result.score == pytest.approx(11 * 0.1 + 31 * 2)


@every_policy
def test_a_full_battery_does_not_burn_energy_at_a_negative_price(policy):
    store = battery(initial_kwh=100, **efficient(0.9))
    site = site_of({"grid": grid("price"), "load": load(), "battery": store}, {"price": prices([-0.4] + [0.1] * 23)})
    result = run(site, policy, hours(site, 0, 1))
    assert result.setpoints[0].values["battery.power_kw"] == 0
    expected = result.controller.last.expected
    assert (expected["grid.power_kw"], expected["battery.energy_kwh"]) == pytest.approx((50, 100))


@every_policy
@pytest.mark.parametrize(("sun", "meter", "cost"), [(60, 50, -2.5), (90, -40, -4.0)])
def test_one_meter_runs_one_way_when_exports_pay_more_than_imports_cost(policy, sun, meter, cost):
    site = site_of({"grid": grid(-0.05, export_price=0.1, export_kw=1000), "load": load(), "pv": renewable(sun)})
    result = run(site, policy, hours(site, 0, 1))
    assert (result["grid.power_kw"][0], result.score) == pytest.approx((meter, cost))


@every_policy
def test_pv_is_curtailed_rather_than_exported_at_a_loss(policy):
    connection = grid(0.2, export_price=-0.06, export_kw=1000)
    site = site_of(
        {"grid": connection, "load": load(), "pv": renewable(80), "battery": battery(initial_kwh=100, wear_cost=0.001)}
    )
    result = run(site, policy, hours(site, 11, 13))
    assert_allclose(result["pv.curtailed_kw"], 30)
    assert_allclose(result["grid.power_kw"], 0, atol=1e-6)


@looking_ahead
@pytest.mark.parametrize("keys", [{}, efficient(0.9) | {"wear_cost": 0.01}], ids=["ideal", "lossy"])
@pytest.mark.parametrize("tomorrow", [24, 0], ids=["known", "late"])
def test_a_full_battery_is_not_emptied_where_flat_prices_end(policy, keys, tomorrow):
    devices = {"grid": grid("price", export_kw=100), "load": load(), "battery": battery(initial_kwh=100, **keys)}
    site = site_of(devices, {"price": stored(prices())})
    archive = archive_of(site, days(site).start, {"price": [0.2] * (24 + tomorrow)})
    assert_allclose(run(archive, policy, hours(site, 20, 24))["battery.energy_kwh"], 100)


@every_policy
@pytest.mark.parametrize("dear", [0.145, 0.147])
def test_a_battery_cycles_only_for_a_spread_above_losses_and_wear(policy, dear):
    # A kWh bought at 0.10 wears 0.01, and comes back as 0.81 kWh that wear 0.0081: even at 0.1458.
    store = battery(initial_kwh=0, wear_cost=0.01, **efficient(0.9))
    site = site_of({"grid": grid("price"), "load": load(), "battery": store}, {"price": prices([0.1, dear])})
    fullest = run(site, policy)["battery.energy_kwh"].max()
    assert fullest == pytest.approx(100 if dear > 0.1458 and policy != "myopic" else 0, abs=1e-6)


@looking_ahead
@pytest.mark.parametrize("stamp", ["2024-06-10T{:02}:00:00+02:00", "2024-06-10T{:02}:59:59+02:00"])
def test_an_hourly_price_holds_for_its_four_quarters(policy, stamp, tmp_path):
    rows = [f"{stamp.format(hour)},{price}" for hour, price in enumerate(CHEAP_AT_5_DEAR_AT_18)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))
    devices = {
        "grid": grid("price"),
        "load": load(),
        "battery": battery(capacity_kwh=50, initial_kwh=0, wear_cost=1e-3),
    }
    site = site_of(devices, {"price": prices(file=str(tmp_path / "prices.csv"), column="price")}, interval="15min")
    result = run(site, policy, hours(site, 19, 25))
    assert result["battery.power_kw"] == pytest.approx([0, -50, -50, -50, -50, 0])
    assert result["cost"] == pytest.approx([1.25, *[0.2625] * 4, 1.25])


@looking_ahead
def test_late_prices_are_filled_from_today_and_the_mode_says_so(policy):
    dear_morning = [0.5] + [0.1] * 22 + [0.01]
    devices = {"grid": grid("price"), "load": load(), "battery": battery(initial_kwh=0, wear_cost=0.001)}
    site = site_of(devices, {"price": stored(prices())})
    result = run(archive_of(site, days(site).start, {"price": dear_morning}), policy, hours(site, 12, 24))
    assert result.record.modes == ["optimal"] * 2 + ["degraded"] * 10
    assert "price" in result.setpoints[-1].notes[0]
    assert result["battery.energy_kwh"][-1] == pytest.approx(50)


@looking_ahead
def test_a_forecast_that_ends_early_degrades_the_mode(policy):
    site = site_of({"grid": grid(), "load": load("demand"), "battery": battery()}, {"demand": stored(powers())})
    archive = archive_of(site, days(site).start, {"demand": [40] * 24}, {"demand": [40] * 10})
    setpoints = run(archive, policy, hours(site, 3, 4)).setpoints[0]
    assert setpoints.mode == "degraded"
    assert "demand" in setpoints.notes[0]


@pytest.mark.parametrize("policy", CAUSAL)
def test_the_same_input_gives_the_same_run(policy):
    devices = {"grid": grid("price"), "load": load("demand"), "one": battery(), "other": battery()}
    site = site_of(devices, {"price": prices(CHEAP_AT_5_DEAR_AT_18), "demand": powers([40, 60], noise=0.2)})
    first, second = (run(site, policy, hours(site, 3, 9)).setpoints for _ in range(2))
    assert first == second


@looking_ahead
def test_an_island_serves_its_load_from_a_leaking_store_rather_than_hoard(policy):
    store = battery(capacity_kwh=10_000, min_kwh=100, initial_kwh=9000, loss_per_hour=0.001, **efficient(0.9))
    site = site_of({"pv": renewable(0), "load": load(), "battery": store})
    assert_allclose(run(site, policy, hours(site, 0, 3))["load.shed_kw"], 0, atol=1e-6)


@looking_ahead
@pytest.mark.parametrize(
    "dearer",
    [{"vital": load(1, shed_cost=100)}, {"rooms": load(30, carrier="heat"), "pump": heater(efficiency=3)}],
    ids=["vital load", "heat pump"],
)
def test_an_island_with_plenty_in_store_does_not_keep_it_for_its_dearest_load(policy, dearer):
    store = battery(capacity_kwh=3000, initial_kwh=2500, **efficient(0.95))
    site = site_of({"pv": renewable(0), "load": load(10), "battery": store} | dearer)
    assert run(site, policy, hours(site, 0, 3)).score == pytest.approx(0, abs=1e-6)


@every_policy
def test_a_site_with_no_series_and_no_storage_buys_its_load(policy):
    result = run(site_of({"grid": grid(0.1), "load": load(50)}), policy)
    assert result.modes == {"optimal"}
    assert result.score == pytest.approx(24 * 50 * 0.1)


@every_policy
def test_a_site_with_nothing_to_control_still_answers(policy):
    result = run(site_of({"grid": grid()}), policy)
    assert (result.modes, result.score) == ({"optimal"}, 0)


@pytest.mark.parametrize("policy", ["slopes", "mpc", "hindsight"])
def test_a_one_minute_site_charges_from_the_first_minute_of_the_cheap_hour(policy):
    store = battery(capacity_kwh=60, initial_kwh=0, wear_cost=0.001, leftover_value=0.05)
    devices = {"grid": grid("price"), "load": load(), "battery": store}
    site = site_of(devices, {"price": prices([0.1] * 5 + [0.01] + [0.1] * 18)}, interval="1min")
    assert run(site, policy, hours(site, 298, 302))["battery.power_kw"] == pytest.approx([0, 0, -50, -50])


def test_a_policy_without_any_price_yet_decides_and_says_what_is_missing():
    site = site_of({"grid": grid("price"), "load": load(), "battery": battery()}, {"price": prices()})
    setpoints = ask(controller_of(site, "slopes"), days(site).start, {"battery.energy_kwh": 50})
    assert setpoints.mode == "degraded"
    assert "price is missing" in setpoints.notes[0]
