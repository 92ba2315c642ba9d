"""The policies on a year of real prices, against the scores of a separate implementation."""

import csv
import tomllib
from datetime import date, datetime
from functools import cache

import numpy as np
import pytest

from tests.controller.audit import audit
from tests.sites import days, run
from twin.site.archive import Archive
from twin.sitefile import load_site

MARCH, JULY, NOVEMBER = FORTNIGHTS = date(2024, 3, 11), date(2024, 7, 1), date(2024, 11, 11)
HINDSIGHT = {
    "campus": {MARCH: 22899.81, JULY: 11078.15, NOVEMBER: 33889.31},
    "campus-15min": {MARCH: 22875.00, JULY: 11114.55, NOVEMBER: 33482.40},
}
MYOPIC = {MARCH: 24280.28, JULY: 13868.86, NOVEMBER: 35445.32}
MPC = {MARCH: 23043.70, JULY: 11216.89, NOVEMBER: 33999.42}


@cache
def archive(path):
    return Archive.load(load_site(path))


@cache
def rows_by_instant(path):
    with path.open() as file:
        reader = csv.DictReader(file)
        return {datetime.fromisoformat(row[reader.fieldnames[0]]).timestamp(): row for row in reader}


def audited_score(shared, name, policy, first, count=14):
    path = shared / "sites" / f"{name}.toml"
    site, tables = archive(path).site, tomllib.loads(path.read_text())
    result = run(archive(path), policy, days(site, first, count))
    series = {}
    for key, source in tables["series"].items():
        rows = rows_by_instant(path.parent / source["file"])
        values = [float((rows.get(t) or rows[t - t % 3600])[source["column"]]) for t in result.record.times]
        series[key] = np.array(values) / {"kW": 1, "EUR/MWh": 1000}[source["unit"]]
    score = audit(tables, series, site.interval / 3600, result)
    summary = result.record.summary()
    assert summary["score"] == pytest.approx(score, abs=1e-4)
    assert result.modes == {"optimal"}
    assert summary["unmet_kwh"] + summary["shed_kwh"] < 1e-3
    return score


@pytest.mark.parametrize("first", FORTNIGHTS, ids=str)
@pytest.mark.parametrize("name", ["campus", pytest.param("campus-15min", marks=pytest.mark.thorough)])
def test_hindsight_is_exact(shared, name, first):
    assert audited_score(shared, name, "hindsight", first) == pytest.approx(HINDSIGHT[name][first], abs=0.05)


@pytest.mark.slow
def test_hindsight_is_exact_for_the_whole_year(shared):
    assert audited_score(shared, "campus", "hindsight", date(2024, 1, 1), 366) == pytest.approx(591723.69, abs=0.05)


@pytest.mark.parametrize("first", FORTNIGHTS, ids=str)
def test_myopic_differs_from_the_reference_by_ties_alone(shared, first):
    assert audited_score(shared, "campus", "myopic", first) == pytest.approx(MYOPIC[first], rel=1e-3)


@pytest.mark.parametrize("fortnights", [(JULY,), pytest.param(FORTNIGHTS, marks=pytest.mark.slow)], ids=["july", "all"])
@pytest.mark.thorough
def test_slopes_come_as_near_to_hindsight_as_a_fair_mpc(shared, fortnights):
    bound = sum(HINDSIGHT["campus"][first] for first in fortnights)
    slopes, mpc = (
        sum(audited_score(shared, "campus", policy, first) for first in fortnights) - bound
        for policy in ("slopes", "mpc")
    )
    print(f"excess: slopes {slopes:.2f}, mpc {mpc:.2f}")
    assert 0 < slopes <= 450 * len(fortnights) / 3
    assert slopes <= 1.15 * mpc
    assert 0 < mpc <= sum(MPC[first] for first in fortnights) - bound


@pytest.mark.slow
@pytest.mark.parametrize("first", [date(2024, 3, 30), date(2024, 10, 26)], ids=str)
def test_slopes_beat_myopic_across_a_clock_change_with_imbalance_prices_known_late(shared, first):
    policies = ("hindsight", "slopes", "myopic")
    hindsight, slopes, myopic = (audited_score(shared, "campus-15min", policy, first, 3) for policy in policies)
    assert hindsight < slopes < myopic
