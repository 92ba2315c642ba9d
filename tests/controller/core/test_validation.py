from math import isnan
from pathlib import Path

import pytest

from controller.core.validation import Validator
from controller.forecasting.history import History
from simulators.plant.plant import Plant
from tests.controller.daemon.conftest import HOUSE, MIDNIGHT
from tests.sites import days
from twin.messaging.messages import Readings
from twin.site.archive import Archive
from twin.sitefile import load_site, parse_site

CASES = Path(__file__).parents[3] / "twin/cases"


def screened(key, values, tables=""):
    """Each of a signal's readings, a minute apart, as it is believed or None, and the messages."""
    messages = []
    validator = Validator(History(parse_site(HOUSE + tables)), lambda rejection: messages.append(str(rejection)))
    results = [validator.accept(Readings(MIDNIGHT + 60 * at, {key: value}))[key] for at, value in enumerate(values)]
    return [None if isnan(value) else value for value in results], messages


@pytest.mark.parametrize(
    ("value", "tables", "cause"),
    [
        (2400, "", "W where kW is meant"),
        (2400, "[signals.load]\nmin = 0\nmax = 9", "1000 times smaller"),
        (-2.4, "[signals.load]\nmin = 0\nmax = 9", "sign the other way round"),
    ],
)
def test_an_implausible_value_is_rejected_with_its_likely_cause(value, tables, cause):
    values, (message,) = screened("load", [value, 2.4], tables)
    assert values == [None, 2.4]
    assert cause in message


def test_a_level_just_outside_its_band_is_believed_and_a_far_one_is_not():
    assert screened("battery.energy_kwh", [10.1, 5000, -0.1])[0] == [10.1, None, -0.1]


def test_a_level_of_zero_for_one_sample_is_a_dropout_but_three_are_real():
    values, messages = screened("battery.energy_kwh", [6, 0, 6, 0, 0, 0])
    assert values == [6, None, 6, None, None, 0]
    assert "drop out" in messages[0]
    assert screened("battery.energy_kwh", [0.1, 0])[0] == [0.1, 0]


def test_a_declared_rate_rejects_spikes_and_cannot_lock_out_good_values():
    tables = "[signals.load]\nmax_rate = 1"
    assert screened("load", [2, 9, 2.5], tables)[0] == [2, None, 2.5]
    assert screened("load", [50, 2, 2.1, 2.2, 2.3], tables)[0] == [50, None, None, 2.2, 2.3]


def test_a_doubted_zero_is_not_believed_just_because_time_has_passed():
    validator = Validator(History(parse_site(HOUSE)))
    readings = (Readings(MIDNIGHT + 3600 * hour, {"battery.energy_kwh": v}) for hour, v in enumerate([6, 0, 0, 0]))
    assert [isnan(validator.accept(each)["battery.energy_kwh"]) for each in readings] == [False, True, True, False]


def test_a_field_that_is_no_measurement_is_an_unknown_key():
    rejections = []
    validator = Validator(History(parse_site(HOUSE)), rejections.append)
    assert validator.accept(Readings(MIDNIGHT, {"grid.import_kw": 4, "grid.power_kw": 4})) == {"grid.power_kw": 4}
    assert [each.reason for each in rejections] == ["unknown_key"]


def test_a_meter_far_over_its_rating_needs_three_readings_and_an_impossible_one_is_never_believed():
    assert screened("grid.power_kw", [15, 30, 5, 30, 30, 30])[0] == [15, None, 5, None, None, 30]
    assert screened("grid.power_kw", [100] * 4)[0] == [None] * 4
    assert screened("grid.power_kw", [100], "[signals.grid.power_kw]\nmax = 150")[0] == [100]


@pytest.mark.thorough
@pytest.mark.parametrize("case", sorted(path.parent.name for path in CASES.glob("*/site.toml")))
def test_our_own_plant_sends_nothing_that_is_refused(case):
    archive, rejections = Archive.load(load_site(CASES / case / "site.toml")), []
    plant = Plant(archive, days(archive.site))
    validator = Validator(History(archive.site), rejections.append)
    for _ in range(2):
        validator.accept(plant.telemetry())
        plant.advance(None)
    assert rejections == []
