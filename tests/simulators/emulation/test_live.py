import csv
import json

import pytest

from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT
from tests.servers import Peer, eventually
from twin.base.calendar import stamp

pytestmark = pytest.mark.thorough

DAY = ["--from", "2025-01-15", "--to", "2025-01-16"]


def test_a_paced_plant_ignores_expired_setpoints_and_goes_safe(mosquitto, spawn, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    flags = ["--broker", mosquitto.url, *DAY, "--speed", 40_000, "--forecasts", "--out", tmp_path]
    with Peer(mosquitto.port) as peer:
        plant = spawn("plant", tmp_path / "site.toml", *flags)
        eventually(lambda: peer.payloads("dispatchd/house/telemetry"))
        times = {"time": stamp(MIDNIGHT), "valid_until": stamp(MIDNIGHT + HOUR), "mode": "optimal"}
        for count in (0, 3):  # the second time, they have expired
            eventually(lambda count=count: len(peer.payloads("dispatchd/house/settlement")) >= count)
            peer.send("dispatchd/house/setpoints", json.dumps(times | {"values": {"battery.power_kw": -1}}))
        assert plant.wait() == 0, plant.output
        forecasts = [json.loads(payload) for payload in peer.payloads("dispatchd/house/forecast")]
    rows = list(csv.DictReader((tmp_path / "live.csv").read_text().splitlines()))
    assert [(row["mode"], row["battery.power_kw"]) for row in rows] == [("optimal", "-1.0")] + [("safe", "0.0")] * 23
    assert [(each["start"][11:16], len(each["values"]["price"])) for each in forecasts] == [
        ("00:00", 24),
        ("14:00", 34),
    ]


def test_a_plant_that_nobody_answers_says_so(mosquitto, spawn, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE)
    plant = spawn("plant", tmp_path / "site.toml", "--broker", mosquitto.url, *DAY, "--timeout", 1)
    assert plant.wait() == 1
    assert "no setpoints came for 2025-01-15T00:00:00Z" in plant.output
