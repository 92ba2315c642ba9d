"""The forecaster on hand-made histories."""

from datetime import date

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History
from tests.sites import DAY, days, grid, load, powers, prices, site_of
from twin.messaging.messages import Forecast
from twin.site.release import Release

MONTH = 31 * 24
HOURS = np.arange(24.0)


class Told:
    """A forecaster of one hourly series `x`. Actuals end with the present; forecasts start where they start."""

    def __init__(self, actuals, forecasts=(), series=None, hour=0, day=DAY):
        series = series or powers()
        devices = {"grid": grid(), "load": load("x")} if series["unit"] == "kW" else {"grid": grid("x")}
        site = site_of(devices, {"x": series})
        self.now, self.history = days(site, day).start + hour, History(site)
        layers = ({"x": np.array(values, float)} for values in (actuals, forecasts))
        self.history.learn(Release(self.now - len(actuals) + 1, *layers))
        self.forecaster = Forecaster(self.history)

    @property
    def outlook(self):
        return self.forecaster.outlook(self.now, self.forecaster.horizon_end(self.now))

    @property
    def mean(self):
        return self.outlook.mean[0]

    @property
    def scenarios(self):
        return self.outlook.scenarios({}, seed=0)[0].series["x"]


def persistent_errors(count=MONTH):
    """Unit variance, and 0.8 of each is left an hour later. A month shows each hour's size to about a quarter."""
    return lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=count))


def erring(present, forecast=100.0, size=10.0, **keys):
    return Told([*(forecast + size * persistent_errors()), present], [forecast] * (MONTH + 24), **keys)


@pytest.mark.parametrize(
    ("day", "hour", "length"),
    [(DAY, 13, 11 + 24), (DAY, 14, 10 + 48), (date(2024, 3, 30), 0, 47), (date(2024, 10, 26), 0, 49)],
)
def test_the_horizon_is_the_known_days_and_one_more(day, hour, length):
    assert len(Told([1], hour=hour, day=day).mean) == length


def test_the_tail_repeats_the_last_known_day_and_is_not_firm():
    told = Told([nan], [*HOURS, *HOURS + 100], prices())
    assert_allclose(told.mean, [*HOURS, *HOURS])
    assert told.outlook.firm[0].tolist() == [True] * 24 + [False] * 24
    told.now += 14
    assert_allclose(told.mean, [*HOURS[14:], *HOURS + 100, *HOURS + 100])


@pytest.mark.parametrize(
    ("day", "tail"),
    [(date(2024, 3, 30), [0, 1, *range(3, 24)]), (date(2024, 10, 26), [0, 1, 2, *range(2, 24)])],
    ids=str,
)
def test_the_tail_follows_the_local_clock(day, tail):
    assert_allclose(Told([nan], HOURS, prices(), day=day).mean[24:], tail)


def test_without_history_the_forecast_stands_beside_the_present_value():
    told = Told([130], [100] * 24)
    assert_allclose(told.mean, [130] + [100] * 47)
    assert_allclose(told.scenarios, [told.mean])


def test_without_a_forecast_each_hour_is_a_mean_of_earlier_days_with_the_later_ones_weighing_more():
    # With a half-life of 30 days, the day before weighs 0.977 as much.
    assert_allclose(Told([*HOURS, *HOURS + 10, nan]).mean, np.tile(HOURS + 10 / 1.977, 2), atol=1e-3)


@pytest.mark.parametrize(("present", "expected"), [(7, 7), (nan, 0)])
def test_with_nothing_else_the_present_value_is_held(present, expected):
    assert_allclose(Told([present]).mean, expected)


@pytest.mark.parametrize("error", [15, -15])
def test_the_present_error_fades_as_past_errors_did(error):
    mean = erring(100 + error).mean
    assert_allclose(mean[:6] - 100, error * 0.8 ** np.arange(6), atol=2.5)
    assert_allclose(mean[24:], 100, atol=0.5)


def test_a_missing_reading_leaves_the_last_error_fading():
    told = erring(115)
    expected = told.mean[2:]
    told.now += 2
    assert_allclose(told.mean, expected)


def test_scenarios_start_at_the_present_and_spread_as_past_errors_did():
    told = erring(115)
    paths = told.scenarios
    assert_allclose(paths[:, 0], 115)
    assert_allclose(paths.mean(axis=0), told.mean)
    assert paths[:, 1].std() == pytest.approx(6, rel=0.25)
    assert paths[:, 24:].std() == pytest.approx(10, rel=0.1)


def test_a_price_spike_says_no_more_about_the_next_hour_than_a_high_price():
    mean = erring(15.0, forecast=0.1, size=0.01, series=prices(known="now")).mean
    assert mean[0] == 15
    assert mean[1] == pytest.approx(0.1 + 0.8 * 2.33 * 0.01, abs=0.004)


def test_a_small_reading_before_dawn_is_not_blown_up_by_noon():
    sun = np.resize(np.where((HOURS >= 6) & (HOURS < 20), 500.0, 0.0), MONTH + 24)
    actuals = sun[: MONTH + 5] * (1 + 0.1 * persistent_errors(MONTH + 5))
    mean = Told([*actuals, 5], sun, hour=5).mean
    assert mean[0] == 5
    assert mean.max() < 500 + 3 * 50


def test_a_lasting_error_beyond_all_past_ones_still_carries_over():
    assert erring(400).mean[1] == pytest.approx(100 + 0.8 * 300, rel=0.1)


def test_only_a_power_that_has_been_negative_is_expected_to_be():
    actuals = np.maximum(5 + 10 * persistent_errors(), 0)
    assert Told([*actuals, 0], [5] * (MONTH + 24)).scenarios.min() == 0
    assert erring(-1, forecast=5).scenarios.min() < -10


def test_a_series_known_after_is_a_spread_of_values_even_now():
    told = Told([*(100 + 10 * persistent_errors()[:-1]), 115, nan], [100] * (MONTH + 24), powers(known="after"))
    now = told.outlook.expected({}).series["x"][:, 0]
    assert now.mean() - 100 == pytest.approx(0.8 * 15, rel=0.25)
    assert now.std() == pytest.approx(6, rel=0.25)


def test_a_profiles_noise_gives_the_scenarios():
    paths = Told([90], [100] * 24, powers([100], noise=0.1)).scenarios
    assert_allclose(paths[:, 0], 90)
    assert_allclose(paths[:, 1:].mean(axis=0), 100)
    assert_allclose(paths[:, 1:].std(axis=0), 10, rtol=0.03)


def test_a_live_forecast_mends_a_hole():
    told = Told([nan], [0.1] * 10, prices(), hour=14)
    assert told.forecaster.holes(told.now) == ["x"]
    midnight = told.history.site.calendar.start(told.now + 10)
    told.history.revise(Forecast(midnight, 3600, {"x": HOURS}), told.now)
    assert told.forecaster.holes(told.now) == []
    assert_allclose(told.mean[10:34], HOURS)


def lasting(profile, actuals, **keys):
    return Told(actuals, profile * 2, powers(profile, noise=0.1, noise_half_life="2h", **keys), hour=len(actuals) - 1)


def test_noise_with_a_half_life_corrects_the_forecast_and_spreads_from_the_present():
    told = lasting([100] * 24, [120])
    assert_allclose(told.mean[[0, 2, 4]], [120, 110, 105])
    outlook = told.outlook
    conditions, _ = outlook.scenarios({}, 0, 2000, tails=True)
    paths = conditions.series["x"]
    assert_allclose(paths.std(axis=0)[[0, 2, 20]], [0, 10 * 0.75**0.5, 10], rtol=0.04)
    assert_allclose(outlook.foreseen(conditions, 2).series["x"][:, 4] - 105, (paths[:, 2] - 110) / 2)


def test_a_deviation_outlasts_hours_in_which_the_profile_is_zero():
    assert lasting([100, 0, 0, 0] + [200] * 20, [120, 0, 0]).mean[2] == pytest.approx(200 * 1.05)


def test_draws_with_tails_reach_rare_values_as_often_as_they_should():
    outlook = Told([100], [100] * 48, powers([100] * 24, noise=0.1)).outlook
    middles, anywhere = (
        np.array([outlook.scenarios({}, seed, 4, tails)[0].series["x"][:, 1:] for seed in range(100)])
        for tails in (False, True)
    )
    assert middles.max() < 120
    assert (anywhere > 120).mean() == pytest.approx(0.02275, rel=0.15)  # two standard deviations
