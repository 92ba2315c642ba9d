"""Generators and CHP units for small sites, and a closed loop over a few given intervals."""

from tests.sites import archive_of, days, grid, run, site_of, stored

UNITS = {"price": "EUR/kWh", "demand": "kW", "up": "1", "outdoor": "degC"}


def generator(**keys):
    return {"type": "generator", "carrier": "electricity", "max_kw": 100} | keys


def chp(corners, **keys):
    return {"type": "chp", "corners": corners} | keys


def market(price="price", **keys):
    return grid(price, export_kw=1000, **keys)


def played(devices, policy="hindsight", interval="1h", **values):
    """Runs for as many intervals from midnight as each series has values."""
    site = site_of(devices, {name: stored({"unit": UNITS[name]}) for name in values}, interval=interval)
    steps = days(site, count=2)[: len(next(iter(values.values())))]
    return run(archive_of(site, steps.start, values), policy, steps)
