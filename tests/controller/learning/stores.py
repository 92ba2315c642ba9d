"""Stores small enough to solve by hand, or with a published optimum."""

from itertools import product

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.training import LEARNERS
from tests.sites import battery, grid, load, powers, prices, renewable, site_of
from twin.base.schema import Conditions
from twin.lp.stage import compile_stage
from twin.site.policy_options import SlopesOptions


def staged(store, demand=50, hours=1.0):
    """The stage of a small site, and a function from prices and inflows to its inputs."""
    devices = {"grid": grid("price"), "load": load(demand), "river": renewable("inflow"), "store": store}
    stage = compile_stage(site_of(devices, {"price": prices(), "inflow": powers()}), hours)

    def inputs(price, inflow=0):
        price, inflow = np.broadcast_arrays(price, inflow)
        levels = {"store.energy_kwh": store["initial_kwh"]}
        return stage.expected_inputs(Conditions({"price": price, "inflow": inflow}, 0, levels), price.shape)

    return stage, inputs


def horizon_of(stage, inputs):
    start = np.array([state.initial for state in stage.site.states.values()])
    return Horizon(stage, inputs, np.zeros((len(start), 1)), start)


def learned(horizon, warm=None, **keys):
    options = SlopesOptions.model_validate({"type": "slopes", "retrain": False} | keys)
    learner = LEARNERS[options.learner](horizon, options, 0, warm)
    learner.curve = learner.learn()
    return learner


def hydro():
    """SDDP.jl's tutorial, with money in thousands: every path of inflows is a scenario. It costs 8.33333."""
    stage, inputs = staged(battery(capacity_kwh=200, initial_kwh=200, charge_kw=500, discharge_kw=500), demand=150)
    return horizon_of(stage, inputs([[0.05, 0.1, 0.15]], list(product([0, 50, 100], repeat=3))))


def stock():
    """SDDP.jl's `stock`, with ten scenarios that have each inflow once in every stage. It costs -1.4711."""
    devices = {
        "buyer": grid("price", import_kw=0, export_kw=0.5),
        "river": load({"series": "inflow", "times": -1}),
        "store": battery(capacity_kwh=1, initial_kwh=0.5, charge_kw=1, discharge_kw=1),
    }
    devices["nothing"] = renewable(0)
    stage = compile_stage(site_of(devices, {"price": prices(), "inflow": powers()}), 1.0)
    inflows = np.random.default_rng(0).permuted(np.tile(np.arange(10)[:, None] / 30, 5), axis=0)
    series = {"price": 1 - np.sin(3 * np.arange(1, 6)), "inflow": inflows}
    return horizon_of(stage, stage.expected_inputs(Conditions(series, 0, {"store.energy_kwh": 0.5}), inflows.shape))


def expected_cost(horizon, solve):
    """Exactly, where the stages are independent: every level that is reached meets every scenario's next stage.

    `solve(t, scenarios, levels)` gives the outcomes of a policy.
    """
    levels, chances, cost = horizon.start[None], np.ones(1), 0.0
    for t in range(horizon.stages):
        count = horizon.scenarios
        outcomes = solve(t, np.tile(np.arange(count), len(levels)), np.repeat(levels, count, axis=0))
        chances = np.repeat(chances, count) / count
        cost += chances @ outcomes.costs
        levels, which = np.unique(outcomes.levels.round(9), axis=0, return_inverse=True)
        chances = np.bincount(which.ravel(), chances)
    return cost
