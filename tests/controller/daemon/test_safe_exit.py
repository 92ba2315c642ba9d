"""Whatever stops being controlled gets its safe setpoint last."""

import json
import signal

import pytest

from controller.daemon.safe_exit import SafeExit
from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import eventually
from twin.messaging.mapping import SignalMapping
from twin.sitefile import parse_site

WITH_BATTERY = HOUSE.replace("wear_cost", "safe_kw = -0.5\nwear_cost")
WITHOUT = HOUSE[: HOUSE.index("[devices.battery]")]
BARE = "dispatchd/house/setpoints/battery/power_kw"


def outputs(battery=None, lights=None):
    places = {"battery.power_kw": battery, "lights.shed_kw": lights}
    return "".join(f'\n[outputs."{key}"]\nunit = "W"\n{place}\n' for key, place in places.items() if place)


INVERTER = outputs('topic = "inverter"')
SHARED = 'topic = "plc"\npath = "set.battery"', 'topic = "plc"\npath = "set.lights"'


@pytest.mark.parametrize(
    ("before", "after", "sent"),
    [
        (INVERTER, INVERTER, {"inverter": 2000}),
        (INVERTER, "", {"inverter": -500}),
        (INVERTER, outputs('topic = "moved"'), {"inverter": -500, "moved": 2000}),
        (INVERTER, outputs(lights='topic = "inverter"'), {"inverter": 1000}),
        (INVERTER, outputs('topic = "inverter"\npath = "w"'), {"inverter": {"w": 2000}}),
        (outputs('topic = "inverter"\npath = "w"'), INVERTER, {"inverter": 2000}),
        (outputs(*SHARED), outputs(lights=SHARED[1]), {"plc": {"set": {"battery": -500, "lights": 1000}}}),
        (outputs(*SHARED), "", {"plc": {"set": {"battery": -500, "lights": 0}}}),
    ],
)
def test_a_place_is_owed_its_safe_value_unless_it_is_still_commanded(before, after, sent):
    safe_exit = SafeExit()
    for text in (before, after):
        safe_exit = SafeExit(json.loads(json.dumps(safe_exit.get_state())))
        mapping = SignalMapping(site := parse_site(WITH_BATTERY + text))
        safe_exit.follow(site, mapping.write({"battery.power_kw": -0.5, "lights.shed_kw": 0}))
    messages = safe_exit.added_to(mapping.write({"battery.power_kw": 2, "lights.shed_kw": 1}))
    assert {message.topic: json.loads(message.payload) for message in messages} == sent


@pytest.fixture
def running(rig):
    """A daemon on the wall clock, whose battery covers the load of 2 kW."""
    rig.site.write_text(WITH_BATTERY + INVERTER)
    rig.set_clock(MIDNIGHT - 30)
    rig.start("--policy", "myopic", "--state", rig.folder / "state", clock="wall")
    rig.tell(rig.now())
    eventually(lambda: rig.metric("messages_total"))
    rig.set_clock(MIDNIGHT)
    eventually(lambda: last_of(rig) == ["2000.0", "2.0"])
    return rig


def last_of(rig):
    return [payload for topic in ("inverter", BARE) for payload in rig.peer.payloads(topic)[-1:]]


SAFE = ["-500.0", "-0.5"]


def reload(rig, text):
    count = rig.daemon.output.count("reloaded /")
    rig.site.write_text(text)
    rig.daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: rig.daemon.output.count("reloaded /") > count)


def bring_back_the_broker(rig):
    rig.daemon.process.send_signal(signal.SIGSTOP)  # until the listener is back
    rig.broker.start()
    eventually(lambda: rig.peer.client.is_connected() and (rig.peer.send("ping", "") or rig.peer.payloads("ping")))
    rig.daemon.process.send_signal(signal.SIGCONT)


@pytest.mark.thorough
def test_a_reload_that_removes_a_device(running):
    reload(running, WITHOUT)
    eventually(lambda: last_of(running) == SAFE)
    assert (running.answers()[-1]["values"], running.answers()[-1]["mode"]) == ({"lights.shed_kw": 0}, "degraded")
    sensor = "homeassistant/sensor/dispatchd_house/battery-power_kw/config"
    eventually(lambda: running.peer.payloads(sensor)[-1] == "")
    running.set_clock(MIDNIGHT + HOUR)
    running.answer(MIDNIGHT + HOUR)
    assert last_of(running) == SAFE


@pytest.mark.thorough
def test_a_reload_that_moves_an_output_and_lowers_its_limit(running):
    reload(running, WITH_BATTERY.replace("discharge_kw = 3", "discharge_kw = 1") + outputs('topic = "moved"'))
    eventually(lambda: last_of(running) == ["-500.0", "1.0"] and running.peer.payloads("moved")[-1:] == ["1000.0"])


@pytest.mark.thorough
def test_a_reload_while_the_broker_is_down(running):
    running.broker.stop()
    reload(running, WITHOUT)
    bring_back_the_broker(running)
    eventually(lambda: last_of(running) == SAFE)
    running.peer.forget()  # as a device that was slow to connect again
    eventually(lambda: last_of(running) == SAFE)


@pytest.mark.thorough
def test_a_kill_and_a_start_on_a_site_file_without_the_device(running):
    running.daemon.kill()
    running.site.write_text(WITHOUT)
    running.start("--policy", "myopic", "--state", running.folder / "state", clock="wall")
    eventually(lambda: last_of(running) == SAFE)


@pytest.mark.thorough
def test_a_stop_waits_for_a_broker_that_is_restarting(running):
    running.broker.stop()
    eventually(lambda: not running.metric("broker_connected"))
    running.daemon.process.send_signal(signal.SIGTERM)
    bring_back_the_broker(running)
    assert running.daemon.wait() == 0
    eventually(lambda: last_of(running) == SAFE)


@pytest.mark.thorough
@pytest.mark.parametrize("part", ["control loop", "link"])
def test_a_part_that_fails(running, part):
    (running.folder / "fault").write_text(part)
    if part == "link":
        running.broker.stop()
        bring_back_the_broker(running)
    assert (running.daemon.wait(), "ZeroDivisionError" in running.daemon.output) == (1, True)
    eventually(lambda: last_of(running) == SAFE)


@pytest.mark.thorough
@pytest.mark.parametrize("part", ["reading", "handover"])
def test_a_reload_that_fails_in_any_way_keeps_the_old_site(running, part):
    (running.folder / "fault").write_text(part)
    running.site.write_text(WITHOUT)
    running.daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: running.metric("reload_failed"))
    running.tell(running.now(), GOOD | {"load": 1})
    eventually(lambda: running.metric("messages_total") == 2)
    running.set_clock(MIDNIGHT + HOUR)
    eventually(lambda: last_of(running) == ["1000.0", "1.0"])
