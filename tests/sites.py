"""Small sites for tests, as the tables of a site file, and the closed loop on them."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from controller.core.cycle import Controller
from controller.policies import make_policy
from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from twin.messaging.messages import Readings, Setpoints
from twin.series.track import Track
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import TYPES
from twin.sitefile import site_from_tables

DAY = date(2024, 6, 10)
"""A day far from any clock change."""
CAUSAL = ["slopes", "myopic", "mpc"]
"""The main policies that cannot see the future."""
RIVALS = {"block": {}, "schedule": {}, "risk-mpc": {"scenarios": 2}, "cuts": {"passes": 2, "retrain_every": "9d"}}
"""The others, with options that make them quick."""


def grid(price=0.1, **keys):
    return {"type": "grid", "carrier": "electricity", "import_kw": 1000, "price": price} | keys


def load(power=50, **keys):
    return {"type": "load", "carrier": "electricity", "power": power} | keys


def renewable(power, **keys):
    return {"type": "renewable", "carrier": "electricity", "power": power} | keys


def battery(**keys):
    sizes = {"capacity_kwh": 100, "initial_kwh": 50, "charge_kw": 50, "discharge_kw": 50}
    return {"type": "storage", "carrier": "electricity"} | sizes | keys


def efficient(share):
    return {"charge_efficiency": share, "discharge_efficiency": share}


def heater(**keys):
    return {"type": "converter", "input": "electricity", "output": "heat", "efficiency": 1, "max_kw": 100} | keys


def prices(profile=None, **keys):
    """A series of prices that is known ahead: a profile, or else live."""
    return {"unit": "EUR/kWh", "known": "ahead"} | ({"profile": profile} if profile else {}) | keys


def powers(profile=None, **keys):
    return {"unit": "kW"} | ({"profile": profile} if profile else {}) | keys


def stored(series):
    """The series as one from a file, whose values `archive_of` supplies."""
    return series | {"file": "data.csv", "column": "value"}


def tables_of(devices, series=None, **top):
    head = {"format": 1, "name": "test", "timezone": "Europe/Berlin", "interval": "1h"}
    return head | top | {"series": series or {}, "devices": devices}


def site_of(devices, series=None, **top):
    return site_from_tables(tables_of(devices, series, **top))


def days(site, first=DAY, count=1):
    return range(site.calendar.midnight(first), site.calendar.midnight(first + timedelta(count)))


def archive_of(site, first, actuals, forecasts=None, seconds=None):
    """An archive whose files hold these values from step `first` on, in standard units."""

    def tracks(series):
        start = site.calendar.start(first)
        return {name: Track.regular(start, seconds or site.interval, np.array(v, float)) for name, v in series.items()}

    return Archive(site, site.calendar, tracks(actuals), tracks(forecasts or {}))


def controller_of(source, policy, slopes=None, period=None, **options):
    """The controller of a site or an archive."""
    archive = Archive.load(source) if isinstance(source, Site) else source
    chosen = TYPES[policy].model_validate({"type": policy, **RIVALS.get(policy, {}), **options})
    return Controller(archive, make_policy(chosen, archive, slopes=slopes, period=period))


def ask(controller, step, values):
    """The setpoints that answer one telemetry message."""
    return controller.step(Readings(controller.site.calendar.start(step), values))


@dataclass
class Run:
    """A closed loop: what was ordered, and by key what happened."""

    controller: Controller
    record: Record
    setpoints: list[Setpoints]
    plans: list = field(default_factory=list)
    training_s = planning_s = 0.0

    def new_plans(self):
        self.plans += (new := self.controller.new_plans())
        return new

    def step(self, telemetry):
        self.setpoints.append(self.controller.step(telemetry))
        return self.setpoints[-1]

    def __getitem__(self, key):
        return np.array(self.record.columns[key])

    @property
    def score(self):
        return self.record.scores()[0]

    @property
    def modes(self):
        return set(self.record.modes)


def run(source, policy, steps=None, slopes=None, **options):
    archive = Archive.load(source) if isinstance(source, Site) else source
    steps = steps or days(archive.site)
    result = Run(controller_of(archive, policy, slopes, steps, **options), Record(archive.site), [])
    close_loop(Plant(archive, steps), result, result.record)
    return result
