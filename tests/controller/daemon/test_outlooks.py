"""The outlook of a real daemon, over a real broker."""

import json

import pytest

from tests.controller.daemon.conftest import HOUR, MIDNIGHT
from tests.servers import Peer, eventually
from twin.base.calendar import stamp

pytestmark = pytest.mark.thorough


def outlook(rig, check):
    return eventually(lambda: [each for each in rig.answers("outlook") if check(each)], 60)[-1]


def test_it_follows_decisions_forecasts_and_overrides_and_outlives_the_broker(rig):
    rig.start()
    for hour in range(11):
        rig.ask(MIDNIGHT + hour * HOUR)
    last = rig.ask(MIDNIGHT + 11 * HOUR)
    first = outlook(rig, lambda each: each["start"] == last["time"])
    assert first["values"]["battery.power_kw"][0] == last["values"]["battery.power_kw"] == -3
    assert first["values"]["battery.energy_kwh"][0] == 8 and len(first["low"]["cost"]) == 25
    assert first["next"] == "The battery charges until 12:00, as power costs 0.10 EUR a kWh now, then holds."
    assert len(rig.heard("outlook")) < 6

    spike = {"start": stamp(MIDNIGHT + 20 * HOUR), "interval": "1h", "values": {"price": [0.9]}}
    rig.peer.send("dispatchd/house/forecast", json.dumps(spike))
    assert outlook(rig, lambda each: each["values"]["price"][9] == 0.9)["values"]["battery.power_kw"][9] == 2

    hold = {"id": "hold", "key": "battery.power_kw", "min": 1, "max": 1, "until": stamp(MIDNIGHT + 14 * HOUR)}
    rig.peer.send("dispatchd/house/override", json.dumps(hold))
    held = outlook(rig, lambda each: "override hold" in each["next"])
    assert held["values"]["battery.power_kw"][1:3] == [1, 1]

    rig.broker.stop()
    rig.broker.start()
    with Peer(rig.broker.port, "dispatchd/house/outlook") as late:
        assert json.loads(eventually(lambda: late.payloads("dispatchd/house/outlook"))[-1]) == held
    assert "could not be made" not in rig.daemon.output
