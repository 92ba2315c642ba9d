"""Sites with several operators, as tables."""

import tomllib

import numpy as np

from controller.coordination.day import Day
from controller.coordination.power_side import Settings
from controller.coordination.toml_text import toml_text
from controller.coordination.whole import coordinate_whole
from tests.sites import battery, days, efficient, grid, heater, load, powers, prices, renewable, tables_of
from twin.cases import case_folder
from twin.site.archive import Archive
from twin.sitefile import site_from_tables

GUO_AN_HOUR = 9257.07
"""The optimum of Guo, Henwood and van Ooijen (1996)."""


def guo(size=1):
    """Their CHP problem, with each of its MW written as `size` kW."""

    def chp(corners, constant, *terms):
        keys = {"power": 1, "power2": 2, "heat": 1, "heat2": 2, "cross": 2}
        cost = {key: term / size**degree for (key, degree), term in zip(keys.items(), terms, strict=True)}
        return {"type": "chp", "corners": (size * np.array(corners)).tolist(), "cost": {"constant": constant} | cost}

    def generator(carrier, most, cost):
        return {"type": "generator", "carrier": carrier, "max_kw": most * size, "cost": {"power": cost / size}}

    devices = {
        "demand": load(200 * size),
        "homes": load(115 * size, carrier="heat"),
        "generator": generator("electricity", 150, 50),
        "boiler": generator("heat", 2695.2, 23.4),
        "a": chp([[98.8, 0], [81, 104.8], [215, 180], [247, 0]], 2650, 14.5, 0.0345, 4.2, 0.03, 0.031),
        "b": chp([[44, 0], [40, 75], [110.2, 135.6], [125.8, 32.4], [125.8, 0]], 1250, 36, 0.0435, 0.6, 0.027, 0.011),
    }
    return tables_of(devices)


def case(name):
    """A bundled site and its tables."""
    path = case_folder(name) / "site.toml"
    tables = tomllib.loads(path.read_text())
    return site_from_tables(tables, path), tables


def with_site(tables):
    return site_from_tables(tables), tables


def written(tables, folder):
    (folder / "site.toml").write_text(toml_text(tables))
    return folder / "site.toml"


def coordinated(site, tables, **settings):
    """The power operator's side, each operator's share, and the central optimum."""
    power, shares = coordinate_whole(site, tables, days(site), Settings(**settings))
    return power, shares, Day(Archive.load(site), days(site)).optimum()


def random_system(seed, operators=2, stores=True):
    """No cost has a constant. Odd seeds have a grid, and every third has linear costs and shares gas."""
    draw, hours = np.random.default_rng(seed), np.arange(24)

    def about(value):
        return round(value * draw.uniform(0.7, 1.3), 9)

    def profile(mean, swing):
        wave = swing * np.sin(2 * np.pi * (hours / 24 + draw.random()))
        return (about(mean) * (1 + wave + 0.05 * draw.standard_normal(24))).clip(0).round(4).tolist()

    size, curved = 1000 * operators, seed % 3 != 0
    series = {"demand": powers(profile(1.5 * size, 0.3)), "wind": powers(profile(0.4 * size, 0.9))}
    devices = {"demand": load("demand"), "wind": renewable("wind")}
    for number in range(2):
        cost = {"power": about(0.07), "power2": curved * about(0.03 / size)}
        devices[f"thermal_{number}"] = {
            "type": "generator",
            "carrier": "electricity",
            "max_kw": 1.5 * size,
            "cost": cost,
        }
    if seed % 2:
        series["price"] = prices(profile(0.09, 0.5))
        devices["grid"] = grid("price", import_kw=about(0.5 * size), export_kw=about(0.3 * size), import_fee=0.02)
    if stores:
        rates = {"charge_kw": about(0.2 * size), "discharge_kw": about(0.2 * size)}
        devices["battery"] = battery(capacity_kwh=about(size), **rates, **efficient(0.95))
    if not curved:
        devices["gas"] = grid(about(0.035), carrier="gas", import_kw=about(1.5 * size))
    for number in range(operators):
        heat = f"heat_{number}"
        series[heat] = powers(profile(600, 0.3))
        corners = [[about(200), 0], [about(150), about(450)], [about(700), about(800)], [about(900), 0]]
        cost = {"power": about(0.06), "heat": about(0.015)}
        cost |= {"power2": about(3e-5), "heat2": about(2e-5), "cross": about(1e-5)} if curved else {}
        devices[f"homes_{number}"] = load(heat, carrier=heat)
        devices[f"chp_{number}"] = {"type": "chp", "heat_carrier": heat, "corners": corners, "cost": cost}
        devices[f"boiler_{number}"] = heater(output=heat, efficiency=about(1.5), max_kw=about(800))
        if not curved:
            devices[f"burner_{number}"] = heater(input="gas", output=heat, efficiency=about(0.75), max_kw=about(700))
        if stores:
            rates = {"charge_kw": about(300), "discharge_kw": about(300), "loss_per_hour": 0.01}
            devices[f"tank_{number}"] = battery(carrier=heat, capacity_kwh=about(1500), **rates, **efficient(0.95))
    return tables_of(devices, series)
