import json
import signal

import pytest

from tests.controller.daemon.conftest import GOOD, HOUR, HOUSE, MIDNIGHT
from tests.servers import eventually
from twin.base.calendar import parse_stamp, stamp

pytestmark = pytest.mark.thorough


def test_it_holds_without_prices_and_decides_again_in_mid_interval_as_they_and_the_slopes_arrive(rig, spawn):
    live = HOUSE.replace(", profile = [0.1, 0.4]", "").replace("import_kw = 10", "import_kw = 10, export_kw = 10")
    rig.site.write_text(live)
    eleven, state = MIDNIGHT + 11 * HOUR, rig.folder / "state"
    rig.set_clock(eleven - 100)
    daemon = rig.start("--state", state, clock="wall")
    rig.tell(rig.now())
    eventually(lambda: rig.metric("messages_total") == 1)
    rig.set_clock(eleven)
    first = rig.answer(eleven)
    assert (first["mode"], first["values"]["battery.power_kw"]) == ("degraded", 0)
    assert "price has no known value" in first["notes"]

    rig.set_clock(eleven + 600)
    forecast = {"start": stamp(MIDNIGHT), "interval": "1h", "values": {"price": [0.1] * 12 + [0.4] * 12}}
    rig.peer.send("dispatchd/house/forecast", json.dumps(forecast))
    eventually(lambda: rig.answers()[-1]["mode"] == "optimal", seconds=60)
    *cautious, last = rig.answers()
    assert all(0 <= answer["values"]["battery.power_kw"] <= 2 for answer in cautious) and len(cautious) <= 2
    assert eleven + 600 <= parse_stamp(last["time"]) < eleven + 700
    assert (last["valid_until"], last["values"]["battery.power_kw"]) == (stamp(eleven + HOUR), -3)

    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.wait() == 0
    replay = spawn("replay", state)
    assert replay.wait() == 0, replay.output
    explain = spawn("explain", state, "--at", "11:00")
    assert explain.wait() == 0, explain.output
    assert "unknown: none was received" in explain.output and "published" not in explain.output


def test_shedding_is_logged_and_measured(rig):
    daemon = rig.start("--policy", "myopic")
    assert rig.ask(MIDNIGHT, GOOD | {"load": 15})["mode"] == "degraded"
    eventually(lambda: rig.metric("shed_watts", device="lights") == 2000)
    eventually(lambda: "lights.shed_kw is 2: load is shed, as it cannot be supplied" in daemon.output)
    rig.ask(MIDNIGHT + HOUR, GOOD | {"battery.energy_kwh": 2})
    eventually(lambda: rig.metric("shed_watts", device="lights") == 0)
