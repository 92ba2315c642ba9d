"""Generators and CHP units in the closed loop, against a published optimum and hand calculations."""

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.sites import days, grid, load, run, site_of
from tests.twin.devices.units import chp, generator, market
from tests.twin.lp.programs import linear_optimum, program_of, solved

TERMS = {"constant": 0, "power": 1, "heat": 1, "power2": 2, "heat2": 2, "cross": 2}
A = [[98.8, 0], [81, 104.8], [215, 180], [247, 0]], [2650, 14.5, 4.2, 0.0345, 0.03, 0.031]
B = [[44, 0], [40, 75], [110.2, 135.6], [125.8, 32.4], [125.8, 0]], [1250, 36, 0.6, 0.0435, 0.027, 0.011]
HEAT_SINK = grid(0, carrier="heat", import_kw=0, export_kw=1000)


def guo_unit(corners, terms, kw=1):
    cost = {term: value / kw**degree for (term, degree), value in zip(TERMS.items(), terms, strict=True)}
    return chp([[kw * power, kw * heat] for power, heat in corners], cost=cost)


@pytest.mark.parametrize("kw", [1, 1000], ids=["as kW", "as MW"])
@pytest.mark.parametrize("policy", ["myopic", "slopes", "mpc", "hindsight"])
def test_the_dispatch_of_guo_henwood_and_van_ooijen(policy, kw):
    devices = {
        "town": load(200 * kw),
        "rooms": load(115 * kw, carrier="heat"),
        "generator": generator(max_kw=150 * kw, cost={"power": 50 / kw}),
        "boiler": generator(carrier="heat", max_kw=2695.2 * kw, cost={"power": 23.4 / kw}),
        "a": guo_unit(*A, kw),
        "b": guo_unit(*B, kw),
    }
    site = site_of(devices)
    result = run(site, policy, days(site)[:2])
    assert result["cost"] == pytest.approx(9257.07, abs=0.01)
    points = [result[f"{name}.{field}"][-1] / kw for name in "ab" for field in ("power_kw", "heat_kw")]
    assert points == pytest.approx([160, 40, 40, 75])
    assert not result["violations"].any() and result.modes == {"optimal"}


@pytest.mark.parametrize("prices", [(20, 5), (27, 12), (29, 16), (40, 2), (10, 30)])
def test_a_chp_between_two_markets_earns_what_a_nonlinear_solver_finds(prices):
    def net_cost(shares):
        power, heat = shares @ A[0]
        return np.dot(A[1], [1, power, heat, power**2, heat**2, power * heat]) - np.dot(prices, [power, heat])

    whole = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    best = minimize(lambda s: net_cost(s) / 1000, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=whole, tol=1e-12)
    site = site_of({"grid": market(prices[0]), "pipe": market(prices[1], carrier="heat"), "a": guo_unit(*A)})
    cost, planned = run(site, "myopic", days(site)[:1]).score, linear_optimum(program_of(site))
    # The eigenvalues are 0.048 and 0.017, and the region is 210 and 224 kW long along them.
    chord_error = (0.048 * 210**2 + 0.017 * 224**2) / (4 * 32**2)
    assert 1000 * best.fun - 1e-4 <= cost <= planned + 1e-6 <= 1000 * best.fun + chord_error


@pytest.mark.parametrize(("pieces", "within_kw"), [(32, 100 / 32), (500, 0.2)])
def test_generators_share_a_load_at_equal_marginal_cost(pieces, within_kw):
    # 0.1 + 0.002·a = 0.16 + 0.004·b, and a + b = 90.
    a = generator(cost={"power": 0.1, "power2": 0.001}, cost_pieces=pieces)
    b = generator(cost={"power": 0.16, "power2": 0.002}, cost_pieces=pieces)
    answer = solved(site_of({"a": a, "b": b, "house": load(90)}))
    assert (answer["a.power_kw"][0], answer["b.power_kw"][0]) == pytest.approx((70, 20), abs=within_kw)


@pytest.mark.parametrize(
    ("corners", "point"),
    [
        ([[20, 30], [100, 150]], (60, 90)),
        ([[100, 150], [20, 30], [60, 90], [20, 30]], (60, 90)),
        ([[60, 10], [60, 40]], (60, 10)),
        ([[0, 10], [100, 10]], (60, 10)),
        ([[60, 25]], (60, 25)),
        ([[0, 0], [50, 40], [100, 0], [100, 100], [0, 100]], (60, 0)),
    ],
)
def test_a_region_may_be_a_line_or_a_point_or_have_corners_inside(corners, point):
    cost = {"power": 0.1, "power2": 1e-4, "heat2": 4e-4, "cross": 4e-4}  # a perfect square, so only just convex
    site = site_of({"chp": chp(corners, cost=cost, ramp_kw_per_hour=500), "house": load(60), "sink": HEAT_SINK})
    result = run(site, "myopic", days(site)[:1])
    assert (result["chp.power_kw"][0], result["chp.heat_kw"][0]) == pytest.approx(point)
    assert result.score == pytest.approx(6 + 1e-4 * (60 + 2 * point[1]) ** 2)
    assert not result["violations"].any()


def test_a_chp_that_may_stop_gives_neither_power_nor_heat_and_costs_nothing():
    unit = chp([[20, 30], [100, 150]], cost={"constant": 1, "power": 0.2, "power2": 1e-3}, on_off=True)
    site = site_of({"grid": grid(0.1), "chp": unit, "house": load(60), "sink": HEAT_SINK})
    result = run(site, "myopic", days(site)[:1])
    assert [result[key][0] for key in ("chp.on", "chp.power_kw", "chp.heat_kw", "cost")] == pytest.approx([0, 0, 0, 6])
