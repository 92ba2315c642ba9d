import numpy as np
import pytest

from controller.learning.closed_form.curves import Curves
from controller.learning.closed_form.recursion import Recursion
from controller.learning.closed_form.reduction import StoreCosts


def test_the_published_cost_of_a_reservoir_over_three_stages():
    """SDDP.jl's tutorial: it holds 200 and starts full, 0, 50 or 100 flow in, and 150 are needed or bought."""
    inflows, prices = np.array([0.0, 50, 100])[None, :, None], np.array([50.0, 100, 150])[:, None, None]
    change = Curves.linear(0, 150, prices).merged(Curves.linear(-500, 0, 0.0))  # bought, or spilt
    change = change.merged(Curves.linear(inflows - 150, inflows - 150, 0.0))
    levels = np.linspace(0, 200, 5)
    recursion = Recursion(
        StoreCosts(1.0, change, Curves.linear(0, 200, 0.0)), np.full((3, 3), 1 / 3), levels, (3, 3, 1)
    )
    table = recursion.in_every_state(np.zeros((5, 1)))
    for stage in (2, 1, 0):
        table = recursion.before(stage, table)
    assert table[-1, 0] == pytest.approx([8333.33] * 3, abs=0.01)
