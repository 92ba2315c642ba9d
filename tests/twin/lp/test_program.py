from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from tests.sites import battery, efficient, grid, heater, load, powers, prices, renewable, site_of
from tests.strategies import cases
from tests.twin.lp.programs import initial, linear_optimum, program_of, solved
from twin.base.schema import Conditions
from twin.lp.layout import ROOT, chain
from twin.lp.program import PreviousSetpoints, Program
from twin.lp.stage import compile_stage
from twin.modeling.solver import SolveError

SERIES = {"price": prices(), "demand": powers()}
HOUSE = site_of({"grid": grid("price"), "house": load("demand"), "battery": battery(**efficient(0.9))}, SERIES)
STAGE = compile_stage(HOUSE, 1.0)
SLOPES = np.array([[-0.30, -0.20, -0.10, -0.02]])


def inputs_at(price, demand=40.0):
    return STAGE.inputs(Conditions({"price": price, "demand": demand}, 0, initial(HOUSE)))


def test_a_chain_buys_cheaply_what_it_needs_later():
    answer = solved(HOUSE, 3, {"price": [0.1, 0.3, 0.3], "demand": [0, 36, 45]})
    # 81 kWh out take 90 from the store, so 40 more go in, for 44.4 from the grid.
    assert_allclose(answer["grid.power_kw"], [400 / 9, 0, 0], atol=1e-9)
    assert_allclose(answer["battery.energy_kwh"], [90, 50, 0], atol=1e-9)


@pytest.mark.parametrize(("price", "level"), [(0.01, 95), (0.05, 75), (0.15, 50), (0.25, 25), (0.5, 50 - 40 / 0.9)])
def test_a_store_moves_to_where_its_slope_meets_the_price(price, level):
    answer = solved(HOUSE, series={"price": [price], "demand": [40]}, slopes=SLOPES)
    assert answer["battery.energy_kwh"] == pytest.approx([level])


@pytest.mark.parametrize("interval", ["1h", "5min"])
def test_a_slope_is_money_per_kwh_at_any_interval(interval):
    site = site_of(
        {"grid": grid(0.2), "house": load(), "b": battery(initial_kwh=1, **efficient(0.9))}, interval=interval
    )
    assert program_of(site).relax().slopes == pytest.approx(-0.2 * 0.9)


def test_the_roots_of_a_batch_do_not_touch_each_other():
    program = Program(STAGE, [ROOT] * 3)
    program.set(np.array([inputs_at(0.1), inputs_at(0.3), inputs_at(0.3)]), np.array([[10.0], [10], [90]]), -0.01)
    assert_allclose(program.relax().slopes, [[-0.09], [-0.27], [-0.01]])


@given(cases(fewest_stores=1))
def test_slopes_lie_between_the_finite_differences_on_either_side(case):
    archive, steps, series = case.build()
    site, rng = archive.site, np.random.default_rng(case.seed)
    stage = compile_stage(site, site.calendar.hours)
    levels = {key: rng.uniform(state.lower + 0.1, state.upper - 0.1) for key, state in site.states.items()}
    inputs = stage.expected_inputs(Conditions(series, np.array(steps), levels), (len(steps),))
    terminal_value = np.sort(rng.uniform(-0.2, 0, (len(levels), 3)))
    program = Program(stage, chain(len(steps)), 3)

    def cost(shift):
        program.set(inputs, np.array(list(levels.values())) + shift, terminal_value)
        return linear_optimum(program) * stage.hours

    middle, slopes = cost(0.0), program.relax().slopes[0]
    for slope, shift in zip(slopes, 0.01 * np.eye(len(levels)), strict=True):
        assert (middle - cost(-shift)) / 0.01 - 1e-5 <= slope <= (cost(shift) - middle) / 0.01 + 1e-5


GOOD = {
    "inputs": inputs_at(0.05),
    "levels": np.array([50.0]),
    "slopes": SLOPES,
    "previous": PreviousSetpoints(np.zeros(2)),
}


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        ({"inputs": inputs_at(np.nan)}, 9),
        ({"inputs": inputs_at(0.1, demand=1e30)}, 9),
        ({"levels": np.array([np.inf])}, 9),
        ({"levels": np.array([1e6])}, 9),
        ({"slopes": SLOPES[:, ::-1]}, 9),
        ({"previous": PreviousSetpoints(np.full(2, np.nan))}, 9),
        ({"inputs": inputs_at(0.5)}, 0),
    ],
    ids=["no price", "huge load", "no level", "infeasible", "unbounded", "no previous setpoints", "out of time"],
)
def test_a_program_that_failed_answers_like_a_fresh_one(fault, seconds):
    warm = Program(STAGE, segments=4, tie_breaking=True)
    warm.set(**GOOD)
    (fresh,) = warm.solve()
    with pytest.raises(SolveError):
        warm.set(**GOOD | fault)
        warm.solve(seconds=seconds)
    warm.set(**GOOD)
    assert warm.relax().slopes == pytest.approx(-0.05 / 0.9, abs=1e-5)  # but for the weights that break ties
    assert_allclose(warm.solve()[0].reports, fresh.reports, atol=1e-9)


@given(cases())
def test_an_answer_with_previous_setpoints_does_not_depend_on_earlier_solves(case):
    archive, steps, series = case.build()
    site = archive.site
    stage, levels = compile_stage(site, site.calendar.hours), initial(site)
    warm, previous = Program(stage, tie_breaking=True), PreviousSetpoints(np.full(len(site.controls), 3.0))
    for inputs in stage.expected_inputs(Conditions(series, np.array(steps), levels), (len(steps),)):
        answers = []
        for program in (warm, Program(stage, tie_breaking=True)):
            program.set(inputs, np.array(list(levels.values())), -0.05, previous)
            answers.append(program.solve()[0].reports[stage.suppressed])
        assert_allclose(*answers, atol=1e-5)


def test_a_tie_keeps_the_last_setpoints_and_a_hold_outweighs_a_price():
    def outputs(cost, previous):
        devices = {"a": heater(), "b": heater(cost=cost), "grid": grid(), "room": load(60, carrier="heat")}
        answer = solved(site_of(devices), previous=previous)
        return [*answer["a.power_kw"], *answer["b.power_kw"]]

    last = PreviousSetpoints(np.array([15.0, 45.0, 0.0]))
    assert outputs(0.0, last) == pytest.approx([15, 45])
    assert outputs(0.001, last) == pytest.approx([60, 0])
    assert outputs(0.001, replace(last, held=np.array([False, True, False]))) == pytest.approx([15, 45])


def test_a_site_with_nothing_to_decide_is_solved():
    assert solved(site_of({"pv": renewable(5)}))["pv.power_kw"] == pytest.approx([0])


@pytest.mark.parametrize("error", [0.01, np.nan, np.inf])
def test_an_answer_that_breaks_a_constraint_is_refused(error):
    program = program_of(HOUSE, series={"price": [0.1], "demand": [70]})
    program.solve()
    answer = np.array(program.highs.getSolution().col_value)
    answer[STAGE.pairs[0, 0]] += error
    with pytest.raises(SolveError, match="breaks a limit"), np.errstate(invalid="ignore"):
        program.check(answer)
