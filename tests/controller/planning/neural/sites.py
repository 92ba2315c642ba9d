"""Sites for the neural planner, and networks that need no training."""

import numpy as np

from controller.planning.neural.equipment import equipment_of
from controller.planning.neural.network import Network, shapes, untrained
from tests.controller.planning.sites import market
from tests.sites import battery, efficient, grid, heater, load, powers, prices, renewable, site_of
from twin.cases import case_folder
from twin.sitefile import load_site


def case(name):
    return load_site(case_folder(name) / "site.toml")


def works(**top):
    """Every type and key that the hubs lack."""
    car = {"type": "ev", "arrival": "18:00", "departure": "07:00", "capacity_kwh": 60, "charge_kw": 11}
    engine = {"type": "generator", "carrier": "electricity", "min_kw": 5, "max_kw": 60}
    devices = {
        "grid": market(export_kw=100, import_fee=0.02),
        "gas": grid("price", carrier="gas", import_kw=5000),
        "load": load("load"),
        "radiators": load("load", carrier="heat"),
        "pv": renewable("sun", curtail_cost=0.01),
        "engine": engine | {"cost": {"constant": 1, "power": 0.1, "power2": 0.001}},
        "chp": heater(input="gas", output="electricity", efficiency=0.4, byproducts={"heat": 0.5}, cost=0.01),
        "pump": heater(efficiency={"series": "cop"}),
        "boiler": heater(input="gas", efficiency=0.9, max_kw=500, balances=True),
        "cooler": {"type": "dump", "carrier": "heat", "max_kw": 400},
        "battery": battery(min_kwh=10, wear_cost=0.01, **efficient(0.9)),
        "tank": battery(carrier="heat", loss_per_hour=0.01, return_kwh=50, return_cost=0.05),
        "car": car | {"arrival_kwh": 20, "target_kwh": 50, "discharge_kw": 11, "shed_cost": 0.5} | efficient(0.95),
    }
    series = {
        "price": prices([0.03, 0.05]),
        "load": powers([150, 250, 200], noise=0.1),
        "sun": powers([0, 400, 0], noise=0.2),
        "cop": {"unit": "1", "profile": [2.5, 3.5]},
    }
    return site_of(devices, series, **top)


def wild_network(site, seed=0, is_plain=False):
    """Its outputs swing from limit to limit."""
    equipment = equipment_of(site)
    layers = untrained(shapes(equipment, 0, 8, is_plain), np.random.default_rng(seed))
    for weights, _, _ in layers:
        weights *= 3
    worth = np.full((1, len(equipment.stores.names)), 0.1)
    return Network(site.name, site.fingerprint, "nothing", equipment.outputs, {}, worth, layers, is_plain=is_plain)
