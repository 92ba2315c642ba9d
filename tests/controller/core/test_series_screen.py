"""A wrong unit is refused, and a real spike is not."""

import csv
from pathlib import Path

import numpy as np
import pytest

from controller.core.cycle import Controller
from controller.forecasting.history import Layer
from controller.policies import make_policy
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT
from twin.base.calendar import DAY
from twin.messaging.messages import Forecast, Readings
from twin.site.archive import Archive
from twin.sitefile import parse_site

LIVE = HOUSE.replace(", profile = [0.1, 0.4]", "").replace(", profile = [2]", "")
PRICES = np.repeat([0.1, 0.4], 12)
LOADS = np.full(24, 2.0)


class Screened:
    """A controller that is only told things, and keeps its rejections."""

    def __init__(self, text=LIVE, days=0):
        archive, self.rejections = Archive.load(site := parse_site(text)), []
        self.controller = Controller(
            archive, make_policy(site.policy("myopic"), archive), reject=self.rejections.append
        )
        for day in range(-days, 0):
            self.forecast(day, price=PRICES, load=LOADS)

    def forecast(self, day, seconds=HOUR, **values):
        """The values that are believed, by series."""
        self.controller.catch_up(start := MIDNIGHT + day * DAY)
        believed = self.controller.revise(Forecast(start, seconds, values), start)
        return believed.values if believed else {}

    def believes(self, hours, **values):
        measured = self.controller.ingest(Readings(time := MIDNIGHT + round(hours * HOUR), values))
        self.controller.observe(time, measured)
        return not np.isnan(list(measured.values())).any()


@pytest.mark.parametrize(("tables", "days"), [("[signals.price]\nmax = 5", 0), ("", 1), ("", 14)])
def test_a_price_forecast_times_1000_is_refused_whole_and_the_load_beside_it_is_kept(tables, days):
    site = Screened(LIVE + tables, days)
    assert site.forecast(0, price=1000 * np.append(PRICES[2:], [0.001, 0]), load=LOADS).keys() == {"load"}
    assert [each.reason for each in site.rejections] == ["out_of_range"]
    history = site.controller.history
    assert np.isnan(history.read(Layer.FORECAST, MIDNIGHT // HOUR, MIDNIGHT // HOUR + 24)[history.rows["price"]]).all()


@pytest.mark.parametrize(("import_kw", "days"), [(10, 0), (10, 14), (5000, 1)])
def test_a_load_forecast_in_watts_is_refused(import_kw, days):
    site = Screened(LIVE.replace("import_kw = 10", f"import_kw = {import_kw}"), days)
    assert not site.forecast(0, load=1000 * LOADS)
    assert "in W where kW" in str(site.rejections[0])


def test_a_forecast_1000_times_too_small_is_refused():
    assert not Screened(days=14).forecast(0, price=PRICES / 1000, load=LOADS / 1000)


def test_only_the_bad_day_of_a_longer_forecast_is_refused():
    believed = Screened(days=3).forecast(0, load=np.concatenate([LOADS, 1000 * LOADS, LOADS]))["load"]
    assert np.isnan(believed).tolist() == [False] * 24 + [True] * 24 + [False] * 24


def test_one_value_over_a_stated_limit_is_refused_alone():
    believed = Screened(LIVE + "[signals.price]\nmax = 5").forecast(0, price=np.append(PRICES[1:], 6))["price"]
    assert np.isnan(believed).tolist() == [False] * 23 + [True]


def test_a_stated_limit_replaces_the_history():
    assert Screened(LIVE + "[signals.price]\nmax = 500", 14).forecast(0, price=1000 * PRICES)


def test_with_no_history_any_price_is_believed_and_a_wrong_first_one_shuts_nothing_out():
    site = Screened()
    assert site.forecast(0, price=np.tile(1000 * PRICES, 7)[:48]) and site.forecast(0, price=PRICES)
    assert not site.rejections


@pytest.mark.parametrize("factor", [1000, 1 / 1000])
def test_a_lasting_change_of_level_is_believed_after_three_days(factor):
    site = Screened(days=14)
    assert [bool(site.forecast(day, price=factor * PRICES)) for day in range(20)] == [False] * 3 + [True] * 17


def test_but_not_while_the_readings_stay_at_the_old_level():
    site = Screened(days=14)
    for day in range(6):
        assert not site.forecast(day, price=1000 * PRICES)
        assert site.believes(24 * day + 1, price=0.1)


def test_readings_in_a_wrong_unit_are_refused_even_in_a_cheap_hour_until_they_have_lasted():
    site = Screened(days=14)
    assert [site.believes(hour, price=p) for hour, p in enumerate([17.5, 400, 17.5, 0.1, 17.5])] == [1, 0, 0, 1, 1]
    assert [site.believes(24 * day, price=400) for day in range(1, 6)] == [False] * 3 + [True] * 2


def test_a_spike_of_17_50_is_believed_in_a_day_and_alone():
    site = Screened(LIVE)
    day = np.full(24, 0.3)
    assert site.forecast(-1, price=day) and site.believes(0, price=17.5) and site.forecast(0, price=np.full(3, 17.5))
    day[17:21] = 17.5
    assert site.forecast(0, price=day)
    assert not site.rejections


def column(path: Path, name):
    with path.open() as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


@pytest.mark.parametrize(
    ("file", "name", "minutes", "highest"),
    [
        ("campus-2024.csv", "price", 60, 936),
        pytest.param("de-2024-15min.csv", "imbalance_price_eur_per_mwh", 15, 14_999, marks=pytest.mark.thorough),
        *(
            pytest.param(file, name, minutes, 100, marks=pytest.mark.slow)
            for file, minutes, names in [
                ("nyiso-nyc.csv", 5, ["real_time", "day_ahead"]),
                ("nyiso-west.csv", 5, ["real_time", "day_ahead"]),
                ("be-2024-2025-15min.csv", 15, ["day_ahead_price_eur_per_mwh", "imbalance_price_eur_per_mwh"]),
            ]
            for name in names
        ),
    ],
)
def test_every_real_price_is_believed_as_a_forecast_and_as_a_reading(shared, file, name, minutes, highest):
    prices, per_day = column(shared / "data" / file, name), 1440 // minutes
    assert np.nanmax(prices) > highest
    text = LIVE.replace("EUR/kWh", "EUR/MWh").replace('"1h"', f'"{minutes}min"')
    told, read = Screened(text), Screened(text)
    for day, values in enumerate(prices[: len(prices) // per_day * per_day].reshape(-1, per_day)):
        told.forecast(day, 60 * minutes, price=values)
        for place in np.flatnonzero(~np.isnan(values)).tolist():
            read.believes(24 * day + place * minutes / 60, price=float(values[place]))
    assert told.rejections + read.rejections == []
