import asyncio
import time
from datetime import date
from functools import cache
from pathlib import Path

import pytest

from simulators.plant.plant import Plant
from tests.modbus import Server
from twin.drivers.device_file import Use, load_devices
from twin.messaging.messages import Mode, Setpoints
from twin.site.archive import Archive
from twin.sitefile import load_site

CONFIG = Path(__file__).parents[3] / "config"
DEPOT = CONFIG / "scenarios/sites/depot.toml"


@cache
def depot():
    return load_site(DEPOT)


def battery(port, clock=True, timeout_s=20, watchdog_s=600, poll_s=0.05):
    """The shipped device file, on another port and with other times."""
    text = (CONFIG / "devices/battery.toml").read_text()
    text = text.replace("port = 5020", f"port = {port}\ntimeout_s = {timeout_s}\npoll_s = {poll_s}")
    text = text.replace("watchdog_s = 10", f"watchdog_s = {watchdog_s}")
    return text if clock else text.partition("[devices.battery.clock]")[0]


def plant_of(site=None):
    site = site or depot()
    first = site.calendar.midnight(date(2025, 1, 15))
    return Plant(Archive.load(site), range(first, first + 24))


def orders(plant, kw, key="battery.power_kw"):
    return Setpoints(plant.time, plant.time + 3600, Mode.OPTIMAL, {key: kw})


async def step(real_devices, plant, setpoints):
    await real_devices.measure(plant, setpoints)
    return plant.advance(setpoints).values


async def until(check, seconds=30):
    """`check` runs in a thread, since it may ask a server of this loop."""
    deadline = time.monotonic() + seconds
    while not (result := await asyncio.to_thread(check)):
        assert time.monotonic() < deadline, "it did not happen in time"
        await asyncio.sleep(0.01)
    return result


@pytest.fixture
def devices(tmp_path):
    def load(text, use=Use.LOOP, site=None, lock_step=False):
        (tmp_path / "devices.toml").write_text(text)
        return load_devices(tmp_path / "devices.toml", site or depot(), use, lock_step)

    return load


@pytest.fixture
def device():
    """A battery at 40 %, whose registers move only when a test moves them."""
    with Server() as server:
        server.put(100, "iH", 0, 4000)
        yield server
