"""What the forecaster learns from hand-made histories."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.forecasting.accuracy import assess
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History
from tests.sites import archive_of, days, grid, load, powers, site_of, stored
from twin.base.errors import InputError
from twin.site.release import Releaser
from twin.sitefile import parse_site

FRIDAY = date(2024, 5, 17)
"""Whit Monday follows it."""
PAST = 45
HOURS = np.arange(24 * (PAST + 5))
IS_DAY = (HOURS % 24 >= 8) & (HOURS % 24 < 20)
IS_WORKING = (HOURS // 24 - PAST + FRIDAY.weekday()) % 7 < 5


def archive_with(actual, forecast=None, temperature=None, **top):
    series = {"x": stored(powers())} | (
        {} if temperature is None else {"t": stored({"unit": "degC", "known": "ahead"})}
    )
    site = site_of({"grid": grid(), "load": load("x")}, series, **top)
    actuals = {"x": actual} | ({} if temperature is None else {"t": temperature})
    return archive_of(site, days(site, FRIDAY).start - 24 * PAST, actuals, {} if forecast is None else {"x": forecast})


def outlook(archive, hour=0):
    history, step = History(archive.site), days(archive.site, FRIDAY).start + hour
    history.learn(Releaser(archive).release(step))
    forecaster = Forecaster(history)
    return forecaster.outlook(step, forecaster.horizon_end(step))


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(HOURS))


def test_a_bias_by_day_and_night_is_learnt():
    actual = np.where(IS_DAY, 108.0, 92.0)
    found = outlook(archive_with(actual + noise(1), np.full(len(HOURS), 100.0)))
    scenarios = found.scenarios({}, 0)[0].series["x"]
    assert_allclose(scenarios.mean(axis=0), actual[:48], atol=0.8)
    assert_allclose(found.uncorrected[0], 100)


def test_noise_is_not_taken_for_a_bias():
    assert_allclose(outlook(archive_with(100 + noise(10), np.full(len(HOURS), 100.0))).mean[0, 12:], 100, atol=1.5)


def test_a_weekend_is_not_a_working_day():
    actual = np.where(IS_DAY & IS_WORKING, 300.0, 50.0)
    assert_allclose(outlook(archive_with(actual + noise(5))).mean[0], actual[24 * PAST :][:48], atol=8)


@pytest.mark.parametrize(("region", "at_noon"), [("DE-BY", 50), ("US", 300)])
def test_a_holiday_is_a_sunday(region, at_noon):
    is_holiday = np.isin(HOURS // 24 - PAST, [-16, -8] if region == "DE-BY" else [])  # 1 May and Ascension Day
    archive = archive_with(np.where(IS_DAY & IS_WORKING & ~is_holiday, 300.0, 50.0) + noise(1), holidays=region)
    assert outlook(archive, hour=48).mean[0, 24 + 12] == pytest.approx(at_noon, abs=5)


def test_a_holiday_has_a_sundays_tariff():
    tariff = {"unit": "EUR/kWh", "default": 0.1, "periods": [{"value": 0.3, "days": "mon-fri"}]}
    site = site_of({"grid": grid("tariff")}, {"tariff": tariff}, holidays="DE")
    assert archive_of(site, 0, {}).actual("tariff", days(site, FRIDAY).start, 5 * 24)[::24].tolist() == [
        0.3,
        0.1,
        0.1,
        0.1,
        0.3,
    ]


@pytest.mark.parametrize(("region", "hint"), [("de", "in capitals"), ("DE-Bayern", "Did you mean 'DE-BY'")])
def test_an_unknown_region_is_refused(region, hint):
    text = f'format = 1\nname = "a"\ntimezone = "UTC"\ninterval = "1h"\nholidays = "{region}"\n'
    with pytest.raises(InputError, match=f"line 5, holidays: .*{hint}"):
        parse_site(text + 'devices.grid = { type = "grid", carrier = "e", import_kw = 1, price = 1 }')


def test_a_new_level_is_followed_within_days():
    actual = np.where(HOURS < 24 * (PAST - 10), 100.0, 200.0) + noise(5)
    assert outlook(archive_with(actual)).mean[0, :24].mean() > 185


def test_the_effect_of_the_temperature_is_learnt():
    temperature = np.repeat(np.random.default_rng(1).uniform(-5, 15, PAST + 5), 24)
    temperature[24 * (PAST + 1) :] = temperature[24 * PAST] - 6  # tomorrow turns cold
    actual = 1000 - 40 * temperature
    with_it, without = (outlook(archive_with(actual + noise(10), temperature=t), 14) for t in (temperature, None))
    wanted = actual[24 * PAST + 14 :][:34]
    assert_allclose(with_it.mean[0, :34], wanted, atol=25)
    assert np.abs(without.mean[0, :34] - wanted).max() > 50


@pytest.mark.parametrize("is_stale", [True, False])
def test_a_given_forecast_is_set_aside_only_if_the_series_own_past_does_better(is_stale):
    actual = 500 + np.cumsum(noise(5))  # a level that drifts
    given = np.roll(actual, 48) if is_stale else actual + noise(2, seed=2)
    found = outlook(archive_with(actual, given))
    assert found.errors.patterns.set_aside == ({0} if is_stale else set())
    wanted = outlook(archive_with(actual)).mean[0, :24] if is_stale else given[24 * PAST :][:24]
    assert_allclose(found.mean[0, :24], wanted, atol=1e-6 if is_stale else 10)
    assert_allclose(found.uncorrected[0, :24], given[24 * PAST :][:24])


def test_a_safety_margin_covers_the_summed_error_99_times_in_100():
    found = outlook(archive_with(100 + noise(10), np.full(len(HOURS), 100.0)))
    margin = np.cumsum(found.with_safety_margin().mean[0] - found.mean[0])
    assert margin[[0, 16, 36]] == pytest.approx([0, 2.326 * 10 * 4, 2.326 * 10 * 6], rel=0.1)


@pytest.mark.parametrize("is_forecast_wrong", [True, False])
def test_a_day_in_the_wrong_unit_colours_no_later_one(is_forecast_wrong):
    actual, forecast = 100 + noise(10), np.full(len(HOURS), 100.0)
    clean = outlook(archive_with(actual, forecast))
    (forecast if is_forecast_wrong else actual)[24 * (PAST - 3) :][:24] *= 1000
    spoilt = outlook(archive_with(actual, forecast))
    assert_allclose(spoilt.mean, clean.mean, atol=1)
    assert_allclose(spoilt.size, clean.size, rtol=0.15)


def test_its_band_holds_nine_values_in_ten_where_errors_differ_by_hour():
    actual = np.where(IS_DAY & IS_WORKING, 300 + noise(40), 50 + noise(3))
    archive = archive_with(actual)
    (found,) = assess(archive, days(archive.site, date(2024, 5, 6), 14))
    assert found.coverage == pytest.approx(0.9, abs=0.05)
    # The mean absolute value of normal noise is 0.8 of its deviation, and 60 of a week's 168 hours are busy.
    assert found.error == pytest.approx(0.8 * (60 * 40 + 108 * 3) / 168, rel=0.2)
    assert found.naive == "the day before"
    assert found.naive_error > 3 * found.error
