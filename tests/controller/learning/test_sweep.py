"""Slopes against hand calculations and a published optimum."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.learning.closing import closing_slopes
from controller.learning.sweep import sweep
from tests.sites import battery, efficient, grid, load, powers, prices, renewable, site_of
from twin.program.program import Program
from twin.program.stage import compile_stage
from twin.schema import Conditions


def staged(store, demand=50, hours=1.0):
    """The stage of a small site, and a function from prices and inflows to its inputs."""
    devices = {"grid": grid("price"), "load": load(demand), "river": renewable("inflow"), "store": store}
    stage = compile_stage(site_of(devices, {"price": prices(), "inflow": powers()}), hours)

    def inputs(price, inflow=0):
        price, inflow = np.broadcast_arrays(price, inflow)
        levels = {"store.energy_kwh": store["initial_kwh"]}
        return stage.expected_inputs(Conditions({"price": price, "inflow": inflow}, 0, levels), price.shape)

    return stage, inputs


@pytest.mark.parametrize("hours", [1.0, 0.25])
def test_each_kwh_is_worth_the_dearest_hour_that_it_can_still_serve(hours):
    # It cannot charge, and each stage takes a quarter of its capacity.
    store = battery(capacity_kwh=200 * hours, initial_kwh=0, charge_kw=0, wear_cost=0.01)
    stage, inputs = staged(store, hours=hours)
    slopes = sweep(stage, inputs([[0.2, 0.5, 0.3]]), np.zeros((1, 1)), segments=4, samples=8, seed=0)
    expected = [[0.49, 0.29, 0.19, 0], [0.49, 0.29, 0, 0], [0.29, 0, 0, 0], [0, 0, 0, 0]]
    assert_allclose(-slopes[:, 0], expected, atol=1e-9)


def test_the_three_stage_store_of_sddp_jl_reaches_its_published_cost():
    stage, inputs = staged(battery(capacity_kwh=200, initial_kwh=200, charge_kw=500, discharge_kw=500), demand=150)
    price, inflows = [0.05, 0.1, 0.15], [0, 50, 100]
    slopes = sweep(stage, inputs([price], np.c_[inflows]), np.zeros((1, 1)), segments=4, samples=240, seed=0)
    program, total = Program(stage, segments=4), 0.0
    for path in product(inflows, repeat=3):
        levels = np.array([200.0])
        for t, inflow in enumerate(path):
            program.set(inputs(price[t], inflow), levels, slopes[t + 1])
            (step,) = program.solve()
            total, levels = total + price[t] * step.reports[stage.reported.index("grid.power_kw")], step.levels
    assert 1000 * total / 27 == pytest.approx(8333.33, abs=0.01)


@pytest.mark.parametrize("hours", [1.0, 0.25])
@pytest.mark.parametrize(("least", "loss"), [(0, 0), (0, 0.02), (20, 0), (20, 0.02)])
def test_a_kwh_at_the_horizons_end_is_worth_its_use_at_the_median_price(least, loss, hours):
    stage, inputs = staged(battery(min_kwh=least, loss_per_hour=loss, wear_cost=0.01, **efficient(0.9)), hours=hours)
    worth = -closing_slopes(stage, inputs([0.1, 3.0, 0.2]))
    assert_allclose(worth, [[(1 - loss) ** hours * 0.9 * (0.2 - 0.01)]])
