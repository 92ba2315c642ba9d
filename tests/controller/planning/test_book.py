import tomllib
from datetime import date

import numpy as np
import pytest

from controller.planning.planners import make_plan
from tests.controller.planning.sites import KEY, arbitrage, market, request_of
from tests.sites import archive_of, ask, battery, controller_of, days, load, powers, prices, run, site_of, stored
from twin.messaging.plan import Plan
from twin.sitefile import site_from_tables

HISTORY = 24 * 12


def metered(changed_from=None, prices_until=None):
    """A load whose errors persist. From the hour `changed_from` of the first day, all that happens is different."""
    series = {"price": stored(prices()), "load": stored(powers(forecast="forecast"))}
    markups = {"short_price": {"series": "price", "add": 0.03}, "long_price": {"series": "price", "add": -0.01}}
    site = site_of(
        {"grid": market() | markups | {"price": "price"}, "load": load("load"), "battery": battery()}, series
    )
    rng = np.random.default_rng(0)
    actual = 100 + 3 * np.convolve(rng.normal(size=HISTORY + 96), np.ones(12), "same")
    price = rng.uniform(0.05, 0.3, HISTORY + 96)
    if changed_from is not None:
        actual[HISTORY + changed_from :] += 30
        price[HISTORY + (changed_from + 33) // 24 * 24 :] *= 2  # the first day that is not yet published
    actuals = {"price": price[: prices_until and HISTORY + prices_until], "load": actual}
    return archive_of(site, days(site).start - HISTORY, actuals, {"load": np.full(len(actual), 100.0)})


def positions(archive):
    return run(archive, "myopic", days(archive.site, count=2))[KEY].reshape(2, 24)


def test_a_plan_rests_on_nothing_that_was_unknown_at_its_time():
    usual = positions(metered())
    assert (positions(metered(changed_from=15)) == usual).all()
    assert (positions(metered(changed_from=-9))[0] == usual[0]).all()
    assert (make_plan(request_of(metered(changed_from=-9))).values[KEY] == usual[0]).all()
    # What is known by 14:00 does count.
    assert (positions(metered(changed_from=12))[1] != usual[1]).any()


def test_tomorrow_is_planned_at_the_day_ahead_time_and_settled_as_planned():
    site = arbitrage(0.1)
    result = run(site, "slopes", days(site, count=2), samples=10)
    first = days(site).start
    assert [(plan.first - first, site.calendar.step_at(plan.made_at) - first) for plan in result.plans] == [
        (0, -10),
        (24, 14),
        (48, 38),
    ]
    assert (result[KEY] == np.concatenate([plan.values[KEY] for plan in result.plans[:2]])).all()
    strayed = result["grid.power_kw"] - result[KEY]
    assert result["imbalance_cost"] == pytest.approx(np.maximum(0.03 * strayed, -0.01 * strayed), abs=1e-9)
    assert result.modes == {"optimal"}


def test_a_start_in_the_afternoon_plans_what_is_left_of_today_and_tomorrow():
    site = arbitrage(0.1)
    controller, first = controller_of(site, "myopic"), days(site).start
    ask(controller, first + 17, {"load": 50, "battery.energy_kwh": 0})
    assert [plan.steps for plan in controller.new_plans()] == [
        range(first + 17, first + 24),
        range(first + 24, first + 48),
    ]


def test_a_position_that_stands_never_changes():
    site = arbitrage()
    controller, first = controller_of(site, "myopic"), days(site).start
    ask(controller, first, {"load": 50, "battery.energy_kwh": 0})
    book = controller.book
    before = book.positions(first + 1)
    assert book.commit(Plan(first, {KEY: np.full(30, 7.0)})).steps == range(first + 24, first + 30)
    ask(controller, first + 1, {"load": 50, "battery.energy_kwh": 0, KEY: 7})
    assert book.positions(first + 1) == before == {KEY: controller.last.observation.series[KEY]}


def test_late_prices_give_a_fallback_on_the_last_known_days():
    archive = metered(prices_until=24)
    controller, first = controller_of(archive, "myopic"), days(archive.site).start
    for step in (first, first + 14):
        ask(controller, step, {"load": 100, "battery.energy_kwh": 50})
    today, tomorrow = controller.new_plans()
    assert (today.fallback, tomorrow.fallback) == (None, "price came late, so earlier days stand in")
    assert tomorrow.values[KEY].mean() == pytest.approx(100, abs=15)


def test_schedule_keeps_to_the_plan_whatever_happens():
    site = arbitrage(0.2)
    result = run(site, "schedule", days(site, count=2))
    assert {plan.planner for plan in result.plans} == {"forecast"}
    planned = np.concatenate([plan.values["battery.power_kw"] for plan in result.plans[:2]])
    assert [each.values["battery.power_kw"] for each in result.setpoints] == pytest.approx(planned)
    assert result["imbalance_cost"].sum() > 1


@pytest.mark.parametrize(
    ("first", "ideal", "schedule"),
    [
        (date(2024, 3, 11), 22600.71, 24619.32),
        (date(2024, 7, 1), 10803.00, 11610.36),
        (date(2024, 11, 11), 33191.78, 35504.68),
    ],
)
def test_the_campus_agrees_with_a_separate_implementation(shared, first, ideal, schedule):
    path = shared / "sites/campus.toml"
    tables = tomllib.loads(path.read_text())
    tables["devices"]["grid"]["position"] = "planned"
    site = site_from_tables(tables, path)
    assert run(site, "hindsight", days(site, first, 14)).score == pytest.approx(ideal, abs=0.05)
    assert run(site, "schedule", days(site, first, 14)).score == pytest.approx(schedule, abs=0.1)
