"""A reload or a restart, at any point of a run, changes no later decision."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller.core.runner import run_now
from controller.daemon.journal import Journal
from controller.daemon.session import Session, Setup
from controller.forecasting.history import Layer
from controller.journal.playback import moments
from controller.journal.reader import open_journal
from controller.notes import Code
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT, decide_at
from twin.messaging.messages import Forecast, Readings

TICK = 900
TICKS = 4 * 8
START = MIDNIGHT + 10 * HOUR  # so that tomorrow becomes known, and is planned, during the run
SITE = """
format = 1
name = "works"
timezone = "UTC"
interval = "1h"
planner = "forecast"

[series]
price = { unit = "EUR/kWh", known = "ahead", profile = [0.1, 0.4, 0.1, 0.3, 0.05, 0.5, 0.1, 0.4, 0.2, 0.6, 0.1, 0.3] }
load = { unit = "kW", profile = [60] }

[devices]
press = { type = "load", carrier = "power", power = "load" }
engine = { type = "generator", carrier = "power", max_kw = 20, cost = { power = 0.25 }, min_dwell = "3h" }

[devices.grid]
type = "grid"
carrier = "power"
import_kw = 200
price = "price"
position = "planned"
short_price = { series = "price", add = 0.05 }
long_price = { series = "price", add = -0.05 }
peak_charge = 0.1

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 100
initial_kwh = 50
charge_kw = 20
discharge_kw = 20
wear_cost = 0.01

[policies]
slopes = { type = "slopes", segments = 3, samples = 3, correct_every = "30min" }
block = { type = "block", intervals = 3 }
"""


class Daemon:
    """The daemon's session and journal on the telemetry clock, without its broker."""

    def __init__(self, folder, policy, text=SITE):
        (folder / "site.toml").write_text(text)
        self.setup = Setup(folder / "site.toml", policy, state=folder / "state", clock="telemetry")
        self.rejections = []
        self._start()

    def _read(self):
        return Session(self.setup, self.setup.load(), self.rejections.append)

    def _start(self):
        self.session = self._read()
        self.session.resume(Journal(self.setup.state, self.session.site))

    def reload(self):
        old, self.session = self.session, self._read()
        self.session.succeed(old)

    def restart(self):
        self.session.journal.write_checkpoint(self.session.controller.snapshot().states)
        self.session.journal.close()
        self._start()

    def kill(self):
        self.session.journal.close()
        self._start()

    def revise(self, forecast, time, retained=False):
        if believed := self.session.controller.revise(forecast, time, retained):
            self.session.journal.write_forecast(believed, time)

    def hear(self, readings):
        controller = self.session.controller
        controller.catch_up(moment := controller.moment(readings.time))
        measured = controller.ingest(readings)
        controller.runner.decide = self._decide
        return controller.standing_at(moment) or run_now(controller.cycle(moment, measured, controller.runner))

    async def _decide(self, dispatcher, observation):
        self.session.journal.write_plans(self.session.controller.new_plans())
        return self.session.decide(observation, self.session.controller.input_states())


def run(policy, seed, breaks):
    """The decision in force after each tick. The battery's level sensor is frozen, and some readings are missing."""
    rng, decisions, level = np.random.default_rng(seed), [], 50.0
    with TemporaryDirectory() as folder:
        daemon = Daemon(Path(folder), policy)
        for tick in range(TICKS):
            if tick in breaks:
                getattr(daemon, breaks[tick])()
            time, load = START + tick * TICK, rng.uniform(40, 90)
            if tick == 6:
                daemon.revise(Forecast(START, HOUR, {"load": rng.uniform(40, 90, 12)}), time)
            orders = decisions[-1].setpoints.values if decisions else {"battery.power_kw": 0, "engine.power_kw": 0}
            values = {"load": load, "battery.energy_kwh": level, "battery.power_kw": orders["battery.power_kw"]}
            values["grid.power_kw"] = load - orders["battery.power_kw"] - orders["engine.power_kw"]
            if rng.uniform() < 0.15:
                del values["load"]
            decisions.append(daemon.hear(Readings(time, values)))
        daemon.session.journal.close()
        with open_journal(daemon.setup.state) as journal:
            assert not any(moment.differences(moment.decide()) for moment in moments(journal, journal.ids))
    return decisions


@pytest.mark.thorough
@settings(max_examples=8)
@given(
    policy=st.sampled_from(["slopes", "block"]),
    seed=st.integers(0, 1000),
    breaks=st.dictionaries(st.integers(1, TICKS - 1), st.sampled_from(["reload", "restart"]), min_size=1, max_size=6),
)
@example(policy="slopes", seed=0, breaks=dict.fromkeys(range(1, TICKS), "restart"))
@example(policy="slopes", seed=0, breaks=dict.fromkeys(range(1, TICKS), "reload"))
@example(policy="block", seed=0, breaks=dict.fromkeys(range(1, TICKS), "restart"))
def test_a_reload_or_a_restart_changes_no_later_decision(policy, seed, breaks):
    for unbroken, broken in zip(run(policy, seed, {}), run(policy, seed, breaks), strict=True):
        assert (broken.setpoints.time, broken.notes) == (unbroken.setpoints.time, unbroken.notes)
        assert broken.setpoints.values == pytest.approx(unbroken.setpoints.values, abs=1e-6)
        for part in ("levels", "series", "metered"):
            assert getattr(broken.observation, part) == pytest.approx(getattr(unbroken.observation, part), abs=1e-6)


def test_that_run_has_a_dwell_a_stuck_sensor_a_peak_a_plan_and_a_half_metered_interval():
    decisions = run("slopes", 0, {})
    engine = [(d.setpoints.time, d.setpoints.values["engine.power_kw"]) for d in decisions]
    changes = [time for (time, now), (_, before) in zip(engine[1:], engine, strict=False) if abs(now - before) > 1e-4]
    assert changes and min(np.diff(changes), default=3 * HOUR) >= 3 * HOUR
    assert any((n.code, n.subject) == (Code.MISSING_SIGNAL, "battery.energy_kwh") for d in decisions for n in d.notes)
    assert decisions[-1].observation.levels["grid.peak_kw"] > 40
    assert all("grid.position_kw" in d.observation.series for d in decisions)
    assert any(d.observation.metered for d in decisions)


@pytest.mark.parametrize("break_", ["reload", "restart"])
def test_new_files_replace_the_old_ones_but_not_what_arrived_live(tmp_path, break_):
    daemon = Daemon(tmp_path, "myopic", HOUSE)
    decide_at(daemon.session, MIDNIGHT, GOOD | {"load": 7})
    daemon.revise(Forecast(MIDNIGHT + HOUR, HOUR, {"load": np.array([5.0])}), MIDNIGHT)
    (tmp_path / "site.toml").write_text(HOUSE.replace("profile = [2]", "profile = [3]"))
    getattr(daemon, break_)()
    history, step = daemon.session.controller.history, MIDNIGHT // HOUR
    assert history.read(Layer.ACTUAL, step - 1, step + 1)[history.rows["load"]].tolist() == [3, 7]
    assert history.read(Layer.FORECAST, step, step + 3)[history.rows["load"]].tolist() == [3, 5, 3]


def test_a_restart_on_other_intervals_keeps_what_was_measured(tmp_path):
    daemon = Daemon(tmp_path, "myopic", HOUSE.replace('"1h"', '"30min"'))
    for half, load in enumerate([4, 6, 1]):
        decide_at(daemon.session, MIDNIGHT + half * 1800, GOOD | {"load": load})
    (tmp_path / "site.toml").write_text(HOUSE)
    daemon.restart()
    history = daemon.session.controller.history
    assert history.read(Layer.ACTUAL, MIDNIGHT // HOUR, MIDNIGHT // HOUR + 1)[history.rows["load"], 0] == 5


def test_the_small_state_is_plain_json(tmp_path):
    daemon = Daemon(tmp_path, "block")
    daemon.hear(Readings(START, {"load": 50, "battery.energy_kwh": 50, "grid.power_kw": 50}))
    states = json.loads(json.dumps(daemon.session.controller.snapshot().states))
    assert states["meters"][0] == {"grid.power_kw": [START, START, 0, 0, 0]}
