"""When the slopes policy trains, and which slopes it uses until it has."""

import pickle
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from controller.learning.slopes import Slopes
from tests.sites import (
    DAY,
    archive_of,
    ask,
    battery,
    controller_of,
    days,
    grid,
    load,
    powers,
    prices,
    run,
    site_of,
    stored,
)
from twin.messaging.messages import Forecast
from twin.site.archive import Archive

DEVICES = {"grid": grid("price"), "load": load(), "battery": battery(initial_kwh=0, wear_cost=0.001)}
SITE = site_of(DEVICES, {"price": prices([0.1, 0.3])})
MIDNIGHT = days(SITE).start
EMPTY = {"battery.energy_kwh": 0}


def revise(controller, step, hourly):
    history = controller.history
    history.revise(Forecast(history.site.calendar.start(step), 3600, {"price": np.array(hourly)}), step)


@pytest.mark.parametrize(
    ("options", "hours"), [({}, [0, 6, 12, 14, 20, 26]), ({"retrain_every": "9d"}, [0, 14]), ({"retrain": False}, [0])]
)
def test_it_trains_when_tomorrow_becomes_known_and_when_its_slopes_are_old(options, hours):
    site = site_of(DEVICES | {"load": load("load")}, {"price": prices([0.1, 0.3]), "load": stored(powers())})
    wandering = 50 + 10 * np.sin(np.arange(400) / 9)
    archive = archive_of(site, MIDNIGHT - 300, {"load": wandering})
    assert training_hours(controller_of(archive, "slopes", segments=2, samples=1, **options), {"load": 50}) == hours


def test_where_no_error_persists_only_new_prices_call_for_training():
    assert training_hours(controller_of(SITE, "slopes", segments=2, samples=1), {}) == [0, 14]


def training_hours(controller, values):
    trained = set()
    for step in range(MIDNIGHT, MIDNIGHT + 30):
        assert ask(controller, step, EMPTY | values).mode == "optimal"
        trained.add(SITE.calendar.step_at(controller.policy.slopes.trained_at) - MIDNIGHT)
    return sorted(trained)


def test_a_look_ahead_acts_on_a_price_that_its_slopes_never_saw():
    flat = site_of(DEVICES, {"price": prices()})
    orders = []
    for lookahead in (0, 2):
        controller = controller_of(flat, "slopes", retrain=False, lookahead=lookahead, segments=2, samples=2)
        revise(controller, MIDNIGHT, [0.1] * 24)
        ask(controller, MIDNIGHT, EMPTY)
        revise(controller, MIDNIGHT + 1, [0.1, 0.9, 0.9])
        orders.append(ask(controller, MIDNIGHT + 1, EMPTY).values["battery.power_kw"])
    assert orders == [0, -50]


def test_a_live_forecast_retrains_only_if_it_changes_what_may_be_seen():
    controller = controller_of(SITE, "slopes")
    assert ask(controller, MIDNIGHT, EMPTY).values["battery.power_kw"] == 0
    revise(controller, MIDNIGHT + 1, [0.1] * 11 + [0.3] * 12 + [9.0] * 24)
    assert controller.training_due(MIDNIGHT + 1) is None
    revise(controller, MIDNIGHT + 1, [0.1, 0.9])
    assert ask(controller, MIDNIGHT + 1, EMPTY).values["battery.power_kw"] == -50


def test_old_slopes_serve_while_training_runs_and_degrade_after_a_quarter_hour():
    site = site_of(DEVICES, {"price": prices([0.1, 0.3])}, interval="5min")
    controller, first = controller_of(site, "slopes"), days(site).start
    ask(controller, first, EMPTY)
    revise(controller, first + 1, [0.1, 0.9])
    controller, modes = controller, []
    for step in range(first + 1, first + 6):
        modes.append(controller.dispatcher.decide(controller.observe(site.calendar.start(step), EMPTY)).setpoints.mode)
    assert modes == ["optimal"] * 3 + ["degraded"] * 2
    assert ask(controller, first + 6, EMPTY).mode == "optimal"


@pytest.mark.parametrize("days_on", [5, -5])
def test_another_days_slopes_serve_by_time_of_day_and_say_so(days_on):
    slopes = run(SITE, "slopes", range(MIDNIGHT, MIDNIGHT + 1)).controller.policy.slopes
    controller = controller_of(SITE, "slopes", slopes)
    step = days(SITE, DAY + timedelta(days_on)).start + 11
    setpoints = controller.dispatcher.decide(
        controller.observe(SITE.calendar.start(step), EMPTY | {"price": 0.1})
    ).setpoints
    assert setpoints.values["battery.power_kw"] == -50
    assert "the slopes are out of date" in setpoints.notes
    assert controller.training_due(step) is not None


def test_before_any_training_it_decides_and_says_so():
    controller = controller_of(SITE, "slopes")
    setpoints = controller.dispatcher.decide(
        controller.observe(SITE.calendar.start(MIDNIGHT), EMPTY | {"price": 0.1})
    ).setpoints
    assert setpoints.mode == "degraded"
    assert "no slopes are trained yet" in setpoints.notes


CLOCK_DAYS = [date(2024, 1, 10), date(2024, 3, 31), DAY, date(2024, 10, 27)]


@pytest.mark.parametrize("trained_on", CLOCK_DAYS, ids=str)
@pytest.mark.parametrize("interval", ["15min", "5min"])
def test_saved_slopes_stay_on_the_local_hour(trained_on, interval):
    site = site_of(DEVICES, {"price": prices()}, interval=interval)

    def quarter(instant):
        clock = datetime.fromtimestamp(instant, ZoneInfo("Europe/Berlin"))
        return 4 * clock.hour + clock.minute // 15

    start = site.calendar.start(days(site, trained_on).start)
    labels = np.array([quarter(start + 900 * stage) for stage in range(188)], float).reshape(-1, 1, 1)
    slopes = Slopes(site.name, site.fingerprint, list(site.states), start, 900, labels, start, "")
    controller = controller_of(site, "slopes", slopes, retrain=False)
    function = controller.policy.value_function(controller.forecaster)
    for day in CLOCK_DAYS:
        steps = days(site, day)
        assert [function.slopes_after(step).item() for step in steps] == [
            quarter(site.calendar.start(s)) for s in steps
        ]


@pytest.mark.parametrize("first", [date(2024, 3, 30), date(2024, 10, 26)], ids=str)
def test_one_days_slopes_are_optimal_on_like_days_across_a_clock_change(first):
    site = site_of(DEVICES, {"price": prices([0.1] * 5 + [0.01] * 2 + [0.1] * 11 + [0.5] * 2 + [0.1] * 4)})
    slopes = run(site, "slopes", range(MIDNIGHT, MIDNIGHT + 1)).controller.policy.slopes
    result = run(site, "slopes", days(site, first, 3), slopes, retrain=False)
    assert result.controller.policy.slopes is slopes
    assert result.modes == {"optimal"}
    assert result.score == pytest.approx(run(site, "hindsight", days(site, first, 3)).score)


def test_a_training_gives_the_same_slopes_after_crossing_to_a_worker():
    site = site_of(DEVICES | {"load": load("x")}, {"price": prices([0.1, 0.3]), "x": powers([30], noise=0.3)})
    controller = controller_of(site, "slopes")
    ask(controller, MIDNIGHT, EMPTY)
    training = controller.training_due(MIDNIGHT + 14)
    assert_array_equal(pickle.loads(pickle.dumps(training)).run().values, training.run().values)


@pytest.mark.parametrize(("series", "lacking"), [(stored(powers()), True), (powers([30], noise=0.1), False)])
def test_training_on_the_forecast_alone_is_reported(series, lacking):
    site = site_of(DEVICES | {"load": load("x")}, {"price": prices([0.1, 0.3]), "x": series})
    controller = controller_of(Archive(site, site.calendar, {}, {}), "slopes")
    ask(controller, MIDNIGHT, EMPTY)
    assert controller.runner.without_history is lacking
