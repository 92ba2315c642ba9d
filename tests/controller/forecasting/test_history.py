"""What the history keeps, and which of two sources wins."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from controller.forecasting.history import History, Layer
from tests.sites import days, grid, powers, prices, site_of
from twin.messaging.messages import Forecast
from twin.site.release import Release

SERIES = {"price": prices(unit="EUR/MWh"), "energy": powers(unit="kWh"), "metered": powers(known="after")}
SITE = site_of({"grid": grid("price")}, SERIES, interval="15min")
NOW = days(SITE).start + 6  # the next few steps cross midnight in UTC, where the history starts a new array


def revised(name, values, offset=0, seconds=900, history=None):
    history = history or History(SITE)
    history.revise(Forecast(SITE.calendar.start(NOW) + offset, seconds, {name: np.array(values, float)}), NOW)
    return history


def forecast(history, name, first, end):
    return history.read(Layer.FORECAST, NOW + first, NOW + end)[history.rows[name]]


def test_a_value_known_after_belongs_to_the_interval_just_ended():
    history = History(SITE)
    history.record(NOW, {"energy": 1, "metered": 2})
    assert_allclose(history.read(Layer.ACTUAL, NOW - 1, NOW + 1), [[nan, nan], [nan, 1], [2, nan]])


@pytest.mark.parametrize(
    ("name", "values", "offset", "seconds", "expected"),
    [
        ("price", [100, 300], -1800, 3600, [0.1, 0.1, 0.3, 0.3, 0.3, 0.3, nan]),
        ("price", [10, 20, 60, 10], 0, 300, [0.03, nan]),
        ("price", [10, 40, 70], 300, 900, [nan, 0.03, 0.06, nan]),
        ("energy", [8], 0, 3600, [8, 8, 8, 8, nan]),
        ("energy", [1, 2, 3], 0, 300, [24, nan]),
    ],
    ids=["held", "averaged", "off the boundaries", "kWh an hour", "kWh in five minutes"],
)
def test_a_live_forecast_is_put_on_the_sites_intervals_and_units(name, values, offset, seconds, expected):
    assert_allclose(forecast(revised(name, values, offset, seconds), name, 0, len(expected)), expected)


@pytest.mark.parametrize("file_comes_first", [True, False])
def test_a_live_forecast_beats_a_file_except_where_it_has_no_number(file_comes_first):
    history, release = History(SITE), Release(NOW, forecasts={"price": np.full(4, 0.5)})
    if file_comes_first:
        history.learn(release)
    revised("price", [100, nan, 300], history=history).learn(release)
    assert_allclose(forecast(history, "price", 0, 4), [0.1, 0.5, 0.3, 0.5])


def test_a_live_forecast_fills_the_past_but_does_not_rewrite_it():
    history = revised("price", [200] * 4, offset=-1800, history=revised("price", [100] * 2, offset=-900))
    assert_allclose(forecast(history, "price", -2, 2), [0.2, 0.1, 0.2, 0.2])


@pytest.mark.parametrize(
    ("name", "values", "days_on"), [("other", [1], 0), ("price", [], 0), ("price", [1], -400), ("price", [1], 400)]
)
def test_a_forecast_that_is_unknown_empty_or_far_away_is_dropped(name, values, days_on):
    history = revised(name, values, offset=days_on * 86400)
    assert np.isnan(history.read(Layer.FORECAST, NOW - 401 * 96, NOW + 401 * 96)).all()


def test_only_the_last_weeks_are_kept():
    history = History(SITE)
    for day in range(100):
        history.record(NOW + 96 * day, {"energy": day})
    kept = history.read(Layer.ACTUAL, NOW, NOW + 9600)[history.rows["energy"]]
    assert kept[~np.isnan(kept)].tolist() == list(range(38, 100))
