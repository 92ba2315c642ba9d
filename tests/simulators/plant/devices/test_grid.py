import pytest

from tests.simulators.plant.plants import drive, plant_of
from tests.sites import ask, battery, controller_of, days, grid, load, powers, prices, renewable, run, site_of
from twin.base.schema import Conditions

FIXED = {"position": 100, "short_price": 0.16, "long_price": 0.07}


def rule(name, imbalance_price):
    return {"position": 100, "imbalance_rule": name, "imbalance_price": imbalance_price}


@pytest.mark.parametrize(
    ("meter", "keys", "cost", "imbalance_cost"),
    [
        (120, {}, 12, 0),
        (120, {"import_fee": 0.02, "export_price": 0.04}, 14.4, 0),
        (120, {"price": -0.05}, -6, 0),
        (-40, {"import_fee": 0.02}, -4, 0),
        (-40, {"export_price": -0.06}, 2.4, 0),
        (-40, {"export_price": 0}, 0, 0),
        (100, FIXED, 10, 0),
        (120, FIXED, 10 + 3.2, 1.2),
        (80, FIXED | {"import_fee": 0.02}, 10 - 1.4 + 1.6, 0.6),
        (-40, FIXED | {"import_fee": 0.02}, 10 - 9.8, 4.2),
        (-40, FIXED | {"position": -50}, -5 + 1.6, 0.6),
        (120, rule("two-price", 0.30), 10 + 6, 4),
        (120, rule("two-price", -0.05), 10 + 2, 0),
        (80, rule("two-price", 0.30), 10 - 2, 0),
        (80, rule("two-price", -0.05), 10 + 1, 3),
        (120, rule("single-price", 0.30), 10 + 6, 4),
        (120, rule("single-price", -0.05), 10 - 1, -3),
        (80, rule("single-price", 0.30), 10 - 6, -4),
        (80, rule("single-price", -0.05), 10 + 1, 3),
    ],
)
def test_a_quarter_of_an_hour_costs_a_quarter_of_the_hand_calculation(meter, keys, cost, imbalance_cost):
    values = drive(plant_of({"grid": grid(0.10, export_kw=100) | keys, "site": load(meter)}, interval="15min")).values
    assert (values["cost"], values["imbalance_cost"]) == pytest.approx((cost / 4, imbalance_cost / 4))
    assert values.get("grid.position_kw") == keys.get("position")


def test_a_tariff_is_applied_after_the_unit():
    tariff = grid({"series": "price", "times": 1.19, "add": 0.02})
    plant = plant_of({"grid": tariff, "site": load(100)}, {"price": prices([80], unit="EUR/MWh")})
    assert drive(plant).values["cost"] == pytest.approx(11.52)


def test_straying_is_netted_over_the_interval():
    plant = plant_of({"grid": grid(0.10, **FIXED), "site": load("x")}, {"x": powers([60, 140] * 24)}, seconds=1800)
    assert drive(plant) is None
    values = drive(plant).values
    assert (values["cost"], values["imbalance_cost"]) == pytest.approx((10, 0))


@pytest.mark.parametrize("policy", ["slopes", "hindsight"])
def test_an_import_limit_by_time_leaves_exports_alone(policy):
    noon = {"unit": "kW", "default": 20, "periods": [{"value": 4.2, "start": "11:00", "end": "14:00"}]}
    series = {
        "allowed": noon,
        "sun": powers([0] * 13 + [9] + [0] * 10),
        "price": prices([0.3] * 11 + [0.1] * 2 + [0.3] * 11),
    }
    meter = grid("price", import_kw=20, export_kw=10, export_price=0.08, import_limit="allowed")
    devices = {"grid": meter, "house": load(1), "pv": renewable("sun"), "b": battery(initial_kwh=0, charge_kw=9)}
    result = run(site_of(devices, series), policy)
    assert result["grid.power_kw"][11:14].max() <= 4.2 + 1e-6
    del devices["b"]
    assert run(site_of(devices, series), policy)["grid.power_kw"][11:14] == pytest.approx([1, 1, -8])
    assert not result["violations"].any()


def test_limits_stay_under_the_ratings_and_a_load_beyond_one_is_shed_and_reported():
    meter = grid(import_kw=60, export_kw=10, import_limit="most", export_limit=4)
    site = site_of(
        {"grid": meter, "house": load(50), "pv": renewable("sun")},
        {"most": powers([99, 30, -5, 99]), "sun": powers([0, 0, 0, 80])},
    )
    result = run(site, "myopic")
    assert result["grid.power_kw"][::6] == pytest.approx([50, 30, 0, -4])
    assert result["house.shed_kw"][::6] == pytest.approx([0, 20, 50, 0])
    assert [bool(each.notes) for each in result.setpoints[::6]] == [False, True, True, False]
    assert site.meters["grid"].limits(Conditions({"most": 99.0}, 0)) == (60, 4)


def test_a_live_limit_that_has_never_been_heard_of_is_the_rating():
    site = site_of({"grid": grid(import_limit="most"), "house": load(50)}, {"most": powers()})
    assert ask(controller_of(site, "myopic"), days(site)[0], {}).values["house.shed_kw"] == 0


def test_a_held_charge_overloads_the_fuse_when_the_load_rises_inside_the_interval():
    devices = {"grid": grid(import_kw=8), "house": load("x"), "b": battery(initial_kwh=0, charge_kw=7.5)}
    plant = plant_of(devices, {"x": powers([1, 5, 5] * 96)}, seconds=300, interval="15min")
    values = [drive(plant, b=-7) for _ in range(3)][-1].values
    assert (values["b.power_kw"], values["grid.power_kw"]) == pytest.approx((-7, (8 + 12 + 12) / 3))
    assert values["violations"] == 1
