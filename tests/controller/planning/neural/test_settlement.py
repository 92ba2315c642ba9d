import numpy as np
import pytest

from controller.planning.neural.balancing import Balance
from controller.planning.neural.day import day_of, expected_readings
from controller.planning.neural.equipment import equipment_of
from controller.planning.neural.schedule import enforce, repair
from controller.planning.neural.settlement import settle, store_orders
from simulators.plant.plant import Plant
from tests.controller.planning.neural.sites import case, works
from tests.controller.planning.sites import market
from tests.sites import battery, days, load, powers, prices, renewable, site_of
from twin.base.schema import Conditions
from twin.messaging.messages import Setpoints
from twin.messaging.plan import Plan
from twin.site.archive import Archive


def strained():
    """Its grid is too weak both ways, so that it curtails and sheds. It is a pipe, which cannot be overloaded."""
    grid = {"imbalance_price": "imbalance", "imbalance_rule": "two-price", "short_price": None, "long_price": None}
    devices = {"grid": market(import_kw=80, export_kw=10) | grid, "load": load("load"), "pv": renewable("sun")}
    series = {"load": powers([100], noise=0.2), "sun": powers([0, 300], noise=0.2), "imbalance": prices([0, 0.3, 0])}
    return site_of({name: keys | {"carrier": "heat"} for name, keys in devices.items()}, series)


def true_day(site, seed=0):
    archive, steps, equipment = Archive.load(site, seed), days(site), equipment_of(site)
    readings = expected_readings(site, Conditions(archive.period(steps), np.array(steps)))
    levels = np.array([site.states[key].initial for key in equipment.stores.keys])
    return archive, day_of(equipment, readings, np.array(steps), np.ones(len(steps)), levels)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("make", [lambda: case("hub"), lambda: case("hub-large"), works, strained])
def test_a_random_schedule_costs_what_the_plant_bills(make, seed, monkeypatch):
    monkeypatch.setattr("controller.planning.neural.day.LEAST_PENALTY", 0.0)
    site, rng = make(), np.random.default_rng(seed)
    (archive, day), steps = true_day(site, seed), days(site)
    equipment = equipment_of(site, site.price_scale.over(archive.period(steps)))
    stores = equipment.stores
    raw = rng.normal(size=(24, len(equipment.outputs)))
    if site.name.startswith("hub"):  # a tank that is eased off must not meet its limits later
        raw[:, : len(stores.names)] *= np.where(stores.is_car, 1, 0.1)
    proposal = enforce(np, equipment, day, raw)
    flows, levels = repair(np, stores, day, proposal.flows)
    orders = {name: 400 * v if f"{name}.available" in day.readings else v for name, v in proposal.setpoints.items()}
    orders |= store_orders(np, stores, flows)
    bought = {key: rng.uniform(0, 500, 24) for key in site.planned}
    day = day._replace(readings=day.readings | {f"{grid}.position": bought[key] for key, grid in site.planned.items()})
    costs, _ = settle(np, equipment, day, Balance(np, equipment, day.readings, orders), flows, levels, 0 * day.levels)

    plant, bills = Plant(archive, steps), []
    plant.commit(Plan(steps.start, bought))
    for at in range(24):
        values = dict.fromkeys(site.controls, 0.0) | {f"{name}.power_kw": row[at] for name, row in orders.items()}
        bills.append(plant.advance(Setpoints(plant.time, plant.time + 3600, "optimal", values)).values["cost"])
    assert costs == pytest.approx(bills, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_any_output_keeps_the_power_limits_and_meets_the_goals(seed):
    site = works()
    equipment, (_, day) = equipment_of(site), true_day(site)
    raw = np.random.default_rng(seed).normal(-1, 3, (24, len(equipment.outputs)))
    flows = enforce(np, equipment, day, raw).flows
    for name, power in store_orders(np, equipment.stores, flows).items():
        limits = site.controls[f"{name}.power_kw"]
        assert limits.lower - 1e-9 <= power.min() and power.max() <= limits.upper + 1e-9
    _, car, tank = flows.T
    level = 50.0
    for flow in tank:
        level = 0.99 * level + flow
    assert level == pytest.approx(50)
    assert 20 + car[:7].sum() >= 50 - 1e-9
    assert not car[7:18].any()


def test_the_repair_cuts_each_flow_to_what_is_left():
    site = site_of({"grid": market(), "battery": battery(min_kwh=10)})
    flows = np.array([40, 40, -50, -50, 5] + [0] * 19, dtype=float)[:, None]
    flows, levels = repair(np, equipment_of(site).stores, true_day(site)[1], flows)
    assert flows[:5, 0].tolist() == [40, 10, -50, -40, 5]
    assert levels[:5, 0].tolist() == [90, 100, 50, 10, 15]
