"""The daemon as a process of its own, behind Mosquitto."""

import asyncio
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from queue import Empty, Queue
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.figures import SITE_FILE, Figure, days
from benchmarks.memory import MB, memory_mb
from simulators.plant.plant import Plant
from tests.servers import Command, Mosquitto, Peer, eventually
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Readings, Setpoints
from twin.messaging.topics import Topics
from twin.site.archive import Archive
from twin.sitefile import load_site


@dataclass
class Stand:
    """A broker, the daemon, and a plant that this process drives."""

    broker: Mosquitto
    daemon: Command
    peer: Peer
    plant: Plant
    topics: Topics
    answers: Queue[bytes]
    state: Path

    def step(self) -> float:
        """One interval. Gives the seconds from telemetry to setpoints."""
        payload, started = self.plant.telemetry().encode(), time.perf_counter()
        while True:
            self.peer.client.publish(self.topics.telemetry, payload, qos=1)
            try:
                while True:
                    answer = self.answers.get(timeout=2)
                    elapsed = time.perf_counter() - started
                    if (setpoints := Setpoints.decode(answer)).time == self.plant.time:
                        self.plant.advance(setpoints)
                        return elapsed
            except Empty:
                assert time.perf_counter() - started < 120, self.daemon.output

    def memory_mb(self) -> float:
        return memory_mb(psutil.Process(self.daemon.process.pid))


@contextmanager
def stand(
    count: int, first: date = date(2024, 3, 11), journal_mb: int | None = None, more_flags: Sequence[object] = ()
) -> Iterator[Stand]:
    with TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        folder, answers = Path(name), Queue[bytes]()
        text = SITE_FILE.read_text().replace('file = "', f'file = "{SITE_FILE.parent}/')
        (folder / "site.toml").write_text(text + (f"\n[service]\njournal_mb = {journal_mb}\n" if journal_mb else ""))
        site = load_site(folder / "site.toml")
        topics, flags = Topics(site.name), ["--state", folder / "state"] if journal_mb else []
        flags += ["--broker", broker.url, "--clock", "telemetry", "--metrics", "off"]
        with Peer(broker.port, topics.setpoints, topics.status, "bare/answer") as peer:
            peer.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.client.on_socket_open = lambda _, __, sock: sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for topic in (topics.setpoints, "bare/answer"):
                peer.client.message_callback_add(topic, lambda _, __, message: answers.put(message.payload))
            daemon = Command(folder / "log", "run", site.path, *flags, *more_flags)
            try:
                eventually(lambda: peer.payloads(topics.status))
                plant = Plant(Archive.load(site), days(site, count, first))
                yield Stand(broker, daemon, peer, plant, topics, answers, folder / "state")
            finally:
                daemon.kill()


def latency() -> list[Figure]:
    """A bare round trip is a message to another process's aiomqtt client, and its answer."""
    with stand(4) as rig:
        echo = Command(rig.state.with_name("echo"), rig.broker.port, module=__name__, cwd=Path(__file__).parents[1])
        try:
            eventually(lambda: echo.output)
            trips, answers = [], []
            while not rig.plant.is_done:
                time.sleep(0.02)
                started = time.perf_counter()
                rig.peer.client.publish("bare/question", "x" * 300, qos=1)
                rig.answers.get(timeout=10)
                trips.append(time.perf_counter() - started)
                time.sleep(0.02)
                answers.append(rig.step())
                time.sleep(0.02)
                while not rig.answers.empty():  # answers to telemetry that was sent again during a training
                    rig.answers.get()
        finally:
            echo.kill()
        trip, answer = 1000 * median(trips), 1000 * median(answers)
        return [
            Figure(
                "telemetry to setpoints / bare round trip", answer / trip, f"{answer:.2f} / {trip:.2f} ms", at_most=10
            ),
            Figure("memory of daemon and worker, MB", rig.memory_mb(), "after 4 days", at_most=300),
        ]


def flood() -> list[Figure]:
    """5,000 messages a second for 30 s on the telemetry topic, with a decision due every quarter of a second."""
    with stand(10) as rig:
        quiet = [rig.step() for _ in range(24)]
        before, late = rig.memory_mb(), Readings(rig.plant.time - 7200, {"load": 1.0}).encode()
        junk = [late, late[:20], "[" * 500, "\x01\x02"]
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(rig.broker.port), "-t", rig.topics.telemetry, "-l"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as source, ThreadPoolExecutor(1) as pool:
            pouring, flooded = pool.submit(_pour, source, junk, 5000, 30), []
            while not pouring.done():
                flooded.append(rig.step())
                time.sleep(0.25)
        basis = f"{len(flooded)} decisions under {pouring.result():,.0f} a second"
        slowest = (
            f"median {1000 * median(flooded):.1f} ms, and {1000 * median(quiet):.1f} ms when quiet; training included"
        )
        return [
            Figure(
                "flood: slowest answer / deadline", max(flooded) / rig.plant.site.service.deadline, slowest, at_most=1
            ),
            Figure("flood: memory after / before", rig.memory_mb() / before, basis, at_most=1.05),
        ]


def _pour(source: "subprocess.Popen[str]", junk: list[str], rate: int, seconds: int) -> float:
    assert source.stdin is not None
    started = time.monotonic()
    for batch in range(100 * seconds):
        source.stdin.write("".join(f"{junk[n % len(junk)]}\n" for n in range(rate // 100)))
        source.stdin.flush()
        time.sleep(max(started + (batch + 1) / 100 - time.monotonic(), 0))
    return rate * seconds / (time.monotonic() - started)


def year() -> list[Figure]:
    """All of 2024. Every tenth day the broker restarts, and the plant runs three intervals unheard."""
    with stand(366, date(2024, 1, 1), journal_mb=16) as rig:
        per_day, memory, disk = rig.plant.site.calendar.per_day, [], []
        while not rig.plant.is_done:
            rig.step()
            done = rig.plant.site.calendar.step_at(rig.plant.time) - rig.plant.steps.start
            if done % (10 * per_day) == 17:
                rig.broker.stop()
                for _ in range(3):
                    rig.plant.advance(None)
                rig.broker.start()
            if done % per_day == 0:
                memory.append(rig.memory_mb())
                disk.append(sum(file.stat().st_size for file in rig.state.iterdir()) / MB)
        first, most = max(memory[:31]), max(memory)
        return [
            Figure("year: most memory, MB", most, "daemon and worker", at_most=300),
            Figure("year: most memory / first month's", most / first, f"{most:.1f} / {first:.1f} MB", at_most=1.05),
            Figure("year: largest journal / its limit", max(disk) / 16, f"{max(disk):.1f} / 16 MB", at_most=1),
        ]


async def _echo(port: int) -> None:
    questions: asyncio.Queue[bytes] = asyncio.Queue()

    async def ready() -> None:
        print("ready", flush=True)

    link = Link(Broker("127.0.0.1", port), ["bare/question"], lambda _, text, __: questions.put_nowait(text), ready)
    running = asyncio.create_task(link.run())
    while not running.done():
        await link.send(Outgoing("bare/answer", (await questions.get()).decode()))


if __name__ == "__main__":
    asyncio.run(_echo(int(sys.argv[1])))
