"""Each device's equations, on sites small enough to solve by hand."""

import pytest

from tests.sites import battery, efficient, grid, heater, load, prices, renewable, site_of
from tests.twin.lp.programs import linear_optimum, program_of, solved

SELLER = grid("price", export_kw=1000)


def levels(price, interval="1h", **keys):
    site = site_of({"grid": SELLER, "b": battery(**keys)}, {"price": prices()}, interval=interval)
    return solved(site, len(price), {"price": price})["b.energy_kwh"].tolist()


def test_a_store_follows_its_equation():
    first = 50 * 0.9**0.25 + 0.25 * 0.8 * 50
    expected = [first, first * 0.9**0.25 - 0.25 * 50 / 0.8]
    assert levels([-1, 1], "15min", loss_per_hour=0.1, **efficient(0.8)) == pytest.approx(expected)


@pytest.mark.parametrize(("dear", "peak"), [(0.14, 0), (0.15, 45)])
def test_a_store_cycles_only_on_a_spread_above_losses_and_wear(dear, peak):
    # It breaks even at (0.10 + 0.01) / 0.81 + 0.01 = 0.146.
    assert levels([0.10, dear], initial_kwh=0, wear_cost=0.01, **efficient(0.9)) == pytest.approx([peak, 0])


@pytest.mark.parametrize(
    ("start", "price", "expected"),
    [
        (14, [1], [14]),
        (14, [-1, 1], [64, 15]),
        (101, [-1], [101]),
        (101, [1, -1], [51, 100]),
    ],
)
def test_a_store_outside_its_band_goes_no_further_out_and_does_not_return_there(start, price, expected):
    assert levels(price, initial_kwh=start, min_kwh=15) == pytest.approx(expected)


@pytest.mark.parametrize(("charge_kw", "level"), [(50, 15), (0, 13.5)])
def test_a_store_at_its_minimum_makes_up_its_losses_if_it_can(charge_kw, level):
    assert levels([1], initial_kwh=15, min_kwh=15, loss_per_hour=0.1, charge_kw=charge_kw) == pytest.approx([level])


@pytest.mark.parametrize(
    ("keys", "curtail_cost", "output"),
    [({}, 0, 50), ({}, 0.07, 80), ({"export_price": 0.01}, 0, 80), ({"export_price": 0.01, "export_kw": 10}, 0, 60)],
)
def test_a_renewable_is_curtailed_where_exports_cost_or_cannot_go(keys, curtail_cost, output):
    market = grid(export_kw=100, export_price=-0.06) | keys
    site = site_of({"grid": market, "house": load(50), "pv": renewable(80, curtail_cost=curtail_cost)})
    assert solved(site)["pv.power_kw"] == pytest.approx([output])


def test_the_cheapest_load_is_shed_first():
    answer = solved(site_of({"grid": grid(import_kw=60), "ward": load(50), "sauna": load(30, shed_cost=1)}))
    assert (answer["ward.shed_kw"], answer["sauna.shed_kw"]) == pytest.approx((0, 20))


@pytest.mark.parametrize(("dump_kw", "output"), [(0, 32), (10, 40), (500, 50)])
def test_a_byproduct_must_go_somewhere(dump_kw, output):
    devices = {
        "grid": grid(0.3),
        "gas": grid(0.04, carrier="gas"),
        "chp": heater(input="gas", output="electricity", efficiency=0.4, byproducts={"heat": 0.5}),
        "house": load(50),
        "room": load(40, carrier="heat"),
        "cooler": {"type": "dump", "carrier": "heat", "max_kw": dump_kw},
    }
    answer = solved(site_of(devices))
    assert (answer["chp.power_kw"], answer["gas.power_kw"]) == pytest.approx((output, output / 0.4))


@pytest.mark.parametrize(
    ("demand", "keys", "cost"),
    [
        (50, {"import_fee": 0.02}, 6.0),
        (-50, {"import_fee": 0.02, "export_price": 0.04}, -2.0),
        (50, {"position": 30, "short_price": 0.2, "long_price": 0.05}, 3 + 4),
        (-50, {"position": 30, "short_price": 0.2, "long_price": 0.05}, 3 - 4),
        (50, {"position": 30, "imbalance_price": 0.02, "imbalance_rule": "two-price"}, 3 + 2),
        (10, {"position": 30, "imbalance_price": 0.02, "imbalance_rule": "two-price"}, 3 - 0.4),
        (50, {"position": 30, "imbalance_price": 0.02, "imbalance_rule": "single-price"}, 3 + 0.4),
        (50, {"position": 5000, "imbalance_price": 0.3, "imbalance_rule": "single-price"}, 500 - 1485),
    ],
)
def test_a_grid_costs_what_its_rule_says(demand, keys, cost):
    site = site_of({"grid": grid(0.1, export_kw=100, **keys), "house": load(demand)})
    assert linear_optimum(program_of(site)) == pytest.approx(cost)
