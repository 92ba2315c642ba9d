import numpy as np
import pytest
from scipy.optimize import minimize

from tests.sites import days, grid, load, renewable, run, site_of

B = [[2e-4, 0.0], [1e-4, 3e-4]]
"""Its symmetric part has 0.5e-4 off the diagonal."""


def lines(**keys):
    return {"lines": {"type": "b-matrix", "carrier": "electricity", "buses": [1, 2], "b_per_mw": B} | keys}


def unit(node, least, most, **keys):
    return {"type": "generator", "carrier": "electricity", "node": node, "min_kw": least, "max_kw": most} | keys


def hour(devices, **keys):
    """What happened, and the losses that the controller expected."""
    site = site_of(devices, networks=lines(**keys))
    result = run(site, "myopic", days(site)[:1])
    assert result.modes == {"optimal"}
    happened = {key: values[0] for key, values in result.record.columns.items()}
    return happened, result.controller.last.expected["lines.loss_kw"]


def test_losses_and_penalty_factors_by_hand():
    devices = {"a": unit(1, 100e3, 100e3), "b": unit(2, 50e3, 50e3), "town": load(200e3), "grid": grid(import_kw=1e5)}
    happened, expected = hour(devices, b_linear=[0.01, -0.002], b_constant_kw=300)
    # 2 + 0.5 + 0.75 MW from the matrix, 1 - 0.1 from the linear terms, and 0.3.
    assert (happened["lines.loss_kw"], expected) == pytest.approx((4450, 4450))
    assert happened["grid.power_kw"] == pytest.approx(54_450)
    assert happened["lines.penalty_1_pu"] == pytest.approx(1 / (1 - 0.04 - 0.005 - 0.01))
    assert happened["lines.penalty_2_pu"] == pytest.approx(1 / (1 - 0.01 - 0.03 + 0.002))


def test_the_dispatch_is_that_of_the_exact_problem():
    linear, square = np.array([20.0, 19.0]), np.array([0.01, 0.015])
    costs = [{"power": b / 1e3, "power2": c / 1e6} for b, c in zip(linear.tolist(), square.tolist(), strict=True)]
    units = {f"unit_{n}": unit(n, 0, 300e3, cost=c, cost_pieces=300, balances=True) for n, c in enumerate(costs, 1)}
    happened, _ = hour(units | {"town": load(350e3)}, tolerance=1e-5)
    balance = {"type": "eq", "fun": lambda mw: mw.sum() - mw @ np.array(B) @ mw - 350}
    exact = minimize(lambda mw: linear @ mw + square @ mw**2, [175, 175], constraints=balance, tol=1e-9)
    mw = np.array([happened[f"{name}.power_kw"] for name in units]) / 1000
    assert mw == pytest.approx(exact.x, abs=1)
    assert happened["cost"] == pytest.approx(exact.fun, rel=1e-5)
    delivered = (linear + 2 * square * mw) * [happened[f"lines.penalty_{n}_pu"] for n in (1, 2)]
    assert delivered[0] == pytest.approx(delivered[1], rel=3e-3)


@pytest.mark.parametrize("demand", [20e3, 170e3, 333e3, 520e3])
@pytest.mark.parametrize("tolerance", [0.005, 0.0005])
def test_the_controller_overrates_the_losses_by_at_most_the_tolerance(demand, tolerance):
    units = {f"unit_{n}": unit(n, 0, 300e3, cost={"power": 0.02 * n}, balances=True) for n in (1, 2)}
    site = site_of(units | {"town": load(demand)}, networks=lines(tolerance=tolerance))
    result = run(site, "myopic", days(site)[:1])
    mw = np.array([result.setpoints[0].values[f"{name}.power_kw"] for name in units]) / 1000
    excess = mw.sum() - demand / 1000 - mw @ np.array(B) @ mw
    assert -1e-6 <= excess <= tolerance * 54  # MW are lost with both at 300 MW
    assert result["violations"] == 0


@pytest.mark.parametrize("others", [{}, {"grid": grid(-0.5, import_kw=1e5)}, {"grid": grid(export_kw=1e4)}])
def test_no_losses_are_invented_to_be_rid_of_energy(others):
    wind = renewable(250e3, node=2, curtail_cost=0.1, rated_kw=300e3)
    happened, expected = hour(
        {"coal": unit(1, 100e3, 300e3, balances=True), "wind": wind, "town": load(220e3)} | others
    )
    assert happened["wind.curtailed_kw"] > 100e3
    assert expected == pytest.approx(happened["lines.loss_kw"], abs=0.005 * 54e3)
    assert happened["violations"] == 0


def test_what_a_bus_draws_is_lost_from_too():
    happened, expected = hour({"town": load(100e3, node=1), "grid": grid(import_kw=2e5)})
    assert happened["lines.loss_kw"] == pytest.approx(2000)
    assert expected == pytest.approx(2000, abs=0.005 * 8000)
    assert happened["lines.penalty_1_pu"] == pytest.approx(1 / 1.04)


def test_a_matrix_of_zeros_loses_nothing():
    happened, expected = hour({"coal": unit(1, 0, 300), "town": load(100)}, b_per_mw=[[0, 0], [0, 0]])
    assert (happened["lines.loss_kw"], expected, happened["coal.power_kw"]) == pytest.approx((0, 0, 100))


def test_a_bus_that_loses_more_than_it_adds_is_a_violation():
    happened, _ = hour({"coal": unit(1, 3e6, 3e6), "town": load(1.2e6)})
    assert (happened["violations"], happened["lines.penalty_1_pu"]) == (1, 1000)


@pytest.mark.parametrize(
    ("node", "keys", "message"),
    [
        (1, {"b_per_mw": [[1e-4, 3e-4], [1e-4, 1e-4]]}, "not positive semi-definite: it has the eigenvalue -0.0001"),
        (1, {"b_per_mw": [[1e-4, 0]]}, "the number of rows is 1, but 'buses' lists 2"),
        (1, {"b_per_mw": [[1e-4, 0], [0]]}, "the length of row 2 is 1"),
        (1, {"b_linear": [0.0]}, "its length is 1"),
        (1, {"b_linear": [2, 0]}, "not between -1 and 1"),
        (1, {"buses": [1, "1"]}, "the name '1' is taken"),
        (3, {}, "has no node '3'"),
        ("reference", {}, "no device names one of them"),
    ],
)
def test_mistakes_are_named(node, keys, message):
    with pytest.raises(ValueError, match=message):
        site_of({"coal": unit(node, 0, 100), "town": load()}, networks=lines(**keys))
