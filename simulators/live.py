"""The plant over MQTT: in lock step with a controller, or at its own pace."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import numpy as np

from simulators.plant import Plant, Settlement
from twin.broker import Broker
from twin.calendar import stamp
from twin.errors import RunError
from twin.link import Link, Outgoing
from twin.messages import Forecast, Readings, Rejected, Setpoints
from twin.plan import Plan
from twin.series.archive import Archive
from twin.topics import Topics

log = logging.getLogger(__name__)

RESEND_SECONDS = 1.0


class LivePlant:
    def __init__(self, archive: Archive, broker: Broker, timeout: float = 600, forecasts: bool = False) -> None:
        """It gives up after `timeout` seconds of waiting for a controller. With `forecasts` it publishes them too."""
        self.on_answer: Callable[[float], None] = lambda _: None
        """Hears how many seconds each answer took."""
        self._archive, self._timeout, self._with_forecasts = archive, timeout, forecasts
        self._topics = topics = Topics(archive.site.name)
        self._link = Link(broker, [topics.setpoints, topics.status, topics.plan], self._hear, self._connected)
        self._setpoints: Setpoints | None = None
        self._plans: deque[tuple[Plan, bool]] = deque(maxlen=16)
        self._time = 0
        self._asked_at = 0.0
        self._answered_at: float | None = None
        self._news = asyncio.Event()
        self._forecast_until = 0

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            async with asyncio.TaskGroup() as group:
                link = group.create_task(self._link.run())
                yield
                link.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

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

    async def follow_wall_clock(self, plant: Plant, settled: Callable[[Settlement], None]) -> None:
        """Runs each tick in its own real time, and waits for nobody."""
        while not plant.is_done:
            if time.time() < plant.time + plant.seconds:
                await self._ask(plant)
            while (left := plant.time + plant.seconds - time.time()) > 0:
                self._news.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), min(left, 1.0))
                    if self._answered_at is None:  # the broker or the controller has just come up
                        await self._ask(plant)
            await self._advance(plant, settled)

    async def _ask(self, plant: Plant) -> None:
        calendar = plant.site.calendar
        step = calendar.step_at(plant.time)
        if self._with_forecasts and (until := calendar.known_until(step)) != self._forecast_until:
            sent = await self._link.send(Outgoing(self._topics.forecast, self._forecast(step, until).encode(), True))
            self._forecast_until = until if sent else 0
        if self._time != plant.time:
            self._time, self._answered_at = plant.time, None
        self._asked_at = time.perf_counter()
        await self._link.send(Outgoing(self._topics.telemetry, plant.telemetry().encode()))

    async def _ask_until_answered(self, plant: Plant) -> None:
        deadline, hinted = time.monotonic() + self._timeout, time.monotonic() + 10
        while self._time != plant.time or self._answered_at is None:
            if time.monotonic() > deadline:
                mend = "Is 'dispatchd run --clock telemetry' running on this broker, and not already past that time?"
                raise RunError(f"no setpoints came for {stamp(plant.time)} within {self._timeout:g} s. {mend}")
            if time.monotonic() > hinted:
                log.warning("waiting for 'dispatchd run --clock telemetry' to answer %s", stamp(plant.time))
                hinted = deadline
            self._news.clear()
            await self._ask(plant)
            with suppress(TimeoutError):
                async with asyncio.timeout(RESEND_SECONDS):
                    await self._news.wait()

    async def _advance(self, plant: Plant, settled: Callable[[Settlement], None]) -> None:
        while self._plans:
            plant.commit(*self._plans.popleft())
        if settlement := plant.advance(self._setpoints):
            await self._link.send(
                Outgoing(self._topics.settlement, Readings(settlement.time, settlement.values).encode())
            )
            settled(settlement)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.status and payload == b"online":
            self._news.set()
        elif topic == self._topics.plan and payload:
            try:  # a retained one may be left over from another run
                self._plans.append((Plan.decode(payload, self._archive.site.calendar), retained))
            except Rejected as rejection:
                log.warning("ignored a plan: %s", rejection)
        elif topic == self._topics.setpoints and not retained:
            try:
                setpoints = Setpoints.decode(payload)
            except Rejected as rejection:
                log.warning("ignored a setpoints message: %s", rejection)
                return
            is_newest = self._setpoints is None or setpoints.time >= self._setpoints.time
            if is_newest and setpoints.time <= self._time < setpoints.valid_until:
                self._setpoints = setpoints
                if self._answered_at is None:
                    self._answered_at = time.perf_counter()
                    self.on_answer(self._answered_at - self._asked_at)
                    self._news.set()

    async def _connected(self) -> None:
        self._forecast_until = 0  # a restarted broker may have lost it
        self._news.set()

    def _forecast(self, step: int, until: int) -> Forecast:
        site, values = self._archive.site, {}
        for name, series in site.series.items():
            standard = self._archive.forecast(name, step, until - step)
            if not np.isnan(standard).all():
                values[name] = np.array([series.measure.from_standard(v, site.calendar.hours) for v in standard])
        return Forecast(site.calendar.start(step), site.interval, values)
