"""The loop on the grid's meter alone."""

import numpy as np
import pytest

from controller.forecasting.history import Layer
from tests.controller.core.seconds import Rig, controller_of, shop
from tests.sites import days, powers, renewable
from twin.messaging.messages import Mode, Readings


@pytest.fixture(scope="module")
def site():
    return shop()


@pytest.mark.parametrize(
    ("meter_delay", "battery_delay", "lag"), [(0, 0, 0), (2, 0, 3), (2, 0, 0), (4, 0, 0), (0, 3, 0), (1, 4, 2)]
)
def test_a_step_settles_without_ringing_whichever_reading_is_late(site, meter_delay, battery_delay, lag):
    rig = Rig(controller_of(site), meter_delay, battery_delay, lag, noise=0.01)
    rig.run(25, 10)
    meter = rig.run(45, 40)
    # 5 % of the step. A lag of 3 s alone needs 9 s for that.
    assert np.abs(meter[15:]).max() < 1.5
    assert meter.min() > -1.5
    assert {answer.mode for answer in rig.answers} == {Mode.OPTIMAL}


def test_noise_seldom_moves_the_setpoint(site):
    rig = Rig(controller_of(site), 2, 0, 3, noise=0.01)
    rig.run(140, 40)
    assert np.count_nonzero(np.diff([answer.values["battery.power_kw"] for answer in rig.answers[40:]])) <= 5


def test_the_meter_is_believed_where_a_measured_load_leaves_something_out(site):
    assert Rig(controller_of(site)).run(20, 30, demand=18)[-1] == pytest.approx(0, abs=0.3)


def test_the_history_gets_the_mean_of_the_load_that_was_worked_out():
    controller = controller_of(shop({"correct_every": "5min"}))
    step = days(controller.site).start
    for third, load_kw in enumerate([10, 40, 70, 0]):
        readings = {"grid.power_kw": load_kw - 5, "battery.power_kw": 5, "battery.energy_kwh": 300}
        controller.step(Readings(controller.site.calendar.start(step) + 300 * third, readings))
    assert controller.history.value(Layer.ACTUAL, "demand", step) == pytest.approx(40)


def test_pv_needs_only_its_own_power():
    controller = controller_of(shop(more={"pv": renewable("sun", rated_kw=30)}, series={"sun": powers([0])}))
    readings = {"grid.power_kw": 8, "pv.power_kw": 12, "battery.power_kw": 0, "battery.energy_kwh": 300}
    answer = controller.step(Readings(controller.site.calendar.start(days(controller.site).start), readings))
    assert controller.last.observation.inferred == pytest.approx({"sun": 12, "demand": 20})
    assert (answer.mode, answer.values) == (
        Mode.OPTIMAL,
        {"works.shed_kw": 0, "battery.power_kw": 8, "pv.power_kw": 30},
    )
