"""The default policy on sites with one store, in closed loop."""

import json
from datetime import date, datetime

import numpy as np
import pytest
from scipy.signal import lfilter

from controller.learning.slopesfile import _checksum, decode_slopes, encode_slopes
from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from tests.sites import (
    Run,
    archive_of,
    ask,
    battery,
    controller_of,
    days,
    efficient,
    grid,
    load,
    powers,
    prices,
    run,
    site_of,
    stored,
)
from twin.base.errors import InputError
from twin.site.archive import Archive

TWO_RATES = prices([0.1] * 6 + [0.3] * 18)
HILL = [100] * 10 + [200] * 2 + [100] * 12


def shop_devices(period="month", store=None, **keys):
    return {
        "grid": grid("price", peak_charge=15, peak_period=period) | keys,
        "load": load("demand"),
        "battery": store or battery(initial_kwh=100, charge_kw=80, discharge_kw=80),
    }


def shop(period="month", profile=HILL, store=None, **keys):
    return site_of(shop_devices(period, store, **keys), {"price": TWO_RATES, "demand": powers(profile)})


def test_with_nothing_uncertain_it_is_as_good_as_hindsight():
    devices = {"grid": grid("price"), "load": load(30), "battery": battery(initial_kwh=0, **efficient(0.9))}
    site = site_of(devices, {"price": TWO_RATES})
    ours = run(site, "slopes", days(site, count=2))
    assert ours.controller.policy.slopes.table is not None
    # Each day buys 111 kWh at 0.1, and gives 90 in place of imports at 0.3.
    assert ours.score == pytest.approx(2 * (30 * (0.6 + 5.4) + 100 / 0.9 * 0.1 - 90 * 0.3), abs=0.01)


@pytest.mark.parametrize("period", ["day", "month", "year"])
def test_it_finds_the_lowest_peak_that_the_store_can_hold(period):
    """100 kWh take 50 kW off two hours."""
    site = shop(period)
    result = run(site, "slopes", days(site, date(2024, 12, 30), count=3))  # across the end of every kind of period
    assert result["grid.power_kw"].max() == pytest.approx(150, abs=3)
    assert result.modes == {"optimal"}


def test_a_peak_that_is_paid_for_is_not_shaved_again():
    site = shop(initial_kw=300, store=battery(initial_kwh=100, wear_cost=0.2))
    assert run(site, "slopes")["grid.power_kw"].max() == pytest.approx(200)


def test_a_yearly_peak_is_held_against_a_load_far_above_any_before():
    store = battery(capacity_kwh=400, initial_kwh=400, charge_kw=200, discharge_kw=200)
    site = shop("year", [600], store, peak_charge=150, initial_kw=720, import_kw=1000)
    setpoints = ask(controller_of(site, "slopes"), days(site).start + 2, {"demand": 880, "battery.energy_kwh": 400})
    assert setpoints.values["battery.power_kw"] >= 160 - 1e-4


@pytest.mark.parametrize("policy", ["slopes", "mpc", "hindsight"])
def test_a_target_overrules_its_own_choice(policy):
    site = shop(peak_target_kw=175)
    result = run(site, policy, days(site, count=2))
    assert result["grid.power_kw"].max() <= 175 + 1e-4
    assert result["load.shed_kw"].max() == 0


def test_no_load_is_shed_for_a_target_that_cannot_be_held():
    result = run(shop(peak_target_kw=50), "slopes")
    assert result["load.shed_kw"].max() == 0


def test_a_store_under_its_minimum_waits_for_the_cheap_hours():
    store = battery(min_kwh=30, initial_kwh=10, charge_kw=25, **efficient(0.95))
    site = site_of(
        {"grid": grid("price"), "load": load(), "battery": store}, {"price": prices([0.9] * 4 + [0.1] * 4 + [0.9] * 16)}
    )
    levels = run(site, "slopes")["battery.energy_kwh"]
    assert levels[:4].tolist() == [10] * 4
    assert levels[7] > 90


def moving_prices():
    """Real-time prices that stray from a flat forecast, and stay astray for hours."""
    site = site_of(
        {"grid": grid("price", export_kw=100), "battery": battery(**efficient(0.95))},
        {"price": stored(prices(known="now")) | {"forecast": "ahead"}},
    )
    errors = lfilter([0.02], [1, -0.9], np.random.default_rng(0).normal(size=24 * 64))
    first = days(site).start - 60 * 24
    return archive_of(site, first, {"price": 0.2 + errors}, {"price": np.full(len(errors), 0.2)})


def test_stored_energy_is_worth_more_after_high_prices():
    archive = moving_prices()
    worths = []
    for earlier, now in [(0.1, 0.1), (0.1, 0.2), (0.3, 0.2), (0.3, 0.3)]:
        controller, first = controller_of(archive, "slopes"), days(archive.site).start
        for hour in range(8):
            ask(controller, first + hour, {"price": earlier, "battery.energy_kwh": 50})
        function = controller.policy.value_function(controller.forecaster)
        worths.append(-function.after(first + 8, None, {"price": now}).mean())
    assert worths[0] < min(worths[1:3]) and max(worths[1:3]) < worths[3]
    assert worths[3] - worths[0] > 0.05


@pytest.mark.parametrize("source", [moving_prices, shop])
def test_saved_slopes_decide_the_same(source):
    source = source()
    site = getattr(source, "site", source)
    steps = days(site)[:12]
    first = run(source, "slopes", steps)
    saved = decode_slopes(encode_slopes(first.controller.policy.slopes).encode(), site, "file")
    again = run(source, "slopes", steps, saved)
    assert again.controller.policy.slopes is saved
    assert [each.values for each in again.setpoints] == [each.values for each in first.setpoints]


@pytest.mark.parametrize(
    "damage", [{"tables": None}, {"peaks": {"shape": [1e30], "data": ""}}, {"weights": [["x", 1]] * 2}, {"edges": 3}]
)
def test_a_damaged_table_is_refused(damage):
    site = shop()
    document = json.loads(encode_slopes(run(site, "slopes", days(site)[:1]).controller.policy.slopes))
    document["table"] |= damage
    document["sha256"] = _checksum({k: v for k, v in document.items() if k not in ("kind", "format", "sha256")})
    with pytest.raises(InputError, match="damaged"):
        decode_slopes(json.dumps(document).encode(), site, "file")


def test_a_huge_connection_does_not_blunt_it():
    site = shop(import_kw=1e6)
    assert run(site, "slopes", days(site))["grid.power_kw"].max() < 158


def test_nor_does_a_store_that_lasts_for_days():
    """Its 80 kW can hold the peak at 120. So near the month's end, no arbitrage pays for a higher one."""
    site = shop(store=battery(capacity_kwh=5000, initial_kwh=0, charge_kw=80, discharge_kw=80))
    assert run(site, "slopes", days(site, date(2024, 6, 29), 2))["grid.power_kw"].max() < 128


@pytest.mark.parametrize("days_given", [range(20, 25), range(11)])
def test_a_forecast_that_has_just_begun_or_ended_long_ago_does_not_shift_the_load(days_given):
    """The store's 100 kWh take 50 kW off the two hours at 200."""
    site = site_of(shop_devices(), {"price": TWO_RATES, "demand": stored(powers())})
    true = np.tile(HILL, 25).astype(float)
    actual = true + np.random.default_rng(0).normal(0, 3, len(true))
    given = np.where(np.isin(np.arange(len(true)) // 24, days_given), true, np.nan)
    archive = archive_of(site, days(site).start - 24 * 20, {"demand": actual}, {"demand": given})
    assert run(archive, "slopes", days(site))["grid.power_kw"].max() < 160


@pytest.mark.parametrize(("zone", "interval"), [("Asia/Kolkata", "6min"), ("Australia/Adelaide", "4min")])
def test_stages_end_at_midnight_in_a_half_hour_zone(zone, interval):
    site = site_of(shop_devices(), {"price": TWO_RATES, "demand": powers(HILL)}, timezone=zone, interval=interval)
    assert run(site, "slopes", days(site)[:1]).modes == {"optimal"}


def after_a_reload(old, new, hour, hours):
    first = days(old).start + hour
    earlier, result = controller_of(old, "slopes"), Run(controller_of(new, "slopes"), Record(new), [])
    earlier.prepare_now(first)
    result.controller.restore(earlier.snapshot())
    close_loop(Plant(Archive.load(new), range(first, first + hours)), result, result.record)
    return result


def test_an_outage_that_a_reload_adds_is_prepared_for():
    outage = {"start": datetime(2024, 6, 10, 21), "end": datetime(2024, 6, 10, 23)}
    old, new = (shop(profile=[40], peak_charge=0, outages=outages) for outages in ([], [outage]))
    assert after_a_reload(old, new, 14, 10)["load.shed_kw"].sum() == pytest.approx(0, abs=1e-6)


def test_a_load_that_a_reload_halves_gets_the_peak_of_a_fresh_start():
    halved = shop(profile=[kw / 2 for kw in HILL])
    fresh = run(halved, "slopes", days(halved)[:14])["grid.power_kw"].max()
    assert after_a_reload(shop(), halved, 0, 14)["grid.power_kw"].max() == pytest.approx(fresh) and fresh < 100
