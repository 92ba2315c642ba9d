"""Generators and CHP units for small sites, and a closed loop over a few given intervals."""

from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from tests.sites import Run, archive_of, controller_of, days, grid, site_of, stored

UNITS = {"price": "EUR/kWh", "demand": "kW", "up": "1", "outdoor": "degC"}


def generator(**keys):
    return {"type": "generator", "carrier": "electricity", "max_kw": 100} | keys


def chp(corners, **keys):
    return {"type": "chp", "corners": corners} | keys


def market(price="price", **keys):
    return grid(price, export_kw=1000, **keys)


class Played(Run):
    """Also keeps what the program said that each interval would cost."""

    expected = ()

    def step(self, telemetry):
        setpoints = super().step(telemetry)
        self.expected += (self.controller.last.expected["cost"],)
        return setpoints


def played(devices, policy="hindsight", interval="1h", **values):
    """Runs for as many intervals from midnight as each series has values."""
    site = site_of(devices, {name: stored({"unit": UNITS[name]}) for name in values}, interval=interval)
    steps = days(site)[: len(next(iter(values.values())))]
    archive = archive_of(site, steps.start, values)
    result = Played(controller_of(archive, policy, period=steps), Record(site), [])
    close_loop(Plant(archive, steps), result, result.record)
    return result
