from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT, decide_at
from tests.controller.daemon.test_journal import resumed
from tests.sites import DAY, ask, battery, controller_of, days, grid, heater, load, powers, prices, run, site_of
from twin.base.schema import Conditions
from twin.lp.layout import ROOT
from twin.lp.program import Program
from twin.lp.stage import compile_stage

POLICIES = ["myopic", "mpc", "slopes", "hindsight"]
EVENING = [100] * 17 + [200] * 2 + [100] * 5
LAST_OF_JUNE = date(2024, 6, 30)


def peak_site(devices=None, top=None, **keys):
    meter = grid(**{"import_kw": 400, "peak_charge": 15} | keys)
    series = {"demand": powers(EVENING), "price": prices([0.1, 0.3])}
    return site_of({"grid": meter, "load": load("demand")} | (devices or {}), series, **top or {})


@pytest.mark.parametrize(
    ("keys", "paid_kw"),
    [
        ({}, 200 + 200),
        ({"peak_period": "day"}, 3 * 200),
        ({"peak_period": "year"}, 200),
        ({"peak_free_kw": 150}, 50 + 50),
        ({"initial_kw": 250}, 0 + 200),
    ],
)
def test_the_bills_add_up_to_the_charge_on_each_periods_peak(keys, paid_kw):
    site = peak_site(price=0, **keys)
    result = run(site, "myopic", days(site, LAST_OF_JUNE, 3))
    assert result["cost"].sum() == result["grid.peak_cost"].sum() == pytest.approx(15 * paid_kw)
    assert result["grid.peak_kw"][-1] == 200


def test_hindsight_costs_in_the_plant_what_it_planned_over_a_reset():
    site = peak_site({"battery": battery()}, price="price", initial_kw=120)
    result = run(site, "hindsight", days(site, LAST_OF_JUNE, 2))
    planned = sum(step.cost for step in result.controller.policy._plan.values())
    assert result["cost"].sum() == pytest.approx(planned)
    assert result["grid.peak_cost"].sum() == pytest.approx(15 * (30 + 150))


@pytest.mark.parametrize("policy", POLICIES)
def test_no_load_is_shed_to_dodge_the_charge(policy):
    heat = {"heater": heater(efficiency=0.5), "warmth": load(20, carrier="heat")}
    site = peak_site(heat, peak_charge=150, peak_period="year")
    result = run(site, policy, days(site)[15:19])
    assert result["load.shed_kw"].max() == result["warmth.shed_kw"].max() == 0
    assert result["grid.peak_kw"][-1] == pytest.approx(240)


def test_load_is_still_shed_where_supply_runs_out():
    result = run(peak_site(import_kw=180), "myopic")
    assert result["load.shed_kw"].sum() == pytest.approx(2 * 20)
    assert result["violations"].sum() == run(peak_site(import_kw=180, peak_charge=0), "myopic")["violations"].sum()


@pytest.mark.parametrize("policy", ["mpc", "slopes"])
def test_a_battery_shaves_the_peak(policy):
    """Its 100 kWh take 50 kW off each of the two hours."""
    site = peak_site({"battery": battery()}, price="price")
    result = run(site, policy, days(site)[12:20])
    assert result["grid.peak_kw"][-1] == pytest.approx(150, abs=10)


@pytest.mark.parametrize(("period", "peak_kw"), [("day", 100), ("month", 200)])
def test_shaving_is_weighed_against_all_the_days_on_which_it_recurs(period, peak_kw):
    """A kW from the engine costs 2 more a day: less than a day's charge of 15, and more than a month's."""
    engine = {"type": "grid", "carrier": "electricity", "import_kw": 100, "price": 1.1}
    site = peak_site({"engine": engine}, peak_period=period)
    assert run(site, "mpc", days(site, date(2024, 6, 1))[16:19])["grid.peak_kw"][-1] == pytest.approx(peak_kw)


def peak_seen(controller, step, **values):
    setpoints = ask(controller, step, {"demand": 100} | {key.replace("_", ".", 1): v for key, v in values.items()})
    assert setpoints.mode == "optimal"
    return controller.last.observation.levels["grid.peak_kw"]


def test_an_unreported_peak_follows_the_meter_or_else_the_plan():
    site = peak_site()
    controller, step = controller_of(site, "myopic"), site.calendar.midnight(DAY)
    assert peak_seen(controller, step) == 0
    assert peak_seen(controller, step + 1, grid_power_kw=100) == 100
    assert peak_seen(controller, step + 2, grid_power_kw=130) == 130
    assert peak_seen(controller, step + 3, grid_power_kw=90) == 130
    assert peak_seen(controller, step + 4, grid_peak_kw=170) == 170


def test_a_period_that_began_during_an_outage_still_resets_the_peak():
    site = peak_site(initial_kw=300)
    controller, step = controller_of(site, "myopic"), site.calendar.midnight(LAST_OF_JUNE)
    assert [peak_seen(controller, step + hours) for hours in (0, 20, 30, 31)] == [300, 300, 0, 100]


def test_a_restarted_daemon_keeps_an_unreported_peak(tmp_path):
    text = HOUSE.replace('price = "price" }', 'price = "price", peak_charge = 15 }')
    for hour, demand in enumerate([2, 7, 2, 2]):
        session = resumed(tmp_path, text)
        observation = decide_at(session, MIDNIGHT + hour * HOUR, {"load": demand, "battery.energy_kwh": 0}).observation
        session.journal.close()
    assert observation.levels["grid.peak_kw"] == pytest.approx(7)


def test_a_correction_counts_what_the_meter_has_taken_so_far():
    """Three quarters of the hour at 120 kW and one at 200 make a mean of 140."""
    site = peak_site(price=0)
    stage, levels = compile_stage(site, 0.25), {"grid.peak_kw": 130.0}
    now = Conditions({"demand": 200.0}, site.calendar.midnight(DAY), levels, {}, 0.75, {"grid.power_kw": 120.0})
    program = Program(stage)
    program.set(stage.inputs(now), np.array([130.0]), 0.0)
    step = program.solve()[0]
    assert (step.levels[0], step.cost) == pytest.approx((140, 15 * 10))


def test_minutes_that_are_trained_as_one_stage_agree_on_the_reset():
    site = peak_site(top={"interval": "1min"})
    steps = site.calendar.midnight(date(2024, 7, 1)) + np.arange(-15, 30)
    stage = compile_stage(site, 0.25)
    inputs = stage.expected_inputs(Conditions({"demand": 100.0}, steps), steps.shape).reshape(3, 15, -1).mean(axis=1)
    program = Program(stage, [ROOT] * 3)
    program.set(inputs, np.full((3, 1), 300.0), 0.0)
    assert [step.levels[0] for step in program.solve(3)] == pytest.approx([300, 100, 300])


def test_a_peak_that_cannot_be_is_refused():
    with pytest.raises(ValidationError, match="no peak to charge for"):
        peak_site(peak_free_kw=400)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_peak_from_before_the_limit_was_lowered_stands_until_the_period_ends(policy):
    site = peak_site({"battery": battery(charge_kw=0, discharge_kw=0)}, import_kw=200, initial_kw=3000)
    result = run(site, policy, days(site, LAST_OF_JUNE, 2))
    assert (result["grid.peak_kw"][23], result["grid.peak_kw"][-1]) == (3000, 200)
    assert (result["grid.peak_cost"].sum(), result.modes) == (15 * 200, {"optimal"})


@pytest.mark.parametrize("policy", ["myopic", "mpc", "slopes"])
def test_a_peak_that_was_paid_survives_a_reload_that_lowers_the_limit(policy):
    devices = {"battery": battery()}
    old = controller_of(peak_site(devices, import_kw=4000), policy)
    step = old.site.calendar.midnight(LAST_OF_JUNE) + 22
    ask(old, step, {"demand": 100, "battery.energy_kwh": 50, "grid.peak_kw": 3000})
    new = controller_of(peak_site(devices, import_kw=200), policy)
    new.restore(old.snapshot())
    for hours in (1, 2):
        assert ask(new, step + hours, {"demand": 100, "battery.energy_kwh": 50}).mode == "optimal"
        assert new.last.observation.levels["grid.peak_kw"] == 3000
    assert new.last.expected["grid.peak_kw"] <= 200


def test_a_stage_finds_each_reset_in_whatever_order_it_is_asked():
    site = peak_site(price=0)
    stage, july = compile_stage(site, 1.0), days(site, LAST_OF_JUNE).stop
    august, place = july + 31 * 24, stage.input_names.index("grid.new_period")
    steps = [july + 5, july, july + 1, july - 1, july, august - 1, august, august + 1, july]
    rooms = [stage.inputs(Conditions({"demand": 100.0}, step, {"grid.peak_kw": 0.0}))[place] for step in steps]
    assert [room > 0 for room in rooms] == [step in (july, august) for step in steps]
