"""Sites with no forecast error, and a plant that is stopped where an outlook is made."""

import tomllib
from dataclasses import replace
from pathlib import Path

import twin.cases
from controller.core.cycle import Controller
from controller.outlook.present import Present
from controller.policies import make_policy
from simulators.plant.plant import Plant
from tests.sites import DAY, battery, days, efficient, grid, load, powers, prices, site_of
from twin.site.archive import Archive
from twin.sitefile import site_from_tables

PRICES = [0.2, 0.18, 0.15, 0.12, 0.14, 0.19, 0.27, 0.36, 0.33, 0.26, 0.21, 0.17]
PRICES += [0.13, 0.11, 0.16, 0.22, 0.3, 0.41, 0.44, 0.38, 0.31, 0.28, 0.24, 0.23]
LOADS = [20] * 7 + [45, 60, 70, 90, 80, 55, 60, 65, 50, 45, 40, 35, 30] + [20] * 4


def shop(meter=None, **top):
    devices = {
        "grid": grid("price", import_kw=200, **(meter or {})),
        "load": load("load"),
        "battery": battery(wear_cost=0.01, **efficient(0.95)),
    }
    return site_of(devices, {"price": prices(PRICES), "load": powers(LOADS)}, **top)


def shop_with_peak():
    return shop({"peak_charge": 12})


def without_noise(case):
    path = Path(twin.cases.__file__).parent / case / "site.toml"
    tables = tomllib.loads(path.read_text())
    for series in tables["series"].values():
        series.pop("noise", None)
    return site_from_tables(tables, path)


class Loop:
    """A backtest with the plant that can be paused after a decision, and given overrides as a daemon is."""

    def __init__(self, site, policy="slopes", first=DAY, count=3, seconds=None):
        self.archive = site if isinstance(site, Archive) else Archive.load(site)
        self.site, self.options = self.archive.site, self.archive.site.policy(policy)
        self.controller = Controller(self.archive, make_policy(self.options, self.archive))
        self.plant = Plant(self.archive, days(self.site, first, count), seconds)
        self.midnight, self.settled, self._setpoints = self.plant.time, [], None

    def at(self, hour):
        return self.midnight + round(3600 * hour)

    def run_to(self, hour=None):
        """Stops with the decision for `hour` made, and not yet carried out."""
        while hour is None or self._setpoints is None or self.plant.time < self.at(hour):
            if self._setpoints and (settled := self.plant.advance(self._setpoints)):
                self.settled.append(settled.values)
            if self.plant.is_done:
                break
            self._setpoints = self.controller.step(self.plant.telemetry())
            for plan in self.controller.new_plans():
                self.plant.commit(plan)
        return self

    def present(self):
        present = Present.of(self.controller, self.options, time=self.plant.time)
        return replace(present, decides_inside=self.plant.seconds < self.site.interval)

    def override(self, **overrides):
        old, archive = self.controller, replace(self.archive, site=self.site.with_overrides(overrides))
        self.site, self.controller = archive.site, Controller(archive, make_policy(self.options, archive))
        self.controller.restore(old.snapshot())
        return self

    def column(self, key):
        return [values[key] for values in self.settled]
