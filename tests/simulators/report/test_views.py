from datetime import date

import numpy as np
import pytest

from simulators.report.run import Run
from simulators.report.views import WHOLE, View, spans_of
from tests.sites import days, grid, site_of

SITE = site_of({"grid": grid()}, interval="15min")


def run_of(first, count, cost=None):
    times = np.array([SITE.calendar.start(step) for step in days(SITE, first, count)])
    return Run(SITE, times, {"cost": np.ones(len(times)) if cost is None else cost}, {})


@pytest.mark.parametrize(("day", "intervals"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_every_interval_of_a_clock_change_has_its_own_width(day, intervals):
    edges = View.of(run_of(day, 1), WHOLE, 900).edges
    assert len(edges) == intervals + 1 and (np.diff(edges) > 0).all() and edges[-1] - edges[0] == 86400


def test_a_run_may_lie_within_the_repeated_hour():
    day = run_of(date(2025, 10, 26), 1)
    assert np.diff(View.of(Run(SITE, day.times[11:13], {}, {}), WHOLE, 900).edges).tolist() == [900, 900]


def test_a_year_is_shown_by_local_days_and_keeps_its_extremes():
    run = run_of(date(2025, 1, 1), 365)
    view, spike = View.of(run, WHOLE, 900), np.zeros(35040)
    spike[96 * 40 + 7], spike[0] = 96.0, np.nan
    assert (np.diff(view.edges) == 86400).all() and len(view.edges) == 366
    assert (view.reduced(spike)[40], view.reduced(spike, np.fmax)[40], view.reduced(spike)[0]) == (1, 96, 0)
    assert sorted(set(run.whole_days)) == [92, 96, 100]


def test_the_dearest_days_are_found():
    run = run_of(date(2025, 1, 1), 10, np.repeat([1.0, 1, 1, 1, 5, 5, 5, 1, 1, 1], 96))
    spans = {span.name: span.rows(run) for span in spans_of(run)}
    assert list(spans) == ["First 3 days", "Dearest 3 days", "Last 3 days", "Whole period"]
    assert spans["Dearest 3 days"].tolist() == list(range(4 * 96, 7 * 96))


def test_sampled_days_are_averaged_by_time_of_day():
    day = run_of(date(2025, 1, 1), 1)
    run = Run(SITE, np.tile(day.times, 2), {"cost": np.arange(192.0)}, {}, firsts=[0, 96], sampled=True)
    mean, dearest, _ = (View.of(run, span, 900).reduced(run.columns["cost"]) for span in spans_of(run))
    assert mean.tolist() == list(range(48, 144)) and dearest.tolist() == list(range(96, 192))
