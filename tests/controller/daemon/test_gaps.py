from math import exp, isnan

import pytest

from controller.daemon.gauges import Gauges
from controller.daemon.metrics import Metrics
from controller.daemon.session import Session, Setup
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT, decide_at

# At a negative price the battery charges at its full 3 kW, so the twin predicts 3 kWh more each hour.
SITE = HOUSE.replace("[0.1, 0.4]", "[-0.1]").replace("capacity_kwh = 10", "capacity_kwh = 100")


@pytest.fixture
def watch(tmp_path):
    def run(levels, shadow=False):
        """The gap and the drift after the decisions at these hours."""
        (tmp_path / "site.toml").write_text(SITE)
        setup, metrics = Setup(tmp_path / "site.toml", "myopic", shadow=shadow), Metrics()
        session, gauges = Session(setup, setup.load(), lambda _: None), Gauges(metrics, setup)
        gauges.introduce(session)
        for hour, level in levels.items():
            measured = {"load": 2} | ({} if level is None else {"battery.energy_kwh": level})
            time = MIDNIGHT + int(hour * HOUR)
            gauges.show(session, decide_at(session, time, measured), measured)
        labels = {"device": "battery", "field": "energy_kwh"}
        return [metrics.registry.get_sample_value(f"dispatchd_state_{n}", labels) for n in ("gap", "drift_ratio")]

    return run


def test_an_error_of_the_model_builds_up(watch):
    assert watch({0: 10, 1: 12.5, 2: 15}) == pytest.approx([-0.5, -0.005 * (1 + exp(-1 / 24))])


def test_noise_cancels_in_the_drift(watch):
    gap, drift = watch({0: 10, 1: 15, 2: 16})
    assert gap == pytest.approx(-2)
    assert abs(drift) < 0.001


def test_a_correction_is_held_against_its_share_of_the_prediction(watch):
    assert watch({0: 10, 0.5: 11})[0] == pytest.approx(-0.5)


def test_a_prediction_is_carried_over_a_missing_reading(watch):
    assert watch({0: 10, 1: None, 2: 15})[0] == pytest.approx(-1)


@pytest.mark.parametrize("levels", [{0: None, 1: 60}, {0: 10, 5: 60}, {0: 10, 5: None, 6: 60}])
def test_a_guess_or_an_outage_makes_no_gap(watch, levels):
    gap, drift = watch(levels)
    assert isnan(gap)
    assert drift == 0


def test_a_shadow_daemon_has_no_gap(watch):
    assert all(map(isnan, watch({0: 10, 1: 10}, shadow=True)))
