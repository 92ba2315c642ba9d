"""Home Assistant's entities. Their templates are rendered by Jinja, as Home Assistant renders them."""

import json

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from controller.daemon.discovery import announcements
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import eventually
from twin.base.calendar import stamp
from twin.messaging.topics import Topics
from twin.sitefile import parse_site

CAR = """
[devices.car]
type = "ev"
carrier = "power"
capacity_kwh = 50
arrival = "08:00"
departure = "17:00"
arrival_kwh = 10
target_kwh = 12
charge_kw = 5
"""


def rendered(template, payload):
    return ImmutableSandboxedEnvironment().from_string(template).render(value_json=payload)


def entities(tmp_path, shadow=False):
    site = parse_site(HOUSE + CAR, tmp_path / "site.toml")
    found = announcements(site, Topics("house", shadow), shadow)
    return {"/".join(each.topic.split("/")[1::2]): json.loads(each.payload) for each in found}


def test_the_outlook_is_a_sentence_with_the_values_as_attributes_and_a_shadow_has_no_controls(tmp_path):
    sensor = entities(tmp_path)["sensor/outlook"]
    kept = {"start": stamp(MIDNIGHT), "interval": "1h", "values": {"battery.power_kw": [1, -2]}}
    outlook = kept | {"low": {}, "next": "x" * 300}
    assert rendered(sensor["value_template"], outlook) == "x" * 255
    assert json.loads(rendered(sensor["json_attributes_template"], outlook)) == kept
    assert all(name.startswith("sensor/") for name in entities(tmp_path, shadow=True))


@pytest.mark.thorough
def test_the_controls_overrule_the_daemon_show_their_state_and_leave_with_their_device(rig):
    def state(name):
        return rendered(known[name]["value_template"], rig.answers("overrides")[-1])

    def command(name, payload):
        count = len(rig.heard("override/answer"))
        rig.peer.send(known[name]["command_topic"], payload)
        return eventually(lambda: rig.answers("override/answer")[count:])[0]

    known, level = entities(rig.folder), 10.0
    rig.site.write_text(HOUSE + CAR)
    rig.start()
    rig.ask(MIDNIGHT + 10 * HOUR)
    assert (state("switch/battery-hold"), state("number/battery-reserve")) == ("OFF", "0")
    assert command("number/battery-reserve", "80")["override"]["min"] == 8
    assert command("number/car-target", "60")["override"]["until"] == stamp(MIDNIGHT + 17 * HOUR)
    assert command("switch/battery-hold", "ON")["override"]["until"] == stamp(MIDNIGHT + 11 * HOUR)
    assert "0 to 100" in command("number/battery-reserve", "101")["error"]
    shown = ("switch/battery-hold", "number/battery-reserve", "number/car-target", "sensor/overrides")
    assert list(map(state, shown)) == ["ON", "80", "60", "3"]
    command("number/battery-reserve", "0")
    for hour in range(11, 18):
        answer = rig.ask(MIDNIGHT + hour * HOUR, GOOD | {"car.energy_kwh": level})
        assert not any("cannot keep" in note for note in answer.get("notes", ()))
        level += answer["values"]["car.power_kw"]
    assert level == pytest.approx(30, abs=1e-3)
    rig.ask(MIDNIGHT + 18 * HOUR)
    eventually(lambda: list(map(state, shown)) == ["OFF", "0", "0", "0"])

    rig.daemon.kill()
    rig.site.write_text(HOUSE)
    rig.start()
    topics = {name: "homeassistant/{}/dispatchd_house/{}/config".format(*name.split("/")) for name in known}
    gone = {"sensor/car-power_kw", "switch/car-hold", "number/car-target"}
    eventually(lambda: {name for name in known if rig.peer.payloads(topics[name])[-1] == ""} >= gone)
    assert all(rig.peer.payloads(topics[name])[-1] for name in known if "car" not in name)
