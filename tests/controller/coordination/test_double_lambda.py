import json
from statistics import median

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from controller.coordination.double_lambda import power_side
from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Offer, Quote
from controller.coordination.operator import Operator
from controller.coordination.power_side import Settings
from controller.coordination.splitting import split
from controller.coordination.whole import coordinate_whole
from tests.controller.coordination.systems import GUO_AN_HOUR, case, coordinated, guo, random_system, with_site
from tests.controller.coordination.test_whole import values_of
from tests.sites import battery, days, grid, heater, load, powers, renewable, tables_of
from twin.messaging.messages import Rejected
from twin.site.archive import Archive
from twin.sitefile import site_from_tables


def hours(tables, count=1, **settings):
    site, _ = with_site(tables)
    power, shares = coordinate_whole(site, tables, days(site)[:count], Settings("double-lambda", **settings))
    assert power.status == "agreed", power.problem
    return power, shares, values_of(shares)


def sides(tables, count):
    first, *others = (Operator(Archive.load(site), days(site)[:count]) for site in split(*with_site(tables), 200.0))
    return power_side(first, Settings("double-lambda"), 1), others


@pytest.mark.parametrize("heat_prices", ["solved", "stepped"])
def test_guos_published_cost_and_both_of_his_lambdas(heat_prices):
    _, shares, _ = hours(guo(), heat_prices=heat_prices)
    assert sum(share.dispatch.cost for share in shares) == pytest.approx(GUO_AN_HOUR, abs=0.1)
    # The marginal costs of the first unit, which is off its limits at 160 and 40.
    assert shares[0].marginal_prices["electricity"] == pytest.approx([14.5 + 0.069 * 160 + 0.031 * 40], rel=1e-3)
    assert shares[1].marginal_prices["heat"] == pytest.approx([4.2 + 0.06 * 40 + 0.031 * 160], rel=1e-3)


def test_with_losses_it_finds_what_another_solver_does_and_prices_carry_penalty_factors():
    b = np.array([[2e-2, 5e-3, 0], [5e-3, 3e-2, 1e-2], [0, 1e-2, 6e-2]])
    cost = {"power": 0.02, "power2": 2e-5, "heat": 0.01, "heat2": 1e-5, "cross": 1e-5}
    chp = {"type": "chp", "corners": [[0, 0], [0, 2000], [2000, 2000], [2000, 0]], "cost": cost}
    thermal = {"type": "generator", "carrier": "electricity", "max_kw": 3000, "cost": {"power": 0.03, "power2": 1e-5}}
    devices = {"thermal": thermal | {"node": 1}, "town": load(2500), "homes": load(900, carrier="heat")}
    devices |= {"a": chp | {"node": {"electricity": 2}}, "b": chp | {"node": {"electricity": 3}}}
    lines = {"type": "b-matrix", "carrier": "electricity", "buses": [1, 2, 3], "b_per_mw": b.tolist()}
    power, shares, values = hours(tables_of(devices, networks={"lines": lines}))

    def money(x):  # in MW
        p, h = x[1:3], x[3:]
        return 30 * x[0] + 10 * x[0] ** 2 + (20 * p + 20 * p**2 + 10 * h + 10 * h**2 + 10 * p * h).sum()

    balances = {"type": "eq", "fun": lambda x: [x[:3].sum() - x[:3] @ b @ x[:3] - 2.5, x[3:].sum() - 0.9]}
    best = minimize(money, np.ones(5), constraints=balances, tol=1e-13).x
    keys = ("thermal.power_kw", "a.power_kw", "b.power_kw", "a.heat_kw", "b.heat_kw")
    assert_allclose([values[key][0] for key in keys], 1000 * best, atol=0.05)
    delivered = 1 - 2 * b @ best[:3]
    assert_allclose(shares[0].prices[:, 0], shares[0].marginal_prices["electricity"] * delivered[1:], rtol=1e-4)
    assert len(power.history) <= 6


@pytest.mark.parametrize(
    ("wind", "state", "boiler", "tank", "stored", "curtailed"),
    [
        (20, "release", 0, 10, 10, 0),
        (70, "boiler", 10, 0, 0, 0),
        (90, "tank", 30, -10, 0, 0),
        (105, "battery", 40, -20, -5, 0),
        (130, "battery", 40, -20, -10, 20),
    ],
)
def test_the_rule_sends_a_surplus_to_boiler_tank_and_battery_in_turn(wind, state, boiler, tank, stored, curtailed):
    """The units give at least 40 kW under a load of 100, so the surplus is the wind less 60."""
    chp = {"type": "chp", "corners": [[10, 0], [10, 90], [60, 90], [60, 0]]}
    devices = {
        "thermal": {"type": "generator", "carrier": "electricity", "min_kw": 30, "max_kw": 99, "cost": {"power": 0.1}},
        "chp": chp | {"cost": {"power": 0.2, "heat": 0.01, "heat2": 1e-4}},
        "wind": renewable("wind"),
        "town": load(100),
        "homes": load(50, carrier="heat"),
        "boiler": heater(efficiency=1, max_kw=40),
        "battery": battery(charge_kw=10, discharge_kw=10),
        "tank": battery(carrier="heat", charge_kw=30, discharge_kw=10),
    }
    power, _, values = hours(tables_of(devices, {"wind": powers([wind])}), situation=True)
    assert power.report()["situations"] == [{"state": state, "boundary_kw": wind + 40, "surplus_kw": wind - 60}]
    found = [values[key][0] for key in ("boiler.power_kw", "tank.power_kw", "battery.power_kw", "wind.curtailed_kw")]
    assert found == pytest.approx([boiler, tank, stored, curtailed], abs=0.01)


def test_a_linear_cost_that_sets_the_price_is_met_part_of_the_way():
    stove = {"type": "generator", "carrier": "heat", "max_kw": 99, "cost": {"power": 0.05}}
    devices = {"wind": renewable("wind"), "lights": load(10), "homes": load(50, carrier="heat"), "stove": stove}
    _, shares, values = hours(tables_of(devices | {"boiler": heater(efficiency=1)}, {"wind": powers([30])}))
    assert (values["boiler.power_kw"][0], shares[0].prices[0, 0]) == pytest.approx((20, 0.05), rel=1e-3)


def test_no_unit_is_left_half_on():
    chp = {"type": "chp", "corners": [[40, 40], [100, 100]], "on_off": True, "cost": {"constant": 1, "power": 0.01}}
    devices = {"grid": grid(0.1), "lights": load(80), "homes": load(20, carrier="heat"), "chp": chp}
    _, shares, values = hours(tables_of(devices | {"boiler": heater(efficiency=1)}))
    assert (values["chp.on"][0], sum(share.dispatch.cost for share in shares)) == pytest.approx((0, 10), abs=1e-3)


def test_an_operator_that_restarts_late_in_the_day_catches_up():
    def day(restart_after):
        power, others = sides(random_system(4), 3)
        heat = [HeatSide(each) for each in others]
        while power.status == "open":
            quotes = [Quote.decode(power.quote(each.site.name).encode().encode()) for each in others]
            if quotes[0].progress.settled == restart_after:
                heat[0], restart_after = HeatSide(others[0]), None
            power.take({each.operator.site.name: each.answer(quote) for each, quote in zip(heat, quotes, strict=True)})
        assert heat[0].answer(power.quote(others[0].site.name)).status == "agreed"
        return heat[0].agreement.dispatch.values

    calm, restarted = day(None), day(2)
    for key in ("tank_0.energy_kwh", "chp_0.power_kw", "cost"):
        assert_allclose(restarted[key], calm[key], atol=0.1)


def test_messages_that_do_not_fit_are_refused():
    power, (other,) = sides(guo(), 2)
    quote, heat = power.quote("test-heat").model_dump(), HeatSide(other)
    ahead = quote["progress"] | {"settled": 1}
    ruled = quote["progress"] | {"rule": {"feeders": ["other"]}}
    for change in ({"progress": ahead}, {"progress": ruled}, {"price": {}}, {"status": "agreed"}, {"version": 1}):
        with pytest.raises(Rejected):
            heat.answer(Quote.decode(json.dumps(quote | change).encode()))
    offer = heat.answer(power.quote("test-heat"))
    power.check("test-heat", offer)
    for change in ({"slopes": None}, {"slopes": [[1.0, 2.0]]}, {"power_kw": {"other": [1.0]}}):
        with pytest.raises(Rejected):
            power.check("test-heat", Offer(**offer.model_dump() | change))


@pytest.mark.thorough
def test_without_stores_the_city_takes_few_iterations_and_ends_at_the_central_optimum():
    site, tables = case("city")
    tables["devices"] = {name: device for name, device in tables["devices"].items() if device["type"] != "storage"}
    for pipes in ("pipes_1", "pipes_2"):
        tables["networks"][pipes]["delay"] = False  # with it the water is a store, and the gap is 0.5 %
    power, shares, central = coordinated(site_from_tables(tables, site.path), tables, method="double-lambda")
    assert median(power.report()["iterations_by_interval"]) <= 6
    assert sum(share.dispatch.score for share in shares) == pytest.approx(central.score, rel=1e-3)
