import csv
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.sites import days, grid, load, powers, site_of, stored
from twin.base.errors import InputError
from twin.series.track import Track
from twin.site.archive import Archive
from twin.sitefile import load_site


def test_the_campus_year_is_its_file_row_for_row(shared):
    site = load_site(shared / "sites" / "campus.toml")
    archive, year = Archive.load(site), days(site, date(2024, 1, 1), 366)
    with (shared / "data" / "campus-2024.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert_allclose(archive.period(year)["price"], [float(row["price"]) / 1000 for row in rows])
    assert_allclose(archive.forecast("pv", year.start, len(year)), [float(row["pv_forecast"]) for row in rows])


@pytest.mark.parametrize(
    ("hours", "message"),
    [
        ((-2, 3), "from 2024-06-09T22:00:00Z to 2024-06-10T00:00:00Z. Its data runs from 2024-06-10T00:00:00Z"),
        ((0, 10), "from 2024-06-10T03:00:00Z to 2024-06-10T07:00:00Z.*'max_gap'"),
        ((7, 12), "from 2024-06-10T10:00:00Z to 2024-06-10T12:00:00Z.*within that.$"),
    ],
)
def test_a_period_without_data_is_refused_with_its_first_hole(hours, message):
    site = site_of({"grid": grid(), "house": load("x")}, {"x": stored(powers())}, timezone="UTC")
    first = days(site).start
    track = Track.regular(site.calendar.start(first), 3600, np.ones(10))
    kept = [0, 1, 2, 7, 8, 9]
    track = replace(track, starts=track.starts[kept], ends=track.ends[kept], values=track.values[kept])
    with pytest.raises(InputError, match=f"series.x: data.csv has no values {message}"):
        Archive(site, site.calendar, {"x": track}, {}).period(range(first + hours[0], first + hours[1]))


def test_a_live_series_cannot_be_simulated_but_may_lie_unused():
    unused = site_of({"grid": grid()}, {"x": powers()})
    assert np.isnan(Archive.load(unused).period(days(unused))["x"]).all()
    used = site_of({"grid": grid(), "house": load("x")}, {"x": powers()})
    with pytest.raises(InputError, match="only arrives live"):
        Archive.load(used).period(days(used))
