import json

import pytest

from tests.controller.daemon.conftest import HOUSE
from twin.base.errors import InputError
from twin.messaging.mapping import SignalMapping
from twin.sitefile import parse_site

WALLBOX = """
[devices.car]
type = "ev"
carrier = "power"
capacity_kwh = 60
arrival_kwh = 10
target_kwh = 50
arrival = "18:00"
departure = "07:00"
charge_kw = {most}
min_kw = {least}

[outputs.car.power_kw]
topic = "wallbox/current"
unit = "A"
volts = 230
phases = 3
decimals = {decimals}
"""
MODE_AND_POWER = """
[[outputs.battery.power_kw]]
topic = "inverter/mode"
words = { positive = "discharge", negative = "charge", zero = "idle" }

[[outputs.battery.power_kw]]
topic = "inverter/power"
unit = "W"
unsigned = true
decimals = 0
"""


def sent(tables, key, kw):
    return [(message.topic, message.payload) for message in SignalMapping(parse_site(HOUSE + tables)).write({key: kw})]


@pytest.mark.parametrize(
    ("least", "most", "decimals", "kw", "amperes"),
    [
        (4.14, 11.04, 0, 0, "0"),
        (4.14, 11.04, 0, 4.14, "6"),  # 6 A x 3 x 230 V
        (4.14, 11.04, 0, 4.1399999, "6"),
        (4.14, 11.04, 0, 11.04, "16"),
        (4.14, 11.04, 0, 6.8, "9"),  # 10 A would be 6.9 kW
        (4.14, 11.04, 1, 6.8, "9.8"),
        (4.14, 11, 0, 11, "15"),
        (4.1, 11, 0, 4.1, "6"),  # 5 A would be 3.45 kW
        (4.2, 4.5, 0, 4.2, "6"),  # no step lies between the two, and the limit wins
    ],
)
def test_a_current_is_rounded_down_but_not_under_the_minimum(least, most, decimals, kw, amperes):
    tables = WALLBOX.format(least=least, most=most, decimals=decimals)
    assert sent(tables, "car.power_kw", kw) == [("wallbox/current", amperes)]


@pytest.mark.parametrize(
    ("kw", "word", "watts"), [(2.5, "discharge", "2500"), (-1, "charge", "1000"), (-1e-9, "idle", "0")]
)
def test_a_mode_word_goes_out_before_its_unsigned_power(kw, word, watts):
    assert sent(MODE_AND_POWER, "battery.power_kw", kw) == [("inverter/mode", word), ("inverter/power", watts)]


def test_a_mode_and_a_current_for_each_direction_in_one_object():
    tables = """[outputs]
    "battery.power_kw" = [
        { topic = "plc", path = "mode", words = { positive = 2, negative = "in", zero = false } },
        { topic = "plc", path = "in", only = "negative", unit = "A", volts = 48, phases = 1, decimals = 0 },
        { topic = "plc", path = "out", only = "positive" },
    ]"""
    objects = [json.loads(sent(tables, "battery.power_kw", kw)[0][1]) for kw in (-1, 2)]
    assert objects == [{"mode": "in", "in": 20, "out": 0}, {"mode": 2, "in": 0, "out": 2}]


def test_a_signal_in_amperes():
    site = parse_site(HOUSE + '[signals.grid.power_kw]\ntopic = "t"\nunit = "A"\nvolts = 230\nphases = 3')
    assert SignalMapping(site).read("t", b"6")[0].value == pytest.approx(4.14)


@pytest.mark.parametrize(
    ("key", "settings", "message"),
    [
        ("outputs.battery.power_kw", 'unit = "A"\nvolts = 230', "power_kw.phases: a current needs this key"),
        ("outputs.battery.power_kw", "volts = 230", "volts: this key is only for a current"),
        ("signals.price", 'unit = "A"\nvolts = 230\nphases = 1', "price is not a power"),
        ("outputs.battery.power_kw", 'words = { positive = "a", zero = "b" }', "Add 'negative'"),
        ("outputs.battery.power_kw", "words = { positive = 1.5, negative = 1, zero = 0 }", "is not a mode"),
        ("outputs.battery.power_kw", "unsigned = true\ninvert = true", "invert: it cannot go with 'unsigned'"),
        ("outputs.lights.shed_kw", 'only = "negative"', "never negative"),
        ("[outputs.lights.shed_kw]", '[[outputs.lights.shed_kw]]\ntopic = "t"', "the same place"),
    ],
)
def test_an_output_that_cannot_work_is_refused(key, settings, message):
    with pytest.raises(InputError, match=message):
        parse_site(f'{HOUSE}[{key}]\ntopic = "t"\n{settings}')
