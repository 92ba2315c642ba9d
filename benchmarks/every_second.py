"""The daemon with a meter reading and a correction every second, behind Mosquitto."""

import json
import math
import random
import socket
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from queue import Empty, Queue
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.figures import Figure
from benchmarks.memory import MB, memory_mb
from tests.servers import Command, Mosquitto, Peer, eventually
from twin.base.calendar import DAY, HOUR
from twin.messaging.messages import Readings, Setpoints
from twin.messaging.topics import Topics

MIDNIGHT = 1_748_822_400  # 2025-06-02T00:00:00Z
TOPICS = Topics("home")
HOME = """
format = 1
name = "home"
timezone = "UTC"
interval = "15min"

[series]
price = { unit = "EUR/kWh", known = "ahead", profile = [0.22, 0.2, 0.34, 0.26, 0.18, 0.28, 0.42, 0.3] }
load = { unit = "kW", profile = [1] }
sun = { unit = "kW", profile = [0, 0, 1, 3, 3, 1, 0, 0] }

[devices]
grid = { type = "grid", carrier = "power", import_kw = 20, export_kw = 10, price = "price", export_price = 0.08 }
house = { type = "load", carrier = "power", power = "load" }
pv = { type = "renewable", carrier = "power", power = "sun", rated_kw = 4 }

[devices.battery]
type = "storage"
carrier = "power"
capacity_kwh = 10
initial_kwh = 5
charge_kw = 5
discharge_kw = 5

[policies.slopes]
type = "slopes"
correct_every = "1s"

[outputs.battery.power_kw]
topic = "inverter/set"
unit = "W"
decimals = 0

[service]
"""


class Home:
    """A house with no meter on its load, whose battery follows at once, and the daemon that runs it."""

    def __init__(self, daemon: Command, peer: Peer, state: Path) -> None:
        self.peer, self.state, self.process = peer, state, psutil.Process(daemon.process.pid)
        self.answers = Queue[tuple[float, bytes]]()
        self._random, self._load, self._battery, self._level = random.Random(0), 1.0, 0.0, 5.0
        for topic in (TOPICS.setpoints, "bare/answer"):
            peer.client.message_callback_add(topic, lambda _, __, heard: self.answers.put((time.time(), heard.payload)))

    def report(self, instant: float, seconds: float = 1) -> float:
        """Sends the reading that ends these seconds. Gives the time at which it left."""
        if self._random.random() < 0.02:
            self._load = self._random.uniform(0.2, 2.5)
        sun = round(max(-3.5 * math.cos(2 * math.pi * instant / DAY), 0.0), 3)
        self._level -= self._battery * seconds / HOUR
        meter = round(self._load + self._random.gauss(0, 0.02) - sun - self._battery, 3)
        battery = {"battery.power_kw": self._battery, "battery.energy_kwh": self._level}
        payload, sent = Readings(instant, {"sun": sun, "grid.power_kw": meter, **battery}).encode(), time.time()
        self.peer.client.publish(TOPICS.telemetry, payload, qos=1)
        return sent

    def follow(self, instant: int, seconds: float) -> float:
        """Waits for the setpoints of this second, and gives the time at which they came."""
        while True:
            arrived, payload = self.answers.get(timeout=seconds)
            if b"valid_until" in payload and (setpoints := Setpoints.decode(payload)).time == instant:
                self._battery = setpoints.values["battery.power_kw"]
                return arrived

    def round_trip(self) -> float:
        sent = time.time()
        self.peer.client.publish("bare/question", "x" * 300, qos=1)
        while True:
            arrived, payload = self.answers.get(timeout=10)
            if payload.startswith(b"x"):
                return arrived - sent

    def processor_seconds(self) -> float:
        """Of the daemon and its worker."""
        return sum(sum(each.cpu_times()[:2]) for each in (self.process, *self.process.children()))

    def memory_mb(self) -> float:
        return memory_mb(self.process)


@contextmanager
def home(clock: str, journal_mb: int = 256, more_flags: Sequence[object] = ()) -> Iterator[tuple[Home, Mosquitto]]:
    with TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        folder = Path(name)
        (folder / "site.toml").write_text(f"{HOME}journal_mb = {journal_mb}")
        flags = ["--broker", broker.url, "--clock", clock, "--metrics", "off", "--state", folder / "state"]
        with Peer(broker.port, TOPICS.setpoints, TOPICS.status, "bare/answer") as peer:
            peer.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            daemon = Command(folder / "log", "run", folder / "site.toml", *flags, *more_flags)
            try:
                eventually(lambda: peer.payloads(TOPICS.status), 120)
                yield Home(daemon, peer, folder / "state"), broker
            finally:
                daemon.kill()


def wall_clock(seconds: int = 60) -> list[Figure]:
    """In real time. A bare round trip is a message to another process's aiomqtt client, and its answer."""
    with home("wall") as (rig, broker):
        root = Path(__file__).parents[1]
        echo = Command(rig.state.with_name("echo"), broker.port, module="benchmarks.daemon", cwd=root)
        try:
            eventually(lambda: echo.output, 120)
            eventually(lambda: is_trained(rig), 300)
            began, used = time.monotonic(), rig.processor_seconds()
            on_reading = [_answer_and_round_trip(rig) for _ in range(seconds)]
            share = (rig.processor_seconds() - used) / (time.monotonic() - began)
            when_due = [_answer_when_due(rig) for _ in range(seconds // 3)]
        finally:
            echo.kill()
    figures = [Figure("one reading a second, in real time: % of a core", 100 * share, f"over {seconds} s", at_most=2)]
    for name, pairs in (("a reading that is due", on_reading), ("a reading that waits, from when due", when_due)):
        answer, trip = (1000 * median(times) for times in zip(*pairs, strict=True))
        figures.append(Figure.ratio(f"answer to {name} / bare round trip", answer, trip, "ms", at_most=10))
    return figures


def is_trained(rig: Home) -> bool:
    rig.report(_sleep_until(0.4))
    time.sleep(0.3)
    return any(json.loads(rig.answers.get()[1])["mode"] == "optimal" for _ in range(rig.answers.qsize()))


def answer_to_reading(rig: Home) -> float:
    sent = rig.report(second := _sleep_until(0.4))
    delay = _arrival(rig, second) - sent
    return delay if delay > 0 else math.inf  # the interval's own decision answers no reading


def _answer_and_round_trip(rig: Home) -> tuple[float, float]:
    delay = answer_to_reading(rig)
    _sleep_until(0.9)
    return delay, rig.round_trip()


def _answer_when_due(rig: Home) -> tuple[float, float]:
    """Two readings come early, so the clock and not a message starts the correction."""
    _sleep_until(0.4)
    trip = rig.round_trip()
    for share in (0.6, 0.7):
        rig.report(second := _sleep_until(share), 0.5)
    return _arrival(rig, second + 1) - (second + 1), trip


def _arrival(rig: Home, second: int) -> float:
    try:
        return rig.follow(second, 0.45)
    except Empty:
        return math.inf


def _sleep_until(share: float) -> int:
    """Until that share of a second has passed. Gives the second."""
    time.sleep((share - time.time()) % 1)
    return int(time.time())


def hours(count: int = 3, journal_mb: int = 2) -> list[Figure]:
    """As fast as it answers, on the telemetry clock, which also writes every correction to the journal on its own."""
    memory, disk, first = [], [], MIDNIGHT + (9 * HOUR if count < 24 else 0)
    with home("telemetry", journal_mb) as (rig, _):
        for second in range(count * HOUR):
            rig.report(first + second)
            rig.follow(first + second, 300)
            if second % 60 == 59:
                memory.append(rig.memory_mb())
                disk.append(sum(file.stat().st_size for file in rig.state.iterdir()) / MB)
        used = rig.processor_seconds()
        with closing(sqlite3.connect(f"file:{rig.state}/journal.sqlite?mode=ro", uri=True)) as db:
            (kept,) = db.execute("SELECT count(*) FROM decisions WHERE time % 900 = 0").fetchone()
    name, basis = f"{count} h at 1 Hz", f"{1000 * used / (count * HOUR):.2f} ms a reading, start and training included"
    return [
        Figure(f"{name}: % of a core", 100 * used / (count * HOUR), basis, at_most=2),
        Figure.ratio(f"{name}: most memory / first hour's", max(memory), max(memory[:60]), "MB", at_most=1.05),
        Figure.ratio(f"{name}: largest journal / its limit", max(disk), journal_mb, "MB", at_most=1),
        Figure.ratio(f"{name}: intervals in the journal / all", kept, 4 * count, at_least=1),
    ]


def day() -> list[Figure]:
    return hours(24, journal_mb=8)
