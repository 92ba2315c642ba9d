import json
import signal
import time

import psutil
import pytest

from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import eventually
from twin.base.calendar import parse_stamp, stamp

pytestmark = pytest.mark.thorough

MAPPED = """
[signals.load]
topic = "meter/state"
path = "ENERGY.Power"
time_path = "Time"
unit = "W"
max_age = "2s"

[signals.battery.energy_kwh]
topic = "bms/soc"
unit = "%"

[outputs.battery.power_kw]
topic = "inverter/set"
unit = "W"
invert = true
decimals = 0
"""


def test_a_one_minute_site_decides_on_the_boundary(rig):
    rig.site.write_text(HOUSE.replace('"1h"', '"1min"'))
    rig.start(clock="wall")
    eventually(lambda: rig.tell(time.time()) or time.sleep(0.3) or rig.answers(), seconds=75)
    message, arrived = next(heard for heard in rig.peer.heard if heard[0].topic == "dispatchd/house/setpoints")
    answer = json.loads(message.payload)
    decided, until = parse_stamp(answer["time"]), parse_stamp(answer["valid_until"])
    assert (decided % 60, until - decided) == (0, 60)
    assert decided <= arrived < decided + 10


def next_boundary(rig, instant):
    """Moves the daemon's clock on to `instant`, and gives its decision there."""
    rig.set_clock(instant)
    return rig.answer(instant)


def test_a_sites_own_topics_with_their_ages_and_a_clock_that_steps(rig):
    rig.site.write_text(HOUSE + MAPPED)
    rig.peer.send("bms/soc", "80", retain=True)
    rig.peer.send("meter/state", json.dumps({"Time": stamp(MIDNIGHT - HOUR), "ENERGY": {"Power": 900}}), retain=True)
    rig.set_clock(MIDNIGHT - 100)
    daemon = rig.start("--policy", "myopic", clock="wall")
    eventually(lambda: rig.rejected("undated") and rig.rejected("late"))

    rig.peer.send("bms/soc", "80")
    rig.peer.send("meter/state", json.dumps({"Time": rig.now() + 30, "ENERGY": {"Power": 1200}}))
    eventually(lambda: rig.metric("messages_total") == 4)
    first = next_boundary(rig, MIDNIGHT)
    assert (first["mode"], first["values"]["battery.power_kw"]) == ("optimal", 1.2)
    assert eventually(lambda: rig.peer.payloads("inverter/set")) == ["-1200"]

    # One reading, then silence. The level's own age limit is longer, and a step of the clock does not age it.
    eventually(lambda: rig.metric("signal_age_seconds", signal="load") > 2)
    second = next_boundary(rig, MIDNIGHT + HOUR)
    assert (second["mode"], second["notes"]) == ("degraded", ["load is missing, so its forecast stands in"])

    rig.set_clock(MIDNIGHT + HOUR - 1500)
    eventually(lambda: rig.metric("host_clock_steps_total") == 3)
    next_boundary(rig, MIDNIGHT + 2 * HOUR)
    assert [answer["time"] for answer in rig.answers()] == [stamp(MIDNIGHT + hours * HOUR) for hours in range(3)]

    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.wait() == 0
    eventually(lambda: rig.heard("status")[-1] == "offline")
    assert rig.peer.payloads("inverter/set")[-1] == "0"


def test_a_device_whose_clock_is_25_minutes_slow_is_used_and_reported(rig):
    rig.site.write_text(HOUSE.replace('"1h"', '"1min"'))
    rig.set_clock(MIDNIGHT + 1)
    rig.start("--policy", "myopic", clock="wall")
    for _ in range(4):
        rig.peer.send("dispatchd/house/telemetry", json.dumps({"time": fine_stamp(rig.now() - 1500), "values": GOOD}))
        time.sleep(1)
    assert rig.metric("clock_skew_seconds", topic="dispatchd/house/telemetry") == pytest.approx(1500, abs=5)
    assert next_boundary(rig, MIDNIGHT + 60)["mode"] == "optimal"


def fine_stamp(instant):
    return f"{stamp(instant)[:-1]}.{int(instant % 1 * 1000):03}Z"


def test_a_stopped_or_dead_worker_never_delays_a_decision(rig):
    rig.set_clock(MIDNIGHT - 100)
    daemon = rig.start(clock="wall")
    eventually(lambda: rig.metric("trainings_total", result="done"))
    (worker,) = psutil.Process(daemon.process.pid).children()
    worker.suspend()
    try:
        rig.tell(rig.now())
        eventually(lambda: rig.metric("messages_total"))  # or it would arrive after the clock's step, two days old
        two_days_on = MIDNIGHT + 59 * HOUR
        answer = next_boundary(rig, two_days_on)
        assert (answer["mode"], answer["notes"]) == ("degraded", ["the slopes are out of date"])
        assert answer["values"]["battery.power_kw"] == -3  # the old slopes still know that 11:00 is the last cheap hour
    finally:
        worker.kill()
    next_boundary(rig, two_days_on + HOUR)
    eventually(lambda: rig.metric("trainings_total", result="done") == 2)
    assert next_boundary(rig, two_days_on + 2 * HOUR)["mode"] == "optimal"


def test_setpoints_made_during_an_outage_are_never_delivered_late(rig):
    rig.set_clock(MIDNIGHT - 100)
    rig.start("--policy", "myopic", "--verbose", clock="wall")
    rig.tell(rig.now())  # or a daemon that is slow to start would wait a minute for its first reading
    eventually(lambda: rig.metric("messages_total"))
    rig.broker.stop()
    for hours in range(3):
        rig.set_clock(MIDNIGHT + hours * HOUR)
        eventually(lambda count=hours + 1: rig.metric("unpublished_decisions_total") == count)
    rig.daemon.process.send_signal(signal.SIGSTOP)  # until the listener is back
    rig.broker.start()
    eventually(lambda: rig.peer.client.is_connected() and (rig.peer.send("ping", "") or rig.peer.payloads("ping")))
    rig.daemon.process.send_signal(signal.SIGCONT)
    rig.answer(MIDNIGHT + 2 * HOUR)
    assert [answer["time"] for answer in rig.answers()] == [stamp(MIDNIGHT + 2 * HOUR)]
