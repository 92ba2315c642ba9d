import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.controller.learning.stores import horizon_of, learned, staged
from tests.sites import battery


@pytest.mark.parametrize("hours", [1.0, 0.25])
def test_each_kwh_is_worth_the_dearest_hour_that_it_can_still_serve(hours):
    # It cannot charge, and each stage takes a quarter of its capacity.
    store = battery(capacity_kwh=200 * hours, initial_kwh=0, charge_kw=0, wear_cost=0.01)
    stage, inputs = staged(store, hours=hours)
    slopes = learned(horizon_of(stage, inputs([[0.2, 0.5, 0.3]])), segments=4, samples=8).slopes
    expected = [[0.49, 0.29, 0.19, 0], [0.49, 0.29, 0, 0], [0.29, 0, 0, 0], [0, 0, 0, 0]]
    assert_allclose(-slopes[:, 0], expected, atol=1e-9)


def test_risk_does_not_blur_slopes_that_have_more_segments_than_it_has_points():
    # On a sure day the risk measure is the mean, so each eighth of the store is worth just what it is without risk.
    stage, inputs = staged(battery(capacity_kwh=400, initial_kwh=0, charge_kw=0))
    horizon = horizon_of(stage, inputs([[0.2, 0.5, 0.3]] * 2))
    slopes = learned(horizon, segments=8, samples=8, risk={"alpha": 0.5, "weight": 0.5}).slopes
    assert_allclose(-slopes[0, 0], [0.5, 0.3, 0.2, 0, 0, 0, 0, 0], atol=1e-9)


def test_where_errors_persist_the_slopes_follow_the_present_one():
    # A third of the days each have no, some or ample inflow, all day. Only on dry ones does the store save anything.
    stage, inputs = staged(battery(capacity_kwh=20, initial_kwh=0, charge_kw=0))
    days = inputs(0.3, np.repeat([[0] * 3, [60] * 3, [80] * 3], 5, axis=0))
    learner = learned(horizon_of(stage, days), retrain=True, segments=2)
    assert_allclose(-learner.by_error_state.at(1, days[0, 0]), 0.3)
    assert_allclose(learner.by_error_state.at(1, days[-1, 0]), 0, atol=1e-9)
    assert_allclose(-learner.slopes[1], 0.1)
