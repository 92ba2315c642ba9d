"""The workflows that read a journal, on that of one backtest."""

from dataclasses import replace
from datetime import date

import pytest

from dispatchd.workflows.backtest import Experiment, backtest
from dispatchd.workflows.calibrate import calibrate_site
from dispatchd.workflows.explain import explain_decision
from dispatchd.workflows.journals import Source
from dispatchd.workflows.replay import rerun_journal, verify_journal
from twin.base.errors import InputError


@pytest.fixture
def source(house, tmp_path):
    experiment = Experiment.of(house.site, ["myopic"], date(2025, 1, 15), date(2025, 1, 17))
    backtest(house, experiment, keep_journals=True).write(tmp_path / "out")
    return Source(tmp_path / "out")


def test_only_the_chosen_days_are_read(source):
    second_day = replace(source, start=date(2025, 1, 16))
    verified = verify_journal(second_day)
    assert (verified.checked, verified.differing) == (24, 0)
    assert calibrate_site(second_day).first == "2025-01-16T00:00:00Z"
    with pytest.raises(InputError, match=r"^start and end: the journal holds no decision"):
        verify_journal(replace(source, end=date(2025, 1, 15)))


def test_what_myopic_commanded_settles_as_the_baseline_does(source):
    results = rerun_journal(source)
    assert results.records["recorded"].summary()["score"] == pytest.approx(results.baseline.summary()["score"])


def test_an_empty_battery_would_not_have_discharged(source):
    _, found = explain_decision(source, "2025-01-15T00:00", ["battery.energy_kwh=0"])
    assert found.changes == {"battery.power_kw": pytest.approx((2, 0))}  # it had covered the load of 2 kW
