"""What becomes of a refused forecast, and of a retained one that comes again."""

import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pytest

from controller.forecasting.history import Layer
from controller.notes import Code
from tests.controller.core.test_series_screen import LIVE, LOADS, PRICES
from tests.controller.core.test_snapshot import SITE, Daemon
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.sites import archive_of, ask, controller_of, days, grid, load, powers, run, site_of, stored
from twin.base.calendar import DAY
from twin.messaging.messages import Forecast, Readings


def day_of(start=MIDNIGHT, **values):
    return Forecast(start, HOUR, values)


def held(daemon, name, hour=5):
    history, step = daemon.session.controller.history, MIDNIGHT // HOUR + hour
    return history.read(Layer.FORECAST, step, step + 1)[history.rows[name], 0]


def codes(daemon, hour):
    return [note.code for note in daemon.hear(Readings(MIDNIGHT + hour * HOUR, GOOD)).notes]


@pytest.mark.parametrize("break_", ["reload", "restart"])
def test_a_refused_forecast_is_not_journalled_and_degrades_the_mode_until_it_is_made_good(tmp_path, break_):
    daemon = Daemon(tmp_path, "myopic", HOUSE)
    assert codes(daemon, 0) == []
    daemon.revise(wrong := day_of(price=1000 * PRICES), MIDNIGHT)
    decision = daemon.hear(Readings(MIDNIGHT + HOUR, GOOD))
    assert (decision.setpoints.mode, decision.setpoints.values["lights.shed_kw"]) == ("degraded", 0)
    with closing(sqlite3.connect(daemon.session.journal.path)) as db:
        assert db.execute("SELECT count(*) FROM forecasts").fetchone() == (0,)
    getattr(daemon, break_)()
    assert codes(daemon, 2) == [Code.REFUSED_FORECAST]
    daemon.revise(day_of(price=2 * PRICES), MIDNIGHT + 2 * HOUR)
    getattr(daemon, break_)()
    daemon.revise(wrong, MIDNIGHT + 2 * HOUR, retained=True)
    assert (codes(daemon, 3), held(daemon, "price"), len(daemon.rejections)) == ([], 0.2, 1)


def test_a_refusal_ends_with_the_time_that_it_was_for(tmp_path):
    daemon = Daemon(tmp_path, "myopic", HOUSE)
    codes(daemon, 0)
    daemon.revise(day_of(load=1000 * LOADS), MIDNIGHT)
    assert [codes(daemon, hour) for hour in (23, 24)] == [[Code.REFUSED_FORECAST], []]


@pytest.mark.parametrize("has_decided", [False, True])
@pytest.mark.parametrize("break_", ["reload", "restart", "kill", None])
def test_a_retained_forecast_that_comes_again_does_not_beat_its_correction(tmp_path, break_, has_decided):
    daemon = Daemon(tmp_path, "myopic", LIVE)
    if has_decided:
        codes(daemon, 0)
    daemon.revise(old := day_of(price=PRICES), MIDNIGHT)
    daemon.revise(day_of(price=2 * PRICES), MIDNIGHT)
    if break_:
        getattr(daemon, break_)()
    daemon.revise(old, MIDNIGHT, retained=True)
    assert held(daemon, "price") == 0.2
    daemon.revise(day_of(price=3 * PRICES), MIDNIGHT, retained=True)  # published while the daemon was away
    assert held(daemon, "price") == pytest.approx(0.3)
    daemon.revise(old, MIDNIGHT)  # published anew
    assert held(daemon, "price") == 0.1


@pytest.mark.parametrize("break_", ["reload", "restart"])
def test_a_new_limit_drops_what_got_through_before_it(tmp_path, break_):
    daemon = Daemon(tmp_path, "myopic", LIVE)
    daemon.revise(day_of(price=1000 * PRICES), MIDNIGHT)
    codes(daemon, 0)
    (tmp_path / "site.toml").write_text(LIVE + "[signals.price]\nmax = 5")
    getattr(daemon, break_)()
    assert Code.REFUSED_FORECAST in codes(daemon, 1)
    daemon.restart()
    codes(daemon, 2)
    assert np.isnan(held(daemon, "price"))


def test_a_level_from_before_a_reload_must_fit_the_new_store(tmp_path):
    daemon = Daemon(tmp_path, "myopic", HOUSE.replace("capacity_kwh = 10", "capacity_kwh = 1000"))
    daemon.session.controller.latest.put(level := {"battery.energy_kwh": 900}, MIDNIGHT)
    daemon.hear(Readings(MIDNIGHT, level))
    (tmp_path / "site.toml").write_text(HOUSE)
    daemon.reload()
    assert daemon.session.controller.latest.fresh(MIDNIGHT) == {}
    assert daemon.hear(Readings(MIDNIGHT + HOUR, {})).observation.levels["battery.energy_kwh"] <= 15


def test_no_position_is_bought_on_a_refused_forecast(tmp_path):
    daemon = Daemon(tmp_path, "myopic", SITE.replace(", profile = [60]", ""))
    daemon.revise(day_of(load=30 * LOADS), MIDNIGHT)
    daemon.revise(day_of(MIDNIGHT + DAY, load=30_000 * LOADS), MIDNIGHT + 13 * HOUR)
    daemon.hear(Readings(MIDNIGHT + 14 * HOUR, {"load": 60, "battery.energy_kwh": 50}))
    plan = daemon.session.controller.book.plans[-1]
    assert plan.first == (MIDNIGHT + DAY) // HOUR and plan.fallback.startswith("load")
    assert plan.values["grid.position_kw"].max() <= 60 + 20 + 1e-6  # the load, and the battery's charge


def test_a_files_forecast_is_screened_too():
    site = site_of({"grid": grid(), "house": load("demand")}, {"demand": stored(powers(forecast="expected"))})
    steps = days(site, date(2024, 6, 10), 3)
    forecast = np.repeat([50.0, 50, 50, 50_000, 50, 50], 24)
    result = run(archive_of(site, steps.start - 48, {"demand": [50] * 144}, {"demand": forecast}), "mpc", steps)
    assert [each.mode for each in result.setpoints] == ["optimal"] * 14 + ["degraded"] * 34 + ["optimal"] * 24
    assert np.nanmax(result.controller.history.read(Layer.FORECAST, steps.start, steps.stop)) == 50


def test_a_retained_forecast_is_believed_once_the_site_file_vouches_for_it(tmp_path):
    daemon = Daemon(tmp_path, "myopic", HOUSE)
    codes(daemon, 0)
    daemon.revise(high := day_of(price=1000 * PRICES), MIDNIGHT)
    (tmp_path / "site.toml").write_text(HOUSE + "[signals.price]\nmax = 500")
    daemon.restart()
    daemon.revise(high, MIDNIGHT, retained=True)
    assert (codes(daemon, 1), held(daemon, "price")) == ([], 100)


def test_a_new_level_that_has_lasted_outlives_a_restart(tmp_path):
    daemon = Daemon(tmp_path, "myopic", HOUSE)
    for day in range(4):
        codes(daemon, 24 * day)
        daemon.revise(day_of(MIDNIGHT + day * DAY, price=1000 * PRICES), MIDNIGHT + day * DAY)
    daemon.restart()
    assert (codes(daemon, 73), held(daemon, "price", 75)) == ([], 100)


def test_an_installed_forecasters_answer_is_screened_too(monkeypatch):
    class InWatts:
        def predict(self, inputs):
            return np.full(len(inputs.steps), 50_000.0)

    site = site_of({"grid": grid(), "house": load("demand")}, {"demand": stored(powers())})
    step = days(site).start
    controller = controller_of(archive_of(site, step - 48, {"demand": [50] * 96}), "mpc")
    monkeypatch.setattr(controller._installed, "_forecasters", {"demand": InWatts()})
    assert "a forecast of demand was refused, so earlier values stand in" in ask(controller, step, {"demand": 50}).notes
    assert np.isnan(controller.history.read(Layer.FORECAST, step, step + 24)).all()
