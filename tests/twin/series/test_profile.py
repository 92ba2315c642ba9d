from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.sites import DAY, days, grid, powers, site_of
from twin.site.archive import Archive

HOURS = list(range(24))


def drawn(series, day=DAY, count=1, seed=0, name="x", **top):
    site = site_of({"grid": grid()}, {name: series}, **top)
    return Archive.load(site, seed).period(days(site, day, count))[name]


@pytest.mark.parametrize(
    ("series", "options", "expected"),
    [
        (powers(HOURS), {"timezone": "Asia/Kolkata"}, HOURS),
        (powers(HOURS), {"interval": "15min"}, np.repeat(HOURS, 4)),
        (powers(HOURS), {"day": date(2024, 3, 31)}, [0, 1, *HOURS[3:]]),
        (powers(HOURS), {"day": date(2024, 10, 27)}, [0, 1, 2, *HOURS[2:]]),
        (powers([1, 3] * 24), {}, [2] * 24),
        (powers([0, 4] * 8), {}, [0, 2, 4] * 8),
        (powers([12, 36], unit="MWh", scale=0.5), {}, [500] * 12 + [1500] * 12),
    ],
)
def test_a_profile_follows_the_local_clock(series, options, expected):
    assert_allclose(drawn(series, **options), expected)


NOISY = powers([100] * 24, noise=0.1)


def test_noise_has_the_stated_spread_and_no_bias():
    values = drawn(NOISY, count=200)
    assert values.mean() == pytest.approx(100, abs=0.5)
    assert values.std() == pytest.approx(10, abs=0.4)


def test_noise_never_turns_the_sign():
    assert drawn(powers([100] * 24, noise=3)).min() == 0


def test_a_draw_depends_on_seed_name_and_day_alone():
    alone = drawn(NOISY)
    assert_array_equal(drawn(NOISY, date(2024, 6, 9), 3)[24:48], alone)
    assert_array_equal(drawn(NOISY, interval="15min")[::4], alone)
    for other in (drawn(NOISY, seed=1), drawn(NOISY, name="y"), drawn(NOISY, date(2024, 6, 11))):
        assert (other != alone).all()


def test_the_forecast_has_no_noise_unless_the_series_is_known_ahead():
    site = site_of({"grid": grid()}, {"now": NOISY, "ahead": NOISY | {"known": "ahead"}})
    archive, first = Archive.load(site), days(site).start
    assert_array_equal(archive.forecast("now", first, 24), 100)
    assert_array_equal(archive.forecast("ahead", first, 24), archive.actual("ahead", first, 24))


LASTING = powers([100] * 24, noise=0.1, noise_half_life="4h")


def test_half_of_a_deviation_is_left_after_its_half_life_across_midnight_too():
    errors = drawn(LASTING, count=1500, timezone="UTC") - 100
    by_day = errors.reshape(-1, 24)
    assert by_day.std(axis=0) == pytest.approx(10, rel=0.07)
    assert np.corrcoef(errors[4:], errors[:-4])[0, 1] == pytest.approx(0.5, abs=0.03)
    assert np.corrcoef(by_day[1:, 2], by_day[:-1, 22])[0, 1] == pytest.approx(0.5, abs=0.06)


def test_a_day_of_lasting_noise_is_the_same_in_any_period():
    assert_array_equal(drawn(LASTING, date(2024, 5, 1), 9)[-24:], drawn(LASTING, date(2024, 5, 9)))


def test_absolute_noise_is_in_the_profiles_unit_and_only_a_power_stops_at_zero():
    freezing = {"unit": "degF", "profile": [32] * 24, "noise": 1.8, "noise_kind": "absolute"}
    celsius = drawn(freezing, count=100)
    assert (celsius.mean(), celsius.std()) == pytest.approx((0, 1), abs=0.06)
    assert drawn(powers([10] * 24, noise=50, noise_kind="absolute")).min() == 0


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"noise": 50}, "above 10 times the profile"),
        ({"noise_half_life": "4h"}, "needs 'noise'"),
        ({"noise": 0.1, "noise_half_life": "49h"}, "longer than two days"),
        ({"noise": 1e8, "noise_kind": "absolute", "unit": "GW"}, "converted, it is beyond"),
    ],
)
def test_noise_that_cannot_be_meant_is_refused(keys, problem):
    with pytest.raises(ValueError, match=problem):
        drawn(powers([1] * 24) | keys)
