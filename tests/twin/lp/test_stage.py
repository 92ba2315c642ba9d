import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from pyomo.contrib.appsi.solvers import Highs

from tests.sites import grid, prices, site_of
from tests.strategies import cases
from tests.twin.lp.programs import initial, linear_optimum, program_of
from twin.base.schema import Conditions
from twin.lp.build import build_model
from twin.lp.stage import _Compiler, compile_stage
from twin.modeling.block import Block


def pyomo_optimum(site, series, length, worth):
    """The cost per hour of a chain of the uncompiled models, through Pyomo's own interface to HiGHS."""
    whole, levels, hours = pyo.ConcreteModel(), initial(site), site.calendar.hours
    whole.joins = pyo.ConstraintList()
    costs, ends = [], list(levels.values())
    for step in range(length):
        model = build_model(site, hours)
        whole.add_component(f"interval{step}", model.pyomo)
        now = Conditions(
            {k: v[step] for k, v in series.items()}, step, levels, price_scale=site.price_scale.over(series)
        )
        for parameter, read in model.inputs:
            parameter.set_value(float(read(now)))
        carried = [*model.states.values(), *model.links]
        for (before, _), end in zip(carried, ends, strict=False):
            whole.joins.add(before == end)
        ends = [after for _, after in carried]
        model.pyomo.cost.deactivate()
        costs.append(model.pyomo.cost.expr)
    stored = sum(end - state.lower for end, state in zip(ends, site.states.values(), strict=False))
    whole.cost = pyo.Objective(expr=sum(costs) - worth * stored / hours)
    solver = Highs()
    solver.highs_options = {"threads": 1}
    return solver.solve(whole).best_feasible_objective


@given(cases())
def test_the_arrays_have_the_optimum_of_the_pyomo_model(case):
    archive, _, series = case.build()
    length = 1 + case.seed % 3
    series = {name: values[:length] for name, values in series.items()}
    compiled = linear_optimum(program_of(archive.site, length, series, slopes=-0.07))
    assert compiled == pytest.approx(pyomo_optimum(archive.site, series, length, 0.07), abs=1e-6)


def test_an_unknown_price_is_averaged_after_the_two_price_rule():
    market = grid(0.10, position=0, imbalance_price="imbalance", imbalance_rule="two-price")
    stage = compile_stage(site_of({"grid": market}, {"imbalance": prices(known="after")}), 1.0)
    outcomes = Conditions({"imbalance": np.array([[0.04], [0.16]])}, np.array([0]))
    costs = stage.cost.base + stage.expected_inputs(outcomes, (1,))[0] @ stage.cost.gain
    assert costs[stage.pairs[1]] == pytest.approx([0.03, 0.03])  # at the mean price, straying would be free


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda block, x, a, b: block.require(x * x <= 1), "not linear"),
        (lambda block, x, a, b: block.require(a * b * x <= 1), "not affine"),
        (lambda block, x, a, b: block.pay(x * x), "not linear"),
        (lambda block, x, a, b: block.pay(a * b * x), "not affine"),
        (lambda block, x, a, b: block.pay(a * a * x), "not affine"),
        (lambda block, x, a, b: block.pay((a * a - b * b) * x), "not affine"),
    ],
)
def test_a_device_that_cannot_be_compiled_is_refused(write, message):
    site = site_of({"grid": grid()})
    model = build_model(site, 1.0)
    block = Block(model, "new")
    write(block, block.variable("x", 0, 1), block.input("a", float), block.input("b", float))
    model.pyomo.cost.set_value(sum(map(sum, model.costs.values())))
    with pytest.raises(ValueError, match=message):
        _Compiler(site, model).stage()
