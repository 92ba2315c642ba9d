"""The meter is the truth for the peak, at any rhythm of reporting."""

import pytest

from tests.controller.core.test_snapshot import Daemon
from tests.controller.daemon.conftest import HOUSE, MIDNIGHT
from twin.messaging.messages import Readings

QUARTER = 900
WORKS = (
    HOUSE.replace('"1h"', '"15min"')
    .replace("import_kw = 10,", "import_kw = 200, peak_charge = 15, initial_kw = 100,")
    .replace("profile = [2]", "profile = [80]")
)


def peak_at(daemon, seconds, load=80, **values):
    readings = Readings(MIDNIGHT + seconds, {"load": load, "battery.energy_kwh": 0} | values)
    return daemon.hear(readings).observation.levels["grid.peak_kw"]


def meter(daemon, seconds, kw):
    daemon.session.controller.ingest(Readings(MIDNIGHT + seconds, {"grid.power_kw": kw}))


@pytest.fixture
def daemon(tmp_path):
    made = Daemon(tmp_path, "myopic", WORKS)
    yield made
    made.session.journal.close()


@pytest.mark.parametrize(("first", "every"), [(5, 10), (0.4, 1), (300, 600), (37, 60), (60, 60), (900, 900)])
def test_a_mean_of_153_over_a_peak_of_100(daemon, first, every):
    assert peak_at(daemon, 0) == 100
    for count in range(int((QUARTER - first) // every) + 1):
        meter(daemon, first + count * every, 153)
    assert peak_at(daemon, QUARTER) == pytest.approx(153)


def test_the_mean_is_over_time_and_not_over_readings(daemon):
    peak_at(daemon, 0)
    for second in range(1, 301):
        meter(daemon, second, 199)
    meter(daemon, 20, 5)  # out of order
    meter(daemon, 895, 130)
    assert peak_at(daemon, QUARTER) == pytest.approx((199 + 2 * 130) / 3)


@pytest.mark.parametrize("planned", [80, 190])
@pytest.mark.parametrize("break_", ["reload", "restart"])
def test_a_reading_that_comes_after_the_decision_replaces_the_plan(daemon, planned, break_):
    peak_at(daemon, 0, planned)
    meter(daemon, 0, 80)
    assert peak_at(daemon, QUARTER) == max(planned, 100)
    meter(daemon, QUARTER + 3, 153)
    getattr(daemon, break_)()
    meter(daemon, 2 * QUARTER, 80)
    assert peak_at(daemon, 2 * QUARTER) == pytest.approx(153)


def test_a_meter_that_falls_silent_does_not_stretch_its_last_reading(daemon):
    peak_at(daemon, 0)
    for second in range(10, 100, 10):
        meter(daemon, second, 190)
    assert peak_at(daemon, QUARTER) == 100  # a tenth of the time at 190 and the rest as planned make 91


def test_one_false_reading_leaves_the_peak_and_an_operator_can_correct_it(daemon):
    peak_at(daemon, 0)
    assert peak_at(daemon, QUARTER, **{"grid.power_kw": 2000}) == 100
    assert [each.reason for each in daemon.rejections] == ["out_of_range"]
    assert peak_at(daemon, 2 * QUARTER, **{"grid.power_kw": 195}) == 195
    assert peak_at(daemon, 3 * QUARTER, **{"grid.peak_kw": 120}) == 120
    daemon.restart()
    assert peak_at(daemon, 4 * QUARTER, **{"grid.power_kw": 80}) == 120
