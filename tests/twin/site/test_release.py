"""Each sample's value is its own number, so a release shows exactly how far it reaches."""

from datetime import date

import numpy as np
import pytest

from tests.sites import archive_of, days, grid, powers, site_of, stored
from twin.site.release import Releaser

SERIES = {known: stored(powers(known=known)) for known in ("ahead", "now", "after")} | {"live": powers()}
SITE = site_of({"grid": grid()}, SERIES, interval="15min")
FIRST = days(SITE, date(2024, 3, 30)).start  # the next day has 92 intervals


def feed_of(seconds):
    numbers = np.arange(500)
    return Releaser(
        archive_of(SITE, FIRST, dict.fromkeys(["ahead", "now", "after"], numbers), {"now": numbers}, seconds)
    )


def numbers_in(values):
    return set() if values is None else set(values[~np.isnan(values)])


@pytest.mark.parametrize("stride", [1, 7], ids=["every interval", "with skips"])
def test_values_are_released_when_due_and_never_sooner(stride):
    feed, past, future = feed_of(900), {"now": set(), "after": set()}, {"ahead": set(), "now": set()}
    for step in range(0, 96 + 92, stride):
        release = feed.release(FIRST + step)
        known = 96 if step < 56 else 96 + 92 if step < 96 + 52 else 96 + 92 + 96
        for name in future:
            future[name] |= numbers_in(release.forecasts.get(name))
            assert future[name] == set(range(known))
        for name in past:
            past[name] |= numbers_in(release.actuals.get(name))
        assert past["after"] == set(range(step))
        assert past["now"] <= set(range(step))
        assert not numbers_in(release.forecasts.get("after"))
        assert "live" not in release.actuals | release.forecasts


def test_an_hourly_value_known_after_waits_for_the_end_of_its_hour():
    feed = feed_of(3600)
    counts = [len(numbers_in(feed.release(FIRST + step).actuals["after"])) for step in range(9)]
    assert counts == [0, 0, 0, 0, 1, 1, 1, 1, 2]


def test_a_first_release_brings_the_history_in_its_right_place():
    release = feed_of(900).release(FIRST + 300)
    assert release.actuals["now"][FIRST - release.first :].tolist() == list(range(300))
