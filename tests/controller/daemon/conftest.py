"""A small site, and a daemon for it that a test can talk to as a plant and a scraper would."""

import json
import os
import time
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.servers import Peer, eventually, free_port
from twin.base.calendar import stamp

MIDNIGHT = 1_736_899_200  # 2025-01-15T00:00:00Z
HOUR = 3600

# Energy is cheap until noon and dear after it, so a battery with room charges at full power at 11:00.
HOUSE = """
format = 1
name = "house"
timezone = "UTC"
interval = "1h"

[series]
price = { unit = "EUR/kWh", known = "ahead", profile = [0.1, 0.4] }
load = { unit = "kW", profile = [2] }

[devices]
grid = { type = "grid", carrier = "power", import_kw = 10, price = "price" }
lights = { type = "load", carrier = "power", power = "load" }

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 10
initial_kwh = 5
charge_kw = 3
discharge_kw = 3
wear_cost = 0.01

[policies.slopes]
type = "slopes"
segments = 5
samples = 5
"""
GOOD = {"load": 2, "battery.energy_kwh": 5}


def decide_at(session, time, measured):
    """One cycle of a daemon's session, with no event loop and no validation of the readings."""
    controller = session.controller
    controller.catch_up(time)
    observation = controller.observe(time, measured)
    controller.prepare_now(session.site.calendar.step_at(time))
    controller.commit(decision := session.decide(observation, controller.input_states()))
    return decision


class Rig:
    def __init__(self, folder, broker, spawn):
        self.folder, self.broker, self._spawn = folder, broker, spawn
        self.site = folder / "site.toml"
        self.site.write_text(HOUSE)
        self.peer = Peer(broker.port)
        self._shift = self._answered_at = 0.0

    def start(self, *flags, clock="telemetry", online=True, **options):
        self.port, topic = free_port(), "shadow/status" if "--shadow" in flags else "status"
        seen = self.heard(topic).count("online")
        if self._shift:
            environment = {**os.environ, "CLOCK_SHIFT": str(self.folder / "shift")}
            options |= {"module": "tests.controller.daemon.shifted_clock", "env": environment}
        arguments = ["--broker", self.broker.url, "--clock", clock, "--metrics", f"127.0.0.1:{self.port}", *flags]
        self.daemon = self._spawn("run", self.site, *arguments, cwd=Path(__file__).parents[3], **options)
        if online:
            eventually(lambda: self.heard(topic).count("online") > seen or self.daemon.process.poll() is not None)
            assert self.daemon.process.poll() is None, self.daemon.output
        return self.daemon

    def set_clock(self, instant):
        """Makes the daemon's host believe that it is `instant` now."""
        self._shift = instant - time.time()
        (self.folder / "shift.new").write_text(str(self._shift))
        (self.folder / "shift.new").replace(self.folder / "shift")

    def now(self):
        return time.time() + self._shift

    def heard(self, topic):
        return self.peer.payloads(f"dispatchd/house/{topic}")

    def answers(self, topic="setpoints"):
        return [json.loads(payload) for payload in self.heard(topic)]

    def tell(self, instant, values=GOOD, retain=False):
        self.peer.send("dispatchd/house/telemetry", json.dumps({"time": stamp(instant), "values": values}), retain)

    def ask(self, instant, values=GOOD, topic="setpoints"):
        count = len(self.heard(topic))
        self.tell(instant, values)
        return self.answer(instant, topic, after=count)

    def answer(self, instant, topic="setpoints", after=0, seconds=30):
        def found():
            return [answer for answer in map(json.loads, self.heard(topic)[after:]) if answer["time"] == stamp(instant)]

        answer, self._answered_at = eventually(found, seconds)[0], time.monotonic()
        return answer

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=10) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        # The daemon sends its setpoints first, and updates its gauges once the broker has taken them.
        time.sleep(max(self._answered_at + 0.3 - time.monotonic(), 0.0))
        samples = (s for family in text_string_to_metric_families(self.get("/metrics")) for s in family.samples)
        return next(s.value for s in samples if s.name == f"dispatchd_{name}" and s.labels == labels)

    def rejected(self, reason):
        return self.metric("rejected_messages_total", reason=reason)


@pytest.fixture
def rig(tmp_path, mosquitto, spawn):
    made = Rig(tmp_path, mosquitto, spawn)
    with made.peer:
        yield made
