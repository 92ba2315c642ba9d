"""A battery behind a meter, second by second, with the delays of real equipment. It shares no code with the plant."""

from collections import deque
from dataclasses import dataclass, field
from math import exp

import numpy as np

from controller.core.cycle import Controller
from controller.policies import make_policy
from tests.sites import battery, days, efficient, grid, load, powers, site_of
from twin.messaging.messages import Readings
from twin.site.archive import Archive


def shop(policy=None, more=None, series=None, **grid_keys):
    """Its load has no sensor, and is only expected to be 20 kW. The battery is to keep the meter at zero."""
    devices = {
        "grid": grid(0.3, import_kw=100, export_kw=100, export_price=0.05) | grid_keys,
        "works": load("demand"),
        "battery": battery(capacity_kwh=400, initial_kwh=300, wear_cost=0.06, **efficient(0.95)),
    }
    policies = {"p": {"type": "myopic", "correct_every": "1s"} | (policy or {})}
    series = {"demand": powers([20])} | (series or {})
    return site_of(devices | (more or {}), series, interval="15min", policies=policies)


def controller_of(site):
    archive, options = Archive.load(site), site.policy("p")
    return Controller(archive, make_policy(options, archive), correct_every=options.correction)


@dataclass
class Rig:
    controller: Controller
    meter_delay: int = 0
    battery_delay: int = 0
    """Of the battery's own reading."""
    lag: float = 0.0
    noise: float = 0.0
    meter: list = field(default_factory=list)
    answers: list = field(default_factory=list)
    is_silent = is_deaf = False

    def __post_init__(self):
        site = self.controller.site
        self.start = self.time = site.calendar.start(days(site).start + 40)
        self.power, self.level, self._rng = 0.0, site.states["battery.energy_kwh"].initial, np.random.default_rng(0)
        self._past = deque(maxlen=10)

    def run(self, seconds, load_kw, **values):
        for _ in range(seconds):
            self._past.appendleft((self.meter[-1] if self.meter else load_kw, self.power))
            readings = {"battery.energy_kwh": self.level, "battery.power_kw": self._read(self.battery_delay, 1)}
            if not self.is_silent:
                readings["grid.power_kw"] = self._read(self.meter_delay, 0)
            self.answers.append(answer := self.controller.step(Readings(self.time, readings | values)))
            order = 0.0 if self.is_deaf else answer.values["battery.power_kw"]
            self.power = order + (self.power - order) * (exp(-1 / self.lag) if self.lag else 0.0)
            self.level -= self.power / 0.95 / 3600
            self.meter.append(load_kw - self.power - answer.values.get("engine.power_kw", 0.0))
            self.time += 1
        return np.array(self.meter[-seconds:])

    def _read(self, delay, which):
        return self._past[min(delay, len(self._past) - 1)][which] * (1 + self.noise * self._rng.normal())
