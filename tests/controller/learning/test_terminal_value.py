import pytest
from numpy.testing import assert_allclose

from controller.learning.terminal_value import terminal_slopes
from tests.controller.learning.stores import staged
from tests.sites import battery, efficient


@pytest.mark.parametrize("hours", [1.0, 0.25])
@pytest.mark.parametrize(("least", "loss"), [(0, 0), (0, 0.02), (20, 0), (20, 0.02)])
def test_a_kwh_at_the_horizons_end_is_worth_its_use_at_the_median_price(least, loss, hours):
    stage, inputs = staged(battery(min_kwh=least, loss_per_hour=loss, wear_cost=0.01, **efficient(0.9)), hours=hours)
    worth = -terminal_slopes(stage, inputs([0.1, 3.0, 0.2]), 0)
    assert_allclose(worth, [[(1 - loss) ** hours * 0.9 * (0.2 - 0.01)]])
