"""Small homes with a battery or a car, whose right answers can be worked out by hand."""

from datetime import date

import pytest

from tests.sites import battery, days, grid, load, powers, prices, renewable, run, site_of

MPC = pytest.param("mpc", marks=pytest.mark.thorough)
POLICIES = ["slopes", MPC, "myopic", "hindsight"]
MONDAY = date(2025, 6, 2)


def hours(default, **spans):
    """A day's profile, from values named as `h6_12=1`."""
    profile = [default] * 24
    for span, value in spans.items():
        start, end = map(int, span[1:].split("_"))
        profile[start:end] = [value] * (end - start)
    return profile


def home_battery(**keys):
    return battery(**{"capacity_kwh": 10, "initial_kwh": 0, "charge_kw": 5, "discharge_kw": 5} | keys)


def car(**keys):
    sizes = {"capacity_kwh": 60, "arrival_kwh": 20, "target_kwh": 32, "charge_kw": 11}
    return {"type": "ev", "arrival": "08:00", "departure": "17:00"} | sizes | keys


def cheap_night(**keys):
    """Devices and series. The sun leaves 4 kWh over."""
    devices = {
        "grid": grid("price", import_kw=20, export_kw=10, export_price=0.08),
        "house": load(1),
        "pv": renewable("sun"),
        "battery": home_battery(**keys),
    }
    return devices, {"price": prices(hours(0.3, h1_5=0.1)), "sun": powers(hours(0, h11_13=3))}


def dear_evening(**keys):
    devices = {
        "grid": grid("price", import_kw=20, export_kw=10, import_fee=0.15),
        "house": load(0.5),
        "pv": renewable("sun"),
        "battery": home_battery(**keys),
    }
    return devices, {"price": prices(hours(0.12, h18_20=0.45)), "sun": powers(hours(0, h10_15=5))}


def monday(devices, series, policy, count=None, **top):
    site = site_of(devices, series, **top)
    return run(site, policy, days(site, MONDAY)[:count])
