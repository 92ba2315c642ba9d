import json
from math import isnan

import pytest

from tests.controller.daemon.conftest import HOUSE, MIDNIGHT
from twin.base.errors import InputError
from twin.messaging.mapping import SignalMapping
from twin.messaging.messages import Forecast, Readings, Rejected
from twin.sitefile import parse_site


def topics(tables):
    return SignalMapping(parse_site(HOUSE.replace('"UTC"', '"Europe/Berlin"') + tables))


@pytest.mark.parametrize(
    ("key", "settings", "payload", "value"),
    [
        ("load", "", b" 2.4\r\n", 2.4),
        ("load", 'unit = "W"', b"2400", 2.4),
        ("load", 'path = "phases[1].w"\nunit = "W"', b'{"phases": [{}, {"w": "2400"}]}', 2.4),
        ("load", 'path = ["1.8.0"]', b'{"1.8.0": 2.4}', 2.4),
        ("price", 'unit = "EUR/MWh"', b"85", 0.085),
        ("battery.energy_kwh", 'unit = "%"', b"45", 4.5),
        ("battery.power_kw", 'unit = "W"\ninvert = true', b"1500", -1.5),
    ],
)
def test_a_payload_becomes_the_signals_own_unit_and_sign(key, settings, payload, value):
    (sample,) = topics(f'[signals."{key}"]\ntopic = "t"\n{settings}').read("t", payload)
    assert (sample.key, sample.value) == (key, pytest.approx(value))


@pytest.mark.parametrize("payload", [b"", b"NaN", b"null", b"unavailable", b"unknown", b"inf", b"\xff\xfe", b"2,4"])
def test_anything_but_a_number_is_missing(payload):
    assert isnan(topics('[signals.load]\ntopic = "t"').read("t", payload)[0].value)


def test_time_stamps_in_each_form():
    read = topics('[signals.load]\ntopic = "t"\npath = "v"\ntime_path = "at"').read
    for form in ("2025-01-15T00:00:00Z", "2025-01-15T01:00:00", MIDNIGHT, 1000 * MIDNIGHT, str(MIDNIGHT)):
        assert read("t", json.dumps({"v": 1, "at": form}).encode())[0].time == MIDNIGHT
    for form in ("yesterday", None, 0, 1e300, []):
        with pytest.raises(Rejected, match="time_path"):
            read("t", json.dumps({"v": 1, "at": form}).encode())


def test_outputs_that_share_a_topic_go_out_as_one_object():
    tables = """[outputs]
    "battery.power_kw" = { topic = "plc", path = "store.percent", unit = "%", invert = true, decimals = 1 }
    "lights.shed_kw" = { topic = "plc", path = "shed", unit = "W", decimals = 0 }"""
    (message,) = topics(tables).write({"battery.power_kw": -1, "lights.shed_kw": 0.25})
    assert message == ("plc", '{"store": {"percent": 33.3}, "shed": 250}', False)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('[signals.battery.energy]\ntopic = "t"', "Did you mean 'battery.energy_kwh'"),
        ('[signals.load]\ntopic = "a/+/b"', "signals.load.topic: 'a/\\+/b' is not one topic"),
        ('[signals.battery.energy_kwh]\ntopic = "t"\nunit = "kW"', "kW cannot be turned into kWh"),
        ("[signals.load]\ninvert = true", "needs a topic"),
        ('[outputs.grid.power_kw]\ntopic = "t"', "is not a setpoint"),
        ('[outputs.battery.power_kw]\ntopic = "t"\n[outputs.lights.shed_kw]\ntopic = "t"', "the same place"),
        ('[outputs.battery.power_kw]\ntopic = "t"\n[signals.load]\ntopic = "t"', "already uses this topic"),
    ],
)
def test_wrong_wiring_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        topics(tables)


def with_switch(tables, unit="1"):
    return SignalMapping(parse_site(HOUSE.replace("[devices]", f'works = {{ unit = "{unit}" }}\n[devices]') + tables))


@pytest.mark.parametrize(
    ("settings", "payload", "value"),
    [
        ("", b"on", 1),
        ("", b"off", 0),
        ("", b"true", 1),
        ("", b'"ON"', 1),
        ('unit = "%"', b"on", 1),
        ("invert = true", b"on", 0),
        ('path = "output"', b'{"output": false}', 0),
        ("words = { Charging = 1, tripped = 0 }", b"charging", 1),
        ("words = { Charging = 1, tripped = 0 }", b"TRIPPED", 0),
        ('words = { on = 0 }\npath = "fault"', b'{"fault": "On"}', 0),
        ('words = { 3 = 1 }\npath = "state"', b'{"state": 3}', 1),
    ],
)
def test_words_for_on_and_off(settings, payload, value):
    assert with_switch(f'[signals.works]\ntopic = "t"\n{settings}').read("t", payload)[0].value == value


def test_the_standard_topics_take_words_for_a_ratio_but_not_for_a_power():
    words = with_switch("[signals.works]\nwords = { derated = 50 }", unit="%").words
    for word, value in [(True, 100), ("OFF", 0), ("derated", 50)]:
        message = {"time": "2025-01-15T00:00:00Z", "values": {"works": word, "load": word}}
        values = Readings.decode(json.dumps(message).encode(), words).values
        assert values["works"] == value and isnan(values["load"])
    message = {"start": "2025-01-15T00:00:00Z", "interval": "1h", "values": {"works": ["on", False]}}
    assert Forecast.decode(json.dumps(message).encode(), words).values["works"].tolist() == [100, 0]


def test_a_message_without_a_signals_path_says_nothing_of_it_but_a_null_does():
    read = topics('[signals.load]\ntopic = "t"\npath = "em.power"\ntime_path = "ts"').read
    assert read("t", b'{"sys": {"uptime": 3}}') == read("t", b'{"em": {"voltage": 230}}') == []
    assert all(isnan(read("t", payload)[0].value) for payload in (b'{"em": {"power": null}}', b'{"em": null}'))
