"""The decision core: what stands in for a missing input, and what never gets published."""

from dataclasses import replace

import numpy as np
import pytest

from controller.core.cycle import Controller
from controller.policies.myopic import MyopicPolicy
from tests.sites import (
    CAUSAL,
    ask,
    battery,
    controller_of,
    days,
    efficient,
    grid,
    load,
    powers,
    prices,
    renewable,
    site_of,
)
from twin.site.archive import Archive

SITE = site_of(
    {"grid": grid("price"), "load": load("demand"), "battery": battery(safe_kw=-5, **efficient(0.8))},
    {"price": prices([0.3, 0.1]), "demand": powers([20])},
)
STEP = days(SITE).start
NOW = SITE.calendar.start(STEP)
READINGS = {"price": 0.3, "demand": 30, "battery.energy_kwh": 90}
SAFE = {"load.shed_kw": 0, "battery.power_kw": -5}


class Faulty(MyopicPolicy):
    def __init__(self, discharge):
        super().__init__()
        self.discharge = discharge

    def decide(self, problem):
        return replace(super().decide(problem), reports=np.array([0, self.discharge, 0]))


@pytest.mark.parametrize("discharge", [50.1, -51, np.nan, np.inf])
def test_an_answer_outside_a_limit_is_replaced_by_the_safe_setpoints(discharge):
    controller = Controller(Archive.load(SITE), Faulty(discharge))
    setpoints = controller.dispatcher.decide(controller.observe(NOW, READINGS)).setpoints
    assert (setpoints.mode, setpoints.values) == ("fallback", SAFE)
    assert "battery.power_kw" in setpoints.notes[0]


def test_rounding_beyond_a_limit_is_trimmed():
    controller = Controller(Archive.load(SITE), Faulty(50 + 1e-7))
    setpoints = controller.dispatcher.decide(controller.observe(NOW, READINGS)).setpoints
    assert (setpoints.mode, setpoints.values["battery.power_kw"]) == ("optimal", 50)


@pytest.mark.parametrize("policy", CAUSAL)
def test_after_a_failed_solve_the_answer_is_that_of_a_fresh_controller(policy):
    fresh = ask(controller_of(SITE, policy), STEP, READINGS)
    controller = controller_of(SITE, policy)
    ask(controller, STEP, READINGS)
    failed = controller.dispatcher.decide(controller.observe(NOW, READINGS | {"battery.energy_kwh": 1e30})).setpoints
    assert (failed.mode, failed.values) == ("fallback", SAFE)
    assert controller.dispatcher.decide(controller.observe(NOW, READINGS)).setpoints == fresh


def test_a_missing_level_is_estimated_and_a_missing_series_is_forecast():
    controller = controller_of(SITE, "myopic")
    assert ask(controller, STEP, READINGS).values["battery.power_kw"] == 30
    setpoints = ask(controller, STEP + 1, {})
    assert controller.last.observation.levels == pytest.approx({"battery.energy_kwh": 90 - 30 / 0.8})
    assert (setpoints.mode, setpoints.values["battery.power_kw"]) == ("degraded", 20)
    assert [note.split()[0] for note in setpoints.notes] == ["demand", "battery.energy_kwh"]
    assert ask(controller, STEP + 2, READINGS).mode == "optimal"


def test_setpoints_expire_at_the_end_of_their_interval():
    controller = Controller(Archive.load(SITE), MyopicPolicy())
    setpoints = controller.dispatcher.decide(controller.observe(NOW + 600, READINGS)).setpoints
    assert (setpoints.time, setpoints.valid_until) == (NOW + 600, NOW + 3600)


@pytest.mark.parametrize(("known", "limit"), [("now", 30), ("after", 80)])
def test_a_renewable_whose_output_is_not_yet_known_runs_free(known, limit):
    devices = {"grid": grid(), "load": load(), "pv": renewable("sun", rated_kw=80)}
    site = site_of(devices, {"sun": powers([30], known=known)})
    assert ask(controller_of(site, "myopic"), STEP, {"sun": 30}).values["pv.power_kw"] == limit
