"""A real broker, daemon and plant behind the page. The plant moves only when a test says so."""

import asyncio
import json
import urllib.request
from datetime import date
from pathlib import Path

import pytest

from controller.daemon.session import Setup
from simulators.emulation.live import LivePlant
from simulators.plant.plant import Plant
from tests.controller.daemon.api.static.page import Page
from tests.servers import Command, Mosquitto, eventually, free_port, listening, tool
from twin.messaging.broker import find_broker

TOKEN = "a-token-for-the-tests"
ROOT = Path(__file__).parents[5]


class Live:
    def __init__(self, folder, broker, site, *flags):
        self.folder, self._broker, self._flags, self._port = folder, broker, flags, free_port()
        self.url = f"http://127.0.0.1:{self._port}/"
        (folder / "site.toml").write_text(site)
        (folder / "token").write_text(TOKEN)
        self.start()
        self._archive = Setup(folder / "site.toml").load()
        first = self._archive.site.calendar.midnight(date(2025, 1, 15))
        self.plant = Plant(self._archive, range(first, first + 48))

    def start(self, *flags):
        where = ["--broker", self._broker.url, "--web", f"127.0.0.1:{self._port}", "--state", self.folder / "state"]
        how = ["--clock", "telemetry", "--metrics", f"127.0.0.1:{free_port()}", *self._flags, *flags]
        self.daemon = Command(self.folder / "log", "run", self.folder / "site.toml", *where, *how, cwd=ROOT)
        eventually(lambda: listening(self._port) or self.daemon.process.poll() is not None, 90)
        assert self.daemon.process.poll() is None, self.daemon.output

    def advance(self, intervals=1):
        """Gives what the plant reports after them. The daemon's time is then the start of the last."""

        async def run():
            live = LivePlant(self._archive, find_broker(self._broker.url), timeout=90)
            async with live.connected(self.plant):
                for _ in range(intervals):
                    await live.step(self.plant, 0)

        asyncio.run(run())
        return self.plant.telemetry().values

    def api(self, path, method="GET", body=None):
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(f"{self.url}api/v1/{path}", data, {"Authorization": f"Bearer {TOKEN}"})
        request.method = method
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
            return json.load(response)

    def standing(self):
        return self.api("overrides")["overrides"]


@pytest.fixture(scope="package")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(scope="package")
def chromium():
    tool("chromium"), tool("chromedriver")
    page = Page()
    yield page
    page.driver.quit()


@pytest.fixture
def page(chromium):
    yield chromium
    faults = chromium.faults()
    chromium.run("localStorage.clear()")
    chromium.driver.get("about:blank")
    assert faults == []
