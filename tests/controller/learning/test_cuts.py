from datetime import date
from pathlib import Path

import numpy as np
import pytest

from controller.learning.cuts import Sddp
from controller.learning.sampler import Outcomes
from tests.controller.learning.stores import expected_cost, hydro, stock
from tests.controller.learning.test_learner import nested_cvar_of_the_whole_hydro_tree
from tests.sites import controller_of
from twin.lp.extensions import with_cuts
from twin.lp.program import Program
from twin.site.policy_options import CutsOptions
from twin.sitefile import load_site


def trained(horizon, **keys):
    sddp = Sddp(horizon, CutsOptions(type="cuts", **keys), seed=0)
    return sddp, [point.cost for point in sddp.learn()]


@pytest.mark.parametrize(("store", "optimum"), [(hydro, 8.33333), (stock, -1.4711)])
def test_the_bound_rises_to_within_a_thousandth_of_a_published_optimum(store, optimum):
    _, bounds = trained(store())
    assert bounds == sorted(bounds)
    assert optimum - 1e-3 * abs(optimum) <= bounds[-1] <= optimum + 1e-4


@pytest.mark.parametrize(("store", "optimum"), [(hydro, 8.33333), pytest.param(stock, -1.4711, marks=pytest.mark.slow)])
def test_its_policy_comes_within_one_per_cent(store, optimum):
    horizon = store()
    (sddp, _), program = trained(horizon), Program(horizon.stage)

    def solve(t, scenarios, levels):
        steps = []
        for scenario, level in zip(scenarios, levels, strict=True):
            program.set(horizon.inputs[scenario, t], level, 0.0)
            steps += program.solve(extension=lambda a: with_cuts(a, horizon.stage.after[:1], sddp.cuts[t + 1], 1.0))
        return Outcomes(None, np.array([s.cost for s in steps]), None, np.array([s.levels for s in steps]), None)

    assert expected_cost(horizon, solve) == pytest.approx(optimum, rel=0.01)


def test_with_risk_it_gives_the_nested_value_of_the_whole_tree():
    _, values = trained(hydro(), risk={"alpha": 0.5, "weight": 0.4})
    assert values[-1] == pytest.approx(nested_cvar_of_the_whole_hydro_tree(0.5, 0.4), rel=1e-6)


def test_it_trains_where_the_planes_make_raising_a_daily_peak_free():
    path = Path(__file__).parents[2] / "compatibility/release-0.1.0/sites/shop.toml"
    controller = controller_of(site := load_site(path), "cuts", passes=4)
    controller.prepare_now(site.calendar.midnight(date(2025, 1, 15)))
    bounds = [point.cost for point in controller.policy.slopes.curve]
    assert len(bounds) == 4 and bounds == sorted(bounds)
