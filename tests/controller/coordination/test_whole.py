import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.controller.coordination.systems import GUO_AN_HOUR, case, coordinated, guo, random_system, with_site
from tests.sites import battery, efficient, grid, heater, load, powers, prices, renewable, tables_of


def values_of(shares):
    return {key: row for share in reversed(shares) for key, row in share.dispatch.values.items()}


def assert_optimal(power, shares, central):
    assert power.status == "agreed", power.problem
    assert sum(share.dispatch.score for share in shares) == pytest.approx(central.score, rel=1e-3)
    first, *others = shares
    meters = [
        [row for key, row in s.dispatch.values.items() if key.startswith("feeder") and key.endswith(".power_kw")]
        for s in shares
    ]
    assert len(meters[0]) >= len(others)
    assert np.abs(sum(sum(rows) for rows in meters)).max() <= 1  # Liu's 1e-3 MW, for power and for heat
    assert max(share.imbalance_kw for share in (first, *others)) <= 1


@pytest.mark.parametrize(("method", "size"), [("augmented", 1), ("augmented", 1000), ("double-lambda", 1)])
def test_it_finds_the_published_optimum_of_guos_chp_problem(method, size):
    power, shares, central = coordinated(*with_site(guo(size)), method=method)
    assert_optimal(power, shares, central)
    assert sum(share.dispatch.cost for share in shares) == pytest.approx(24 * GUO_AN_HOUR, rel=1e-4)
    found = [values_of(shares)[f"{unit}.{field}"][0] for unit in "ab" for field in ("power_kw", "heat_kw")]
    assert_allclose(found, size * np.array([160, 40, 40, 75]), atol=0.01 * size)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))])
def test_random_systems_end_at_the_central_optimum(seed):
    assert_optimal(*coordinated(*with_site(random_system(seed, operators=2 + seed % 4 // 2))))


@pytest.mark.thorough
def test_city_ends_at_the_central_optimum():
    power, shares, central = coordinated(*case("city"))
    assert_optimal(power, shares, central)
    assert [share.operator.site.name for share in shares] == ["city-power", "city-heat_1", "city-heat_2"]
    assert sum(share.dispatch.cost for share in shares) == pytest.approx(central.cost, rel=1e-3)


def tank_site():
    devices = {"grid": grid("price"), "homes": load(10, carrier="heat"), "boiler": heater()}
    devices["tank"] = battery(carrier="heat", initial_kwh=0)
    return tables_of(devices, {"price": prices([0.1, 0.3])})


def test_a_tank_is_filled_at_the_other_operators_low_price():
    _, shares, _ = coordinated(*with_site(tank_site()))
    # 120 kWh for the morning and 100 for the tank at 0.1, and the afternoon's other 20 at 0.3.
    assert sum(share.dispatch.cost for share in shares) == pytest.approx(28, abs=0.005)
    assert_allclose(shares[1].prices[0], [0.1] * 12 + [0.3] * 12, rtol=2e-3)


def test_at_negative_prices_no_store_works_both_ways_and_the_optimum_is_still_found():
    devices = {"grid": grid("price", export_kw=100), "lights": load(), "homes": load(20, carrier="heat")}
    devices |= {"boiler": heater(), "tank": battery(carrier="heat", **efficient(0.9))}
    power, shares, central = coordinated(*with_site(tables_of(devices, {"price": prices([-0.1, 0.2, 0, 0.1])})))
    assert_optimal(power, shares, central)
    given, levels = (values_of(shares)[f"tank.{field}"] for field in ("power_kw", "energy_kwh"))
    assert_allclose(np.diff(levels, prepend=50), -np.where(given > 0, given / 0.9, given * 0.9), atol=1e-6)


def test_operators_with_no_boundary_agree_at_once():
    stove = {"type": "generator", "carrier": "heat", "max_kw": 50, "cost": {"power": 0.05}}
    devices = {"grid": grid(0.1), "lights": load(50), "homes": load(20, carrier="heat"), "stove": stove}
    power, shares, _ = coordinated(*with_site(tables_of(devices)))
    assert (len(power.history), [share.dispatch.cost for share in shares]) == (1, pytest.approx([120, 24]))


def test_the_second_objective_moves_a_heat_operator_who_never_sees_it():
    devices = {"wind": renewable("wind"), "lights": load(10), "homes": load(20, carrier="heat")}
    devices |= {"boiler": heater(cost=0.05), "stove": {"type": "generator", "carrier": "heat", "max_kw": 50}}
    tables = tables_of(devices, {"wind": powers([30])})
    for weight, curtailed in ((0.01, 20), (0.5, 0)):  # a curtailed kWh weighs 0.001 and 0.1, and the boiler costs 0.05
        objective = {"curtailment_weight": weight, "cost_span": 10, "curtailment_span_kwh": 100}
        _, shares, _ = coordinated(*with_site(tables | {"objective": objective}))
        assert shares[1].operator.site.objective is None
        assert_allclose(values_of(shares)["wind.curtailed_kw"], curtailed, atol=0.01)


def test_heat_that_cannot_be_served_is_shed_and_billed_as_in_one_site():
    devices = {"grid": grid(0.1), "homes": load(120, carrier="heat", shed_cost=2), "boiler": heater()}
    _, shares, _ = coordinated(*with_site(tables_of(devices)))
    assert sum(share.dispatch.cost for share in shares) == pytest.approx(24 * (100 * 0.1 + 20 * 2), rel=1e-5)
