"""A dishwasher, against optima that are worked out by hand."""

from datetime import date

import numpy as np
import pytest

from controller.core.cycle import Controller
from controller.policies import make_policy
from simulators.backtest.loop import close_loop
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from tests.simulators.plant.plants import drive, plant_of
from tests.sites import Run, ask, controller_of, days, grid, powers, prices, renewable, run, site_of
from twin.base.errors import InputError
from twin.site.archive import Archive

PRICE = [0.01, 0.3, 0.05, 0.4, 0.1, 0.15, 0.2, 0.3, 0.3, 0.01] + [0.3] * 14
"""The cheapest single hour of the window is no part of the cheapest run."""


def dishwasher(**keys):
    return {"type": "appliance", "profile_kw": [2, 1, 2], "window": {"start": "01:00", "end": "09:00"}} | keys


def site_with(interval="1h", **keys):
    return site_of({"grid": grid("price"), "dishes": dishwasher(**keys)}, {"price": prices(PRICE)}, interval=interval)


@pytest.mark.parametrize(
    ("policy", "start"),
    [("slopes", 4), ("mpc", 4), ("risk-mpc", 4), ("schedule", 4), ("hindsight", 4), ("myopic", 6), ("block", 6)],
)
def test_a_look_ahead_starts_it_at_the_cheapest_time_and_any_other_in_time(policy, start):
    """From 04:00 a run costs 0.2 + 0.3 + 0.2, and from the last chance at 06:00 it costs 0.4 + 0.6 + 0.3."""
    site = site_of(
        {"grid": grid("price"), "dishes": dishwasher(profile_kw=[2, 2, 1])},
        {"price": prices(PRICE)},
    )
    result = run(site, policy, days(site)[:10])
    assert result["dishes.power_kw"].tolist() == [0] * start + [2, 2, 1] + [0] * (7 - start)
    assert result.score == pytest.approx(0.70 if start == 4 else 1.30)
    assert result.modes == {"optimal"} and not result["violations"].any()


@pytest.mark.parametrize(
    ("policy", "options"),
    [("cuts", {}), ("slopes", {"lookahead": 0}), ("slopes", {"learner": "spar", "passes": 3}), ("situation", {})],
)
def test_any_other_policy_runs_it_once_and_unbroken(policy, options):
    site = site_of({"grid": grid("price"), "dishes": dishwasher(), "pv": renewable(1)}, {"price": prices(PRICE)})
    result = run(site, policy, days(site)[:10], **options)
    start = result["dishes.on"].argmax()
    assert 1 <= start <= 6 and result["dishes.power_kw"].tolist() == [0] * start + [2, 1, 2] + [0] * (7 - start)
    assert result.modes == {"optimal"} and not result["violations"].any()


def test_a_look_ahead_does_not_count_on_spreading_the_run_over_weak_sun():
    """Two hours of 1.5 kW leave 1 kWh to buy. The later sun would cover it all, but only in thin slices."""
    sun = powers([0, 1.5, 1.5, 0, 1, 1, 1, 1, 1] + [0] * 15, known="ahead")
    site = site_of({"grid": grid(0.3), "pv": renewable("sun"), "dishes": dishwasher(profile_kw=[2, 2])}, {"sun": sun})
    assert run(site, "mpc", days(site)[:9]).score == pytest.approx(0.3)


def test_it_runs_once_however_well_it_is_paid():
    site = site_of({"grid": grid(-1.0), "dishes": dishwasher(window={})})
    assert run(site, "myopic", days(site, count=2))["dishes.power_kw"].sum() == 10


def test_a_night_window_belongs_to_the_day_on_which_it_opens():
    site = site_with(window={"start": "22:00", "end": "02:00", "days": "tue"})
    result = run(site, "hindsight", days(site, count=3))
    assert np.flatnonzero(result["dishes.on"]).tolist() == [46, 47, 48]


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), [1, 2, 3]), (date(2024, 10, 27), [2, 3, 4])])
def test_a_clock_change_costs_no_run(day, hours):
    site = site_with(window={"start": "01:00", "end": "04:00"})
    result = run(site, "myopic", days(site, day))
    assert np.flatnonzero(result["dishes.on"]).tolist() == hours and not result["violations"].any()


@pytest.mark.parametrize("policy", ["myopic", "mpc"])
def test_corrections_leave_a_run_that_ends_inside_an_interval_alone(policy):
    site = site_with(duration="90min", window={"start": "01:00", "end": "02:30"})
    archive, options = Archive.load(site), site.policy(policy).model_copy(update={"correct_every": 900})
    result = Run(Controller(archive, make_policy(options, archive), correct_every=900), Record(site), [])
    close_loop(Plant(archive, days(site)[:4], 900), result, result.record)
    assert [each.values["dishes.on"] for each in result.setpoints] == [0] * 4 + [1] * 6 + [0] * 6
    assert result["dishes.power_kw"] == pytest.approx([0, 1.5, 1, 0]) and not result["violations"].any()


def test_with_no_telemetry_it_is_followed_by_the_clock_across_restarts():
    site, on = site_with(), []
    controller, first = controller_of(site, "myopic"), days(site).start
    for hour in [5, 6, 8, 9, 24 + 6, 48 + 6, 48 + 7]:
        snapshot, controller = controller.snapshot(), controller_of(site, "myopic")
        controller.restore(snapshot)
        on.append((ask(controller, first + hour, {}).values["dishes.on"], controller.last.expected["grid.power_kw"]))
    assert on == [(0, 0), (1, 2), (1, 2), (0, 0), (1, 2), (1, 2), (1, 1)]


@pytest.mark.parametrize("planner", ["forecast", "stochastic"])
def test_a_planner_buys_for_a_run_that_crosses_midnight(planner):
    market = grid("price", position="planned", short_price=1.0, long_price=0.0)
    dishes = dishwasher(profile_kw=[1, 2, 3, 4], window={"start": "22:00", "end": "02:00"})
    site = site_of({"grid": market, "dishes": dishes}, {"price": prices(PRICE)})
    result = run(site, "schedule", days(site, count=2)[20:28], planner=planner)
    assert result["grid.position_kw"] == pytest.approx([0, 0, 1, 2, 3, 4, 0, 0], abs=1e-6)
    assert result["dishes.power_kw"].tolist() == [0, 0, 1, 2, 3, 4, 0, 0]
    assert not any(plan.fallback for plan in result.plans)


def test_the_neural_planner_refuses_it():
    from controller.planning.neural.equipment import _check

    with pytest.raises(InputError, match=r"devices\.dishes.*cannot model the type 'appliance'"):
        _check(site_with())


def test_the_plant_finishes_a_run_whatever_it_is_told_and_counts_one_that_is_missed():
    plant = plant_of({"grid": grid(), "dishes": dishwasher()})
    settled = [drive(plant, dishes=on).values for on in [1, 0, 1, 0, 0, 1, 1]]
    assert [each["dishes.power_kw"] for each in settled] == [0, 0, 2, 1, 2, 0, 0]
    assert not any(each["violations"] for each in settled)
    plant = plant_of({"grid": grid(), "dishes": dishwasher()})
    assert [drive(plant, dishes=0).values["violations"] for _ in range(9)] == [0] * 6 + [1, 0, 0]
