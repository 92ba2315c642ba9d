"""What open pages cost the daemon. Run as a module, it is the browsers, in a process of their own."""

import asyncio
import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import aiohttp
import psutil

from benchmarks.daemon import stand
from benchmarks.every_second import Home, answer_to_reading, home, is_trained
from benchmarks.figures import NOISE, SITE_FILE, Figure
from benchmarks.memory import MB, memory_mb
from tests.servers import eventually, free_port
from twin.base.calendar import HOUR, stamp

PAGES = 50
TOKEN = "the-token-of-this-benchmark"


def decisions(rounds: int = 4, seconds: int = 15) -> list[Figure]:
    """A correction every second, in real time. Quiet and watched rounds alternate, so that both meet the same host."""
    delays: dict[bool, list[float]] = {False: [], True: []}
    used, memory = dict.fromkeys(delays, 0.0), []
    with _web_flags() as (port, flags), home("wall", more_flags=flags) as (rig, _):
        eventually(lambda: is_trained(rig), 300)
        for _ in range(rounds):
            used[False] += _round(rig, seconds, delays[False])
            with _browsers(port):
                used[True] += _round(rig, seconds, delays[True])
                memory.append(memory_mb(rig.process))
    quiet, watched = (sorted(1000 * delay for delay in delays[each]) for each in (False, True))
    name, tail = f"{PAGES} pages and a deaf client / none", int(0.9 * len(quiet))
    late = f"and {quiet.count(inf)} with none, of {len(quiet)}"
    return [
        Figure.ratio(f"{name}: median answer", median(watched), median(quiet), "ms", at_most=NOISE),
        Figure.ratio(f"{name}: 90th percentile", watched[tail], quiet[tail], "ms"),
        Figure(f"{PAGES} pages: readings with no answer of their own", watched.count(inf), late),
        Figure.ratio(f"{name}: processor time", used[True], used[False], f"s in {rounds * seconds} s"),
        Figure(f"{PAGES} pages on the home: MB", max(memory), "shared pages once", at_most=300),
    ]


def memory(days: int = 2) -> list[Figure]:
    """Every twelfth interval waits for its outlook, and has a decision explained and an override priced."""
    peaks = []
    with _web_flags() as (port, flags), stand(days, journal_mb=16, more_flags=flags) as rig:
        daemon, store = psutil.Process(rig.daemon.process.pid), next(iter(rig.plant.site.stores))
        with _browsers(port):
            for number in range(len(rig.plant.steps)):
                now = rig.plant.time
                rig.step()
                if number % 12 == 11:
                    asyncio.run(_operate(port, now, store))
                peaks.append(memory_mb(daemon))
    return [Figure(f"{PAGES} pages on {SITE_FILE.stem}: MB", max(peaks), "shared pages once", at_most=300)]


def _round(rig: Home, seconds: int, delays: list[float]) -> float:
    """Gives the processor time that it took."""
    for _ in range(2):  # the corrections fall in step with the readings again
        answer_to_reading(rig)
    before = rig.processor_seconds()
    delays += [answer_to_reading(rig) for _ in range(seconds)]
    return rig.processor_seconds() - before


@contextmanager
def _web_flags() -> Iterator[tuple[int, list[object]]]:
    with TemporaryDirectory() as folder:
        Path(folder, "token").write_text(TOKEN)
        yield (port := free_port()), ["--web", f"127.0.0.1:{port}", "--token-file", Path(folder, "token")]


@contextmanager
def _browsers(port: int) -> Iterator[None]:
    command = [sys.executable, "-m", "benchmarks.pages", str(port)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE) as browsers:
        try:
            assert browsers.stdout and browsers.stdout.readline()
            yield
            assert browsers.poll() is None, "a page lost its stream"
        finally:
            browsers.kill()


async def _operate(port: int, now: int, store: str) -> None:
    hold = {"key": f"{store}.power_kw", "min": 0, "max": 0, "until": stamp(now + 4 * HOUR)}
    async with _session(port) as session:
        deadline = time.monotonic() + 180
        while (await (await session.get("outlook")).json()).get("start", "") < stamp(now):
            assert time.monotonic() < deadline, "no outlook came"
            await asyncio.sleep(0.2)
        await session.get("explain", raise_for_status=True)
        await session.post("overrides/hold/cost", json=hold, raise_for_status=True)


def _session(port: int) -> aiohttp.ClientSession:
    headers, endless = {"Authorization": f"Bearer {TOKEN}"}, aiohttp.ClientTimeout()
    return aiohttp.ClientSession(f"http://127.0.0.1:{port}/api/v1/", headers=headers, timeout=endless, read_bufsize=MB)


async def _browse(port: int) -> None:
    """Each page asks for what the real one does: the events, and with each outlook the history and the reasons."""

    async def page() -> None:
        async with _session(port) as session:
            await (await session.get("site", raise_for_status=True)).read()
            events = await session.get("events", raise_for_status=True)
            await opened.wait()
            async for line in events.content:
                if line.startswith(b"event: status"):
                    decided_at = json.loads((await events.content.readline())[5:])["decided_at"]
                elif line.startswith(b"event: outlook"):
                    for route in ("site", "history", f"explain?time={decided_at}"):
                        await (await session.get(route, raise_for_status=True)).read()
        raise ConnectionError("the stream ended")

    opened = asyncio.Barrier(PAGES + 1)
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", port))
        deaf.sendall(b"GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        async with asyncio.TaskGroup() as pages:
            for _ in range(PAGES):
                pages.create_task(page())
            await opened.wait()
            print("open", flush=True)


if __name__ == "__main__":
    asyncio.run(_browse(int(sys.argv[1])))
