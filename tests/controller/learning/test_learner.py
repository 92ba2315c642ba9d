"""Every learner against the same known answers."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from controller.learning.forward import Batch, Spar
from controller.learning.monotone import overwritten
from controller.learning.risk import risk_weights
from controller.learning.slopes import Progress
from tests.controller.learning.stores import expected_cost, horizon_of, hydro, learned, staged, stock
from tests.sites import battery
from twin.site.policy_options import Risk, SlopesOptions


def cost_of(learner):
    sampler = learner.sampler
    return expected_cost(learner.horizon, lambda t, *at: sampler.outcomes(t, *at, learner.slopes[sampler.reach(t)]))


@pytest.mark.parametrize("name", ["sweep", "spar", "batch"])
@pytest.mark.parametrize(("store", "optimum"), [(hydro, 8.33333), (stock, -1.4711)])
def test_each_learner_comes_within_one_per_cent_of_a_published_optimum(name, store, optimum):
    assert optimum - 1e-4 <= cost_of(learned(store(), learner=name)) <= optimum + 0.01 * abs(optimum)


def test_looking_ahead_to_the_end_needs_no_slopes():
    stage, inputs = staged(battery(initial_kwh=0))
    horizon = horizon_of(stage, inputs([[0.1, 0.2, 0.5, 0.4]]))
    learner = learned(horizon, lookahead=3, segments=1, samples=1)
    assert cost_of(learner) == pytest.approx(100 * 0.1 + 100 * 0.2)


@pytest.mark.parametrize("name", ["spar", "batch"])
def test_learning_stops_by_itself_and_a_warm_start_begins_where_it_ended(name):
    cold = learned(stock(), learner=name)
    assert cold.curve[-1].passes < cold.passes
    unlearned, warm = (learned(stock(), start, learner=name, passes=1) for start in (None, cold.slopes))
    assert cost_of(warm) < 0.99 * -1.4711 < cost_of(unlearned)


def test_mcclains_step_follows_its_recursion():
    steps = [0.9]
    for _ in range(5):
        steps.append(steps[-1] / (1 + steps[-1] - 0.2))
    assert_allclose(Spar.step_sizes(Spar, np.arange(6)), steps)


def test_risk_weights_give_the_mean_of_the_worst_share():
    costs = np.array([1.0, 10, 4, 7, 3])
    assert risk_weights(costs, Risk(alpha=0.7, weight=1)) @ costs == pytest.approx((10 + 0.5 * 7) / 1.5)
    assert risk_weights(costs, Risk(alpha=0.6, weight=0.25)) @ costs == pytest.approx(0.75 * 5 + 0.25 * 8.5)


def nested_cvar_of_the_whole_hydro_tree(alpha, weight):
    """One linear program over all 39 nodes, with CVaR in Rockafellar and Uryasev's form."""
    paths = [()]
    for path in paths:
        paths += [(*path, inflow) for inflow in (0, 50, 100) if len(path) < 3]
    names = [(path, name) for path in paths for name in ("level", "bought", "value", "var", "excess")]

    def row(terms):
        return [terms.get(name, 0) for name in names]

    rows, limits = [], []
    for path in paths:
        value = {(path, "value"): -1}
        if path:
            rows.append(row({(path, "level"): 1, (path[:-1], "level"): -1, (path, "bought"): -1}))
            rows.append(row({(path, "value"): 1, (path[:-1], "var"): -1, (path, "excess"): -1}))
            limits += [path[-1] - 150, 0]
            value[path, "bought"] = 0.05 * len(path)
        for child in [(*path, inflow) for inflow in (0, 50, 100) if len(path) < 3]:
            value |= {(path, "var"): weight, (child, "value"): (1 - weight) / 3}
            value[child, "excess"] = weight / (1 - alpha) / 3
        rows.append(row(value))
        limits.append(0)
    bounds = [(0, 200 if name == "level" else None) for _, name in names]
    return linprog(row({((), "value"): 1}), rows, limits, bounds=bounds).fun


@pytest.mark.parametrize(("name", "within"), [("sweep", 1e-6), ("batch", 0.01)])
@pytest.mark.parametrize(("alpha", "weight"), [(0.5, 0.4), (2 / 3, 1.0)])
def test_nested_cvar_matches_the_whole_tree(name, within, alpha, weight):
    risk = Risk(alpha=alpha, weight=weight)
    learner = learned(hydro(), learner=name, risk=risk.model_dump(), batch=27)
    one_of_each = np.array([0, 13, 26])

    def value(t, level):
        outcomes = learner.sampler.outcomes(t, one_of_each, np.tile(level, (3, 1)), learner.slopes[t + 1])
        totals = outcomes.costs + [value(t + 1, after) if t < 2 else 0 for after in outcomes.levels]
        return risk_weights(totals, risk) @ totals

    exact = nested_cvar_of_the_whole_hydro_tree(alpha, weight)
    assert value(0, learner.horizon.start) == pytest.approx(exact, rel=within)


@pytest.mark.parametrize("name", ["sweep", "batch"])
def test_with_no_weight_on_risk_it_is_the_risk_neutral_policy(name):
    neutral, unweighted = (
        learned(hydro(), learner=name, passes=3, risk=r) for r in (None, {"alpha": 0.9, "weight": 0})
    )
    assert (neutral.slopes == unweighted.slopes).all()


def test_eq_53_overwrites_the_slopes_that_a_new_one_puts_out_of_order():
    slopes = np.array([-5.0, -2, -1, -3, 4, 2, 3, 6])
    assert overwritten(slopes, np.isin(np.arange(8), [3, 4])).tolist() == [-5, -3, -3, -3, 4, 4, 4, 6]
    assert overwritten(slopes, np.isin(np.arange(8), [4, 5])).tolist()[4:] == [3, 3, 3, 6]  # the two new ones disagree


@pytest.mark.parametrize("name", ["spar", "batch"])
def test_the_papers_own_projection_and_start_reach_the_published_optimum_too(name):
    keys = {"learner": name, "projection": "overwrite", "initial_slopes": {"first": 0, "step": 0.1}}
    assert cost_of(learned(hydro(), **keys)) == pytest.approx(8.33333, rel=0.01)


def test_learning_starts_from_the_stated_slopes():
    options = SlopesOptions(type="slopes", learner="spar", segments=3, initial_slopes={"first": -1, "step": 0.5})
    assert Spar(hydro(), options, 0).slopes[:, 0].tolist() == [[-1, -0.5, 0]] * 3 + [[0, 0, 0]]


def test_a_batch_is_not_cut_to_the_scenarios_and_each_sample_has_its_own_trajectory():
    learner = learned(hydro(), learner="batch", batch=100, passes=1)
    assert learner.sampler.solves == 3 * 100
    assert np.count_nonzero(learner._visits[1]) > 5


def test_the_curve_gives_the_value_at_risk_and_the_nested_measure():
    # With no use for the store, each of two hours costs 5 or 15, independently. At weight 0.5 each counts as 12.5.
    stage, inputs = staged(battery(initial_kwh=0, charge_kw=0))
    horizon = horizon_of(stage, inputs(list(product([0.1, 0.3], repeat=2))))
    averse = learned(horizon, learner="batch", passes=4, risk={"alpha": 0.5, "weight": 0.5}).curve[-1]
    assert (*averse[2:], averse.objective) == pytest.approx((20, 30, 25, 25))
    assert learned(horizon, learner="batch", passes=4).curve[-1].objective == pytest.approx(20)


@pytest.mark.parametrize(("gain", "passes"), [(0, 11), (1, 30)])
def test_an_averse_learner_stops_when_the_risk_measure_settles_whatever_the_mean_does(gain, passes):
    class Scripted(Batch):
        judged_every = 1

        def _progress(self, passes):
            return Progress(passes, 0, 100 - (1 - gain) * passes, risk_adjusted=200 - gain * passes)

    options = SlopesOptions(type="slopes", learner="batch", batch=1, passes=30, risk={"alpha": 0.5, "weight": 0.5})
    assert Scripted(hydro(), options, 0).learn()[-1].passes == passes


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"projection": "overwrite"}, "a sweep"),
        ({"initial_slopes": {}}, "a sweep"),
        ({"horizon": "12h"}, "time of day"),
    ],
)
def test_options_that_cannot_apply_are_refused(keys, problem):
    with pytest.raises(ValueError, match=problem):
        SlopesOptions.model_validate({"type": "slopes"} | keys)
