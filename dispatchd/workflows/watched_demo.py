"""The demo behind the live page: it hurries through a day, so that there is a past, and then keeps a steady pace."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from controller.daemon.service import Daemon
from controller.daemon.session import Setup
from dispatchd.workflows.periods import TYPICAL_DAY, day_from
from simulators.emulation.embedded_broker import embedded_broker
from simulators.emulation.live import LivePlant
from simulators.plant.plant import Plant
from twin.base.calendar import HOUR
from twin.cases import case_folder
from twin.site.archive import Archive

HURRIED_HOURS = 24 + 9
"""From a midnight to the morning after next, when the sun is up and most sites are at work."""
SHORTEST_TICK = 0.5
"""Real seconds. At a higher speed the plant takes longer steps, and not more of them."""


async def watched_demo(
    case: str, policy: str, seed: int, speed: float, serving: Callable[[Daemon], AbstractAsyncContextManager[None]]
) -> None:
    """Runs until it is cancelled, `speed` times as fast as real time."""
    setup = Setup(case_folder(case) / "site.toml", policy, clock="telemetry", seed=seed)
    archive = setup.load()
    with TemporaryDirectory() as state:
        async with embedded_broker() as server:
            daemon = Daemon(replace(setup, state=Path(state)), server.address)
            async with serving(daemon):
                controlling = asyncio.create_task(daemon.run())
                running = asyncio.create_task(_run_plant(LivePlant(archive, server.address), archive, speed))
                try:
                    for ended in (await asyncio.wait([controlling, running], return_when=asyncio.FIRST_COMPLETED))[0]:
                        ended.result()
                finally:
                    running.cancel()
                    daemon.stop()
                    await asyncio.wait([controlling, running])


async def _run_plant(live: LivePlant, archive: Archive, speed: float) -> None:
    """The plant waits for each answer, so that a slow training stops the clock and leaves no gap."""
    site = archive.site
    first = site.calendar.midnight(TYPICAL_DAY)
    plant = Plant(archive, range(first, first + HURRIED_HOURS * HOUR // site.interval))
    ticks = (seconds for seconds in range(60, site.interval, 60) if not site.interval % seconds)
    tick = next((seconds for seconds in ticks if seconds >= SHORTEST_TICK * speed), site.interval)
    async with live.connected(plant):
        await live.run(plant, None, lambda _: None)
        while True:
            earlier, plant = plant, Plant(archive, day_from(site, plant.steps.stop), tick)
            plant.go_on_from(earlier)
            while not plant.is_done:
                await live.step(plant, monotonic() + tick / speed)
