"""The plant against a live controller: in lock step with a controller, or at its own pace."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

from simulators.emulation.controllers import Plc, link_to_controller
from simulators.emulation.plant_link import Echoes, known_at
from simulators.emulation.real_devices import RealDevices
from simulators.plant.plant import Plant, Settlement
from twin.base.calendar import stamp
from twin.base.errors import RunError
from twin.messaging.broker import Broker
from twin.messaging.messages import Setpoints
from twin.site.archive import Archive

log = logging.getLogger(__name__)


class LivePlant:
    """Steps a plant on the setpoints of a controller in another process."""

    def __init__(
        self,
        archive: Archive,
        controller: Broker | Plc,
        timeout: float = 600,
        forecasts: bool = False,
        real_devices: RealDevices | None = None,
    ) -> None:
        """It gives up after `timeout` seconds of waiting for a controller. With `forecasts` it publishes them too."""
        self.real_devices = real_devices or RealDevices()
        self.on_answer: Callable[[float], None] = lambda _: None
        """Is called with the seconds that each answer took."""
        self._timeout = timeout
        self._link = link_to_controller(
            archive.site, controller, self._on_setpoints, partial(known_at, archive) if forecasts else None
        )
        self._awaited = "the PLC" if isinstance(controller, Plc) else "'dispatchd run --clock telemetry'"
        self._setpoints: Setpoints | None = None
        self._echoes = Echoes()
        self._time = 0
        self._asked_at = 0.0
        self._answered_at: float | None = None

    @asynccontextmanager
    async def connected(self, plant: Plant) -> AsyncIterator[None]:
        async with self._link.connected(), self.real_devices.connected(plant):
            yield

    async def run(self, plant: Plant, speed: float | None, settled: Callable[[Settlement], None]) -> None:
        """Steps as soon as setpoints arrive, or with a `speed`, that many times faster than real time."""
        first, began = plant.time, 0.0
        while not plant.is_done:
            if speed is None or plant.time == first:
                await self._ask_until_answered(plant)
                began = time.monotonic()
            else:
                await self._ask(plant)
            if speed is not None:
                await asyncio.sleep(began + (plant.time + plant.seconds - first) / speed - time.monotonic())
            await self._advance(plant, settled)

    async def step(self, plant: Plant, not_before: float) -> None:
        """Runs one tick, once it has its setpoints and the monotonic clock has reached `not_before`."""
        await self._ask_until_answered(plant)
        await asyncio.sleep(not_before - time.monotonic())
        await self._advance(plant, lambda _: None)

    async def follow_wall_clock(self, plant: Plant, settled: Callable[[Settlement], None]) -> None:
        """Runs each tick in its own real time, and waits for nobody."""
        while not plant.is_done:
            if time.time() < plant.time + plant.seconds:
                await self._ask(plant)
            while (left := plant.time + plant.seconds - time.time()) > 0:
                self._link.news.clear()
                if await self._link.wait_for_news(min(left, 1.0)) and self._answered_at is None:
                    await self._ask(plant)  # the broker or the controller has just come up
            await self._advance(plant, settled)

    async def _ask(self, plant: Plant) -> None:
        if self._time != plant.time:
            self._time, self._answered_at = plant.time, None
        self._asked_at = time.perf_counter()
        await self._link.tell(plant.site.calendar.step_at(plant.time), plant.telemetry())

    async def _ask_until_answered(self, plant: Plant) -> None:
        deadline, hinted = time.monotonic() + self._timeout, time.monotonic() + 10
        while self._time != plant.time or self._answered_at is None:
            if time.monotonic() > deadline:
                hint = f"Is {self._awaited} running and connected here, and not already past that time?"
                raise RunError(f"no setpoints came for {stamp(plant.time)} within {self._timeout:g} s. {hint}")
            if time.monotonic() > hinted:
                log.warning("waiting for %s to answer %s", self._awaited, stamp(plant.time))
                hinted = deadline
            self._link.news.clear()
            self._echoes.asking(plant.time)
            await self._ask(plant)
            await self._link.wait_for_news()

    async def _advance(self, plant: Plant, settled: Callable[[Settlement], None]) -> None:
        setpoints = self._in_force(plant.time)
        await self.real_devices.measure(plant, setpoints)
        if settlement := await self._link.advance(plant, setpoints):
            settled(settlement)
        self.real_devices.update_setpoints(self._in_force(plant.time))

    def _in_force(self, instant: int) -> Setpoints | None:
        return self._setpoints if self._setpoints and instant < self._setpoints.valid_until else None

    def _on_setpoints(self, setpoints: Setpoints) -> None:
        if self._echoes.is_echo(setpoints):
            return
        is_newest = self._setpoints is None or setpoints.time >= self._setpoints.time
        if is_newest and setpoints.time <= self._time < setpoints.valid_until:
            self._setpoints = setpoints
            self.real_devices.update_setpoints(setpoints)
            if self._answered_at is None:
                self._answered_at = time.perf_counter()
                self.on_answer(self._answered_at - self._asked_at)
                self._link.news.set()
