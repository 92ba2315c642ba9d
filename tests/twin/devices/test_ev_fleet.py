import pickle

import numpy as np
import pytest
from pydantic import ValidationError

from tests.sites import ask, controller_of, days, grid, powers, run, site_of
from tests.twin.devices.fleets import logged, priced
from twin.base.schema import Conditions
from twin.messaging.messages import Mode

CHEAP_NOON = [0.3] * 11 + [0.1] * 3 + [0.4] * 10
THREE_CARS = [(8, 17, 20), (9.5, 15, 10), (19, 20, 70)]
POLICIES = ["myopic", "mpc", "slopes", "hindsight"]


def office(price=CHEAP_NOON, interval="1h", **keys):
    """60 kWh arrive from 8:00 to 10:00, and all must be delivered by 17:00."""
    series = {
        "price": {"unit": "EUR/kWh", "known": "ahead", "profile": price},
        "wanted": powers([0] * 8 + [30] * 2 + [0] * 14),
        "open": {"unit": "1", "profile": [0] * 8 + [1] * 8 + [0] * 8},
    }
    fleet = {"type": "ev_fleet", "max_kw": 30, "power": "wanted", "deferrable_kwh": 60, "deferrable": "open"} | keys
    return site_of({"grid": grid("price"), "cars": fleet}, series, interval=interval)


@pytest.mark.parametrize("policy", ["mpc", "slopes", "hindsight"])
def test_series_bound_the_cumulative_energy_and_the_power(policy):
    site = office(min_power=5, max_power=15)
    result = run(site, policy, days(site)[8:17])
    assert result["cars.power_kw"][:2].min() >= 5 - 1e-6
    assert result["cars.power_kw"][3:6] == pytest.approx(15)
    assert result["cars.deferred_kwh"][-1] == pytest.approx(0, abs=1e-6)
    assert result.score == pytest.approx(45 * 0.1 + 15 * 0.3, rel=0.01)


def test_what_the_power_limit_leaves_at_the_deadline_is_shed_and_paid_for():
    result = run(office(), "myopic")
    assert [result["cars.power_kw"][16], result["cars.shed_kw"][16]] == pytest.approx([30, 30])
    assert result.score == pytest.approx(30 * 0.4 + 30 * 20 * 0.4)


def test_shedding_is_chosen_where_it_is_cheaper_than_energy():
    result = run(office(shed_cost=0.2, max_power=10), "hindsight")
    assert result["cars.shed_kw"].sum() == pytest.approx(30)
    assert result.score == pytest.approx(30 * 0.1 + 30 * 0.2)


def test_unmanaged_it_charges_on_arrival():
    result = run(office(managed=False), "slopes")
    assert result["cars.power_kw"].tolist() == [0] * 8 + [30] * 2 + [0] * 14


@pytest.mark.parametrize("policy", POLICIES)
def test_a_logs_cars_are_filled_and_the_one_that_cannot_be_is_priced(tmp_path, policy):
    last_week = [(comes - 168, goes - 168, kwh) for comes, goes, kwh in THREE_CARS]
    site = priced(logged(tmp_path, last_week + THREE_CARS, shed_cost=5), CHEAP_NOON)
    result = run(site, policy, days(site)[8:20])
    assert result.modes == {Mode.OPTIMAL}
    assert result["cars.power_kw"].sum() == pytest.approx(40, abs=1e-4)
    assert [result["cars.shed_kw"].sum(), result["cars.short_cars"].sum()] == pytest.approx([60, 1])
    # Car by car the first two cost 3 at best, 9 on arrival, and 12 at the last moment.
    first_two = result.score - 10 * 0.4 - 60 * 5
    assert first_two == pytest.approx(12) if policy == "myopic" else 3 <= first_two < 4
    if policy == "hindsight":
        planned = sum(step.cost for step in result.controller.policy._plan.values())
        assert result.score == pytest.approx(planned, abs=1e-4)


def test_slopes_that_expected_no_cars_still_beat_charging_on_arrival(tmp_path):
    assert run(priced(logged(tmp_path, THREE_CARS[:2]), CHEAP_NOON), "slopes").score < 30 * 0.3


@pytest.mark.parametrize("policy", ["mpc", "slopes"])
@pytest.mark.parametrize("has_series", [True, False])
def test_no_decision_depends_on_a_car_that_has_not_arrived(tmp_path, policy, has_series):
    def setpoints(later):
        fleet = logged(tmp_path, [(-160, -150, 30), (8, 17, 40), *later], max_kw=12)
        site = priced(fleet, CHEAP_NOON) if has_series else site_of({"grid": grid(peak_charge=5), "cars": fleet})
        return [each.values for each in run(site, policy, days(site)[9:12]).setpoints]

    without, with_car = setpoints([]), setpoints([(10.01, 17, 60)])
    assert without[:2] == with_car[:2]
    assert without[2] != with_car[2]


def test_cars_to_come_are_the_mean_of_the_same_weekday_and_only_foresight_sees_todays(tmp_path):
    week = 7 * 24
    sessions = [(10 - 2 * week, 12 - 2 * week, 4), (10 - week, 12 - week, 8), (-14, -12, 9), (8, 9, 3), (10, 12, 1)]
    site = priced(logged(tmp_path, sessions), CHEAP_NOON)
    fleet, steps = site.devices["cars"].logged, np.array(days(site)[8:11])
    assert fleet.read(Conditions({}, steps)).demand_kw == pytest.approx([3, 0, 6])
    assert fleet.read(Conditions({}, steps, foresight=True)).demand_kw == pytest.approx([3, 0, 1])
    assert fleet.read(Conditions({}, int(steps[2]))).demand_kw == pytest.approx(1)


def test_the_last_week_of_an_old_log_stands_in_for_the_present(tmp_path):
    site = priced(logged(tmp_path, [(8 - 21 * 24, 11 - 21 * 24, 30)]), CHEAP_NOON)
    assert ask(controller_of(site, "myopic"), days(site)[9], {"price": 0.3}).values["cars.power_kw"] == 10


@pytest.mark.parametrize("level", [-3, 0, 5000])
@pytest.mark.parametrize("hour", [3, 9])
def test_any_reported_backlog_gets_a_decision(tmp_path, level, hour):
    for site in (office(), priced(logged(tmp_path, [(8, 17, 20)]), CHEAP_NOON)):
        answer = ask(controller_of(site, "mpc"), days(site)[hour], {"cars.deferred_kwh": level})
        assert answer.mode != Mode.FALLBACK


def test_short_intervals_are_trained_in_groups(tmp_path):
    site = priced(logged(tmp_path, [(-158, -156, 5), (10.5, 12, 5)]), CHEAP_NOON, interval="5min")
    result = run(site, "slopes", days(site)[128:144])
    assert result.modes == {Mode.OPTIMAL}
    assert result["cars.power_kw"][:4] == pytest.approx(0, abs=1e-6)
    assert result["cars.shed_kw"].sum() == 0


def test_a_site_with_a_log_can_go_to_a_worker_and_another_log_keeps_its_slopes(tmp_path):
    one, other = (priced(logged(tmp_path, [(8, 17, kwh)]), CHEAP_NOON) for kwh in (20, 30))
    assert pickle.loads(pickle.dumps(one)).devices["cars"].logged.sessions.energy.tolist() == [20]
    assert one.fingerprint == other.fingerprint


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({}, "from only one"),
        ({"power": 5, "log": "log.csv"}, "from only one"),
        ({"power": 5, "charger_kw": 11}, "needs 'log'"),
        ({"log": "log.csv", "min_power": 1}, "needs 'power'"),
        ({"power": 5, "initial_kwh": 41}, "above 'deferrable_kwh'"),
    ],
)
def test_bad_keys_are_refused(keys, problem):
    with pytest.raises(ValidationError, match=problem):
        site_of({"grid": grid(), "cars": {"type": "ev_fleet", "max_kw": 10} | keys})
