import numpy as np
import pytest

from twin.lp.futures import Grid, Surface


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_surface_goes_on_beyond_its_grid_at_its_steepest(order):
    grid = Grid((np.array([0.0, 2.0]), np.array([10.0, 11.0, 15.0])))
    costs = np.array([[9.0, 4.0, 8.0], [3.0, 0.0, 12.0]], order=order)
    # The slopes are -3, -2 and 2 along the first state, and -5, 1, -3 and 3 along the second.
    assert Surface.of(grid, costs).costs.tolist() == [9, 4, 8, 3, 0, 12, 2, 3, 3, 5]
