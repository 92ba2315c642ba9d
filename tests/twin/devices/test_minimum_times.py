"""An engine with four hours' minimum run and one of rest, against optima that are worked out by hand."""

from itertools import groupby, product

import numpy as np
import pytest

from controller.core.cycle import Controller
from controller.policies import make_policy
from simulators.plant.plant import Plant
from tests.simulators.plant.plants import plant_of
from tests.sites import CAUSAL, ask, controller_of, days, grid, load, prices, renewable, run, site_of
from tests.twin.devices.units import generator, market, played
from twin.lp.period import Period
from twin.messaging.messages import Mode, Readings, Setpoints
from twin.site.archive import Archive

TIMES = {"on_off": True, "min_on": "4h", "min_off": "1h"}


def engine(**keys):
    return generator(min_kw=40, cost={"power": 0.2}) | TIMES | keys


def site_with(profile, interval="1h", **keys):
    devices = {"grid": market(), "engine": engine(**keys), "pv": renewable(0)}
    return site_of(devices, {"price": prices(profile)}, interval=interval)


def stretches(on):
    """Each whole run or rest, as whether it is on and its length. The first rest and the last stretch are open."""
    found = [(bool(is_on), len(list(same))) for is_on, same in groupby(on)]
    return found[not found[0][0] : -1]


def order(plant, on):
    values = {"engine.on": on, "engine.power_kw": 50}
    return plant.advance(Setpoints(plant.time, plant.time + plant.seconds, Mode.OPTIMAL, values))


@pytest.mark.parametrize("policy", [*CAUSAL, "block", "schedule", "risk-mpc", "situation", "hindsight"])
def test_every_policy_keeps_the_run_and_modulates_in_it(policy):
    """The dear hour earns 100 x 0.8 = 80, and three more at the minimum load lose 40 x 0.1 each."""
    site = site_with([0.05, 1.0, 0.1, 0.1, 0.1] + [0.0] * 19)
    result = run(site, policy, days(site)[:7])
    assert result["engine.power_kw"] == pytest.approx([0, 100, 40, 40, 40, 0, 0], abs=1e-4)
    assert result.score == pytest.approx(-68, abs=1e-3) and not result["violations"].any()


@pytest.mark.parametrize(("policy", "options"), [("cuts", {}), ("slopes", {"lookahead": 0})])
def test_a_policy_of_one_stage_keeps_it_too(policy, options):
    site = site_with([0.05, 1.0, 0.1, 0.1, 0.1] + [0.0] * 19)
    result = run(site, policy, days(site)[:7], **options)
    assert stretches(result["engine.on"]) == [(True, 4)] and result["engine.power_kw"][1] == pytest.approx(100)


@pytest.mark.parametrize(("policy", "score"), [("myopic", 14), ("mpc", 0), ("slopes", 0), ("hindsight", 0)])
def test_a_look_ahead_makes_no_start_that_the_run_would_not_repay(policy, score):
    """One hour earns 100 x 0.1, and three lose 40 x 0.2 each."""
    site = site_with([0.0, 0.3] + [0.0] * 22)
    assert run(site, policy, days(site)[:6]).score == pytest.approx(score, abs=1e-3)


@pytest.mark.parametrize("interval", ["1h", "30min"])
def test_hindsight_is_the_best_of_all_patterns_that_keep_both_times(interval):
    price, hours = np.array([0.5, 0.1, 0.4, -0.4, 0.6, 0.3, -0.1, -0.3, 0.5, 0.0]), 1 if interval == "1h" else 0.5
    costs = hours * (0.2 - price) * np.where(price > 0.2, 100, 40)
    allowed = [
        on
        for on in product([0, 1], repeat=len(price))
        if all(length * hours >= (1.5 if is_on else 2) for is_on, length in stretches(on))
    ]
    result = played({"grid": market(), "engine": engine(min_on="90min", min_off="2h")}, interval=interval, price=price)
    assert tuple(result["engine.on"]) in allowed
    assert result.score == pytest.approx(min(np.array(allowed) @ costs))


def test_a_time_of_more_intervals_than_are_carried_is_kept_too(monkeypatch):
    monkeypatch.setattr("twin.devices.minimum_times.MOST_CARRIED", 2)
    result = played({"grid": market(), "engine": engine(min_on="7h")}, price=[9.0] + [0.1] * 8)
    assert result["engine.on"].tolist() == [1] * 7 + [0] * 2


def test_a_search_with_no_time_still_keeps_both():
    devices = {"engine": engine(min_off="3h", min_kw=100), "house": load("demand"), "grid": grid(0.5)}
    site = site_of(devices, {"demand": {"unit": "kW"}})
    period = Period(site, days(site)[:12], {"demand": np.array([100.0, 60, 100, 100, 100, 100, 0, 50] + [100] * 4)})
    on = [step.reports[period.stage.reported.index("engine.on")] for step in period.solve(0).steps]
    assert set(on) <= {0, 1} and all(length >= (4 if is_on else 3) for is_on, length in stretches(on))


@pytest.mark.parametrize("policy", ["myopic", "mpc", "hindsight"])
def test_a_trip_ends_the_run_and_the_rest_follows(policy):
    devices = {"grid": market(), "engine": engine(available="up", min_off="2h")}
    result = played(devices, policy, price=[1.0] * 5, up=[1, 0, 1, 1, 1])
    assert result["engine.on"].tolist() == [1, 0, 0, 1, 1] and not result["violations"].any()


def test_a_schedule_is_planned_again_after_a_trip():
    site = site_of(
        {"grid": market(), "engine": engine(available="up", min_off="2h")},
        {"price": prices([1.0] * 5 + [0.0] * 19), "up": {"unit": "1"}},
    )
    controller, first = controller_of(site, "schedule"), days(site).start
    on = [ask(controller, first + hour, {"up": float(hour != 1)}).values["engine.on"] for hour in range(8)]
    assert on == [1, 0, 0, 1, 1, 1, 1, 0]


@pytest.mark.parametrize("policy", ["myopic", "mpc"])
def test_a_start_in_mid_interval_counts_from_then_across_a_reload(policy):
    def fresh():
        site = site_of({"grid": market(), "engine": engine()}, {"price": {"unit": "EUR/kWh"}})
        archive, options = Archive.load(site), site.policy(policy).model_copy(update={"correct_every": 900})
        return Controller(archive, make_policy(options, archive), correct_every=900)

    controller, on = fresh(), []
    midnight = controller.site.calendar.start(days(controller.site).start)
    for quarter in range(24):
        if quarter == 7:
            snapshot, controller = controller.snapshot(), fresh()
            controller.restore(snapshot)
        price = 50.0 if quarter in (2, 20, 21, 22) else 0.0
        on.append(controller.step(Readings(midnight + 900 * quarter, {"price": price})).values["engine.on"])
    assert on == [0] * 2 + [1] * 16 + [0] * 4 + [1] * 2


@pytest.mark.parametrize(("was_on", "last_kw"), list(product([0, 0.4, 0.6, 1], [0, 100])))
def test_no_measured_state_leaves_it_without_a_decision(was_on, last_kw):
    site = site_with([0.1, 0.5] * 12, ramp_kw_per_hour=10)
    controller, time = controller_of(site, "mpc", lookahead=5), site.calendar.start(days(site).start)
    controller.catch_up(time)
    for run_left, rest_left in product([0, 1 / 3600, 4], [0, 1 / 3600, 1]):
        levels = {"was_on": was_on, "last_kw": last_kw, "run_left_h": run_left, "rest_left_h": rest_left}
        seen = controller.observe(time, {f"engine.{field}": level for field, level in levels.items()})
        setpoints = controller.dispatcher.decide(seen).setpoints
        assert setpoints.mode != "fallback", levels
        if was_on > 0.5 and run_left:
            assert setpoints.values["engine.on"] == 1
        if was_on < 0.5 and rest_left and not last_kw:
            assert setpoints.values["engine.on"] == 0


def test_the_plant_follows_its_setpoints_and_counts_each_breach():
    plant = plant_of({"grid": market(0.1), "engine": engine(min_on="2h", min_off="2h")})
    orders = [1, 0, 1, 1, 0, 0, 1]
    settled = [order(plant, on).values for on in orders]
    assert [each["engine.on"] for each in settled] == orders
    assert [each["violations"] for each in settled] == [0, 1, 1, 0, 0, 0, 0]


def test_a_unit_that_balances_does_not_start_itself_during_its_rest():
    site = site_of({"house": load(50), "engine": engine(balances=True, min_off="2h")})
    plant = Plant(Archive.load(site), days(site))
    plant.adopt({"engine.rest_left_h": 2})
    assert [order(plant, 0).values["engine.on"] for _ in range(3)] == [0, 0, 1]
