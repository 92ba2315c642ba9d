import numpy as np

from tests.sites import battery, grid, load, prices, site_of
from twin.base.schema import Conditions
from twin.lp.cost_to_go import cost_to_go
from twin.lp.layout import chain
from twin.lp.program import Program
from twin.lp.stage import compile_stage


def test_the_slopes_are_the_prices_that_more_or_less_energy_would_displace():
    site = site_of({"grid": grid("price"), "load": load(20), "battery": battery()}, {"price": prices()})
    stage, levels = compile_stage(site, 1.0), {"battery.energy_kwh": 40.0}
    conditions = Conditions({"price": np.array([0.4, 0.9, 0.5, 0.2])}, np.arange(4), levels)
    program = Program(stage, chain(4))
    program.set(stage.expected_inputs(conditions, (4,)), np.array([40.0]), 0.0)
    value = cost_to_go(*program.solve()[0].origin)
    # 40 kWh are kept for the two dear hours. With 25 less the dearest goes short, and with 25 more 5 are left over.
    np.testing.assert_allclose(value.breakpoints, [[30, 38.5, 40, 41.5, 50]])
    np.testing.assert_allclose(value.slopes, [[-0.9, -0.5, -0.5, -0.2, -0.2, 0.0]], atol=1e-9)
