"""Long random runs of wrong units, stale and repeated messages, gaps, reloads and restarts."""

import numpy as np
import pytest

from controller.forecasting.history import Layer
from tests.controller.core.test_snapshot import SITE, Daemon
from tests.controller.daemon.conftest import HOUR, MIDNIGHT
from twin.messaging.messages import Forecast, Readings

PRICES = np.repeat([0.1, 0.4, 0.1, 0.3, 0.05, 0.5, 0.1, 0.4, 0.2, 0.6, 0.1, 0.3], 2)
LIMITS = {"battery.power_kw": (-20, 20), "engine.power_kw": (0, 20), "press.shed_kw": (0, 0)}
"""The load is at most 90 kW on a connection of 200, so none ever has to be shed."""
FAULTS = ["unit", "missing", "forecast", "retained", "repeat", "stale", "gap", "reload", "restart", "kill"]


class Run:
    """A plant of its own, and its own record of what it has sent wrong."""

    def __init__(self, folder, policy, seed):
        self.daemon, self.rng = Daemon(folder, policy, SITE), np.random.default_rng(seed)
        self.hour, self.level, self.meter = 0, 50.0, 60.0
        self.spoilt = {"price": set(), "load": set()}
        """The hours whose latest forecast was in a wrong unit."""
        self.sent, self.modes = [], set()

    def forecast(self, factor):
        name, hours = str(self.rng.choice(["price", "load"])), range(self.hour, self.hour + 24)
        values = np.roll(PRICES, -self.hour) if name == "price" else np.full(24, 60.0)
        self.sent.append(Forecast(self.time, HOUR, {name: factor * values * self.rng.uniform(0.8, 1.2, 24)}))
        self.daemon.revise(self.sent[-1], self.time)
        (self.spoilt[name].difference_update if factor == 1 else self.spoilt[name].update)(hours)

    @property
    def time(self):
        return MIDNIGHT + self.hour * HOUR

    def step(self, faults):
        daemon, rng, load = self.daemon, self.rng, self.rng.uniform(40, 90)
        for break_ in sorted(faults & {"reload", "restart", "kill"}):
            getattr(daemon, break_)()
        daemon.session.controller.catch_up(self.time)
        if "retained" in faults and self.sent:
            daemon.revise(self.sent[rng.integers(-min(len(self.sent), 5), 0)], self.time, retained=True)
        if "forecast" in faults or rng.uniform() < 0.3:
            self.forecast(1000 if "forecast" in faults else 1)

        true = {"load": load, "battery.energy_kwh": self.level}
        values = true | {"price": PRICES[self.hour % 24], "grid.power_kw": self.meter}
        if "unit" in faults:
            values[str(rng.choice(list(values)))] *= 1000
        if "missing" in faults:
            values[str(rng.choice(list(true)))] = np.nan
        decision = daemon.hear(Readings(self.time, values))
        if "repeat" in faults:
            assert daemon.hear(Readings(self.time, values)).setpoints == decision.setpoints
        if "stale" in faults:
            assert daemon.hear(Readings(self.time - HOUR, true | {"load": 45})).setpoints == decision.setpoints
        self.check(decision, true, values)

        orders = decision.setpoints.values
        power = np.clip(orders["battery.power_kw"], self.level - 100, self.level)
        self.level, self.meter = self.level - power, load - power - orders["engine.power_kw"]
        self.hour += int(rng.integers(2, 30)) if "gap" in faults else 1

    def check(self, decision, true, sent):
        setpoints, seen, history = decision.setpoints, decision.observation, self.daemon.session.controller.history
        self.modes.add(setpoints.mode)
        assert setpoints.time == self.time
        for key, (lowest, highest) in LIMITS.items():
            assert lowest <= setpoints.values[key] <= highest, key
        if sent["battery.energy_kwh"] == self.level == seen.readings.get("battery.energy_kwh"):
            assert -1e-6 <= self.level - setpoints.values["battery.power_kw"] <= 100 + 1e-6
        assert seen.levels["grid.peak_kw"] <= 110 + 1e-6 and seen.series.get("price", 0) < 1
        assert abs(seen.series["grid.position_kw"]) <= 200
        step = self.time // HOUR
        assert not (history.read(Layer.FORECAST, step, step + 24)[:2] > [[1], [100]]).any()
        if setpoints.mode == "optimal":
            assert {key: {**seen.series, **seen.levels}[key] for key in true} == pytest.approx(true, abs=0.5)
            assert not any(np.isnan(sent[key]) for key in true)
            assert not any(self.hour in hours for hours in self.spoilt.values())


def drive(folder, policy, seed, steps):
    run = Run(folder, policy, seed)
    run.step(set())
    for _ in range(steps):
        run.step({fault for fault in FAULTS if run.rng.uniform() < 0.07})
    run.daemon.session.journal.close()
    assert run.modes == {"optimal", "degraded"}


@pytest.mark.parametrize(("policy", "seed"), [("mpc", 1), ("block", 2)])
def test_no_fault_breaks_a_limit_sheds_load_or_passes_as_optimal(tmp_path, policy, seed):
    drive(tmp_path, policy, seed, 40)


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "seed"), [("myopic", 3), ("mpc", 4), ("slopes", 5)])
def test_nor_in_a_long_run(tmp_path, policy, seed):
    drive(tmp_path, policy, seed, 500)
