from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from tests.sites import days, grid, load, run, site_of
from twin.site.archive import Archive

MONDAY, FRIDAY, SATURDAY = date(2024, 6, 10), date(2024, 6, 14), date(2024, 6, 15)


def tariff_site(*periods, series=None, **top):
    tariff = {"unit": "ct/kWh", "default": 20, "periods": list(periods)} | (series or {})
    return site_of({"grid": grid("tariff"), "load": load(10)}, {"tariff": tariff}, **top)


def cents(site, day):
    steps = days(site, day)
    return np.round(100 * Archive.load(site).forecast("tariff", steps.start, len(steps)), 9).tolist()


def test_a_period_holds_on_its_weekdays_and_the_default_elsewhere():
    site = tariff_site({"value": 35, "start": "17:00", "end": "20:00", "days": "mon-fri"})
    assert cents(site, MONDAY) == cents(site, FRIDAY) == [20] * 17 + [35] * 3 + [20] * 4
    assert cents(site, SATURDAY) == [20] * 24
    assert site.series["tariff"].known == "ahead"


def test_an_overnight_period_belongs_to_the_day_on_which_it_starts():
    site = tariff_site({"value": 8, "start": "22:00", "end": "06:00", "days": "mon-fri"})
    assert cents(site, MONDAY) == [20] * 22 + [8] * 2
    assert cents(site, SATURDAY) == [8] * 6 + [20] * 18


def test_ranges_wrap_and_the_first_period_wins():
    site = tariff_site({"value": 5, "days": ["sun-mon"], "months": "nov-feb"}, {"value": 9, "months": ["Feb", "mar"]})
    found = [cents(site, day)[12] for day in (date(2024, 2, 26), date(2024, 2, 29), date(2024, 3, 4), MONDAY)]
    assert found == [5, 9, 9, 20]


@pytest.mark.parametrize(("day", "night"), [(date(2024, 3, 31), 20), (date(2024, 10, 27), 28)])
def test_periods_follow_the_clock_when_it_changes(day, night):
    site = tariff_site({"value": 8, "end": "06:00"}, interval="15min")
    assert cents(site, day) == [8] * night + [20] * 72


def test_an_interval_that_a_period_splits_gets_the_mean():
    site = tariff_site({"value": 40, "start": "07:15", "end": "24:00"}, timezone="Asia/Kolkata")
    assert cents(site, MONDAY)[6:9] == [20, 35, 40]


def test_the_bill_follows_the_tariff():
    result = run(tariff_site({"value": 35, "start": "17:00", "end": "20:00"}), "slopes")
    assert result["cost"].sum() == pytest.approx(10 * (21 * 0.20 + 3 * 0.35))
    assert result.modes == {"optimal"}


@pytest.mark.parametrize(
    ("period", "series", "message"),
    [
        ({"start": "24:30"}, {}, "not a time of day"),
        ({"start": "08:00", "end": "08:00"}, {}, "ends when it starts"),
        ({"days": "weekdays"}, {}, "'weekdays' is not understood"),
        ({"months": []}, {}, "is not understood"),
        ({}, {"default": None}, "this key is missing"),
        ({}, {"profile": [1]}, "one source"),
        ({}, {"unit": "kWh"}, "no sample to hold an energy"),
    ],
)
def test_a_bad_tariff_is_refused(period, series, message):
    with pytest.raises(ValidationError, match=message):
        tariff_site({"value": 1} | period, series=series)
