"""The plant's end of MQTT: telemetry, forecasts and settlements go out, and setpoints and plans come in."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import replace
from math import inf

import numpy as np

from simulators.plant.plant import Plant, Settlement
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Forecast, Readings, Rejected, Setpoints
from twin.messaging.overrides import Order
from twin.messaging.plan import Plan
from twin.messaging.topics import Topics
from twin.site.archive import Archive
from twin.site.model import Site

log = logging.getLogger(__name__)

RESEND_SECONDS = 1.0


class Echoes:
    """Tells the answers to telemetry that was sent twice from the answer to the next.

    Earlier setpoints are still valid in the next step, so taking them would put the plant ahead of a loop for good.
    """

    def __init__(self) -> None:
        self._time = self._earlier = -inf
        self._unanswered = self._expected = 0

    def asking(self, time: float) -> None:
        if time == self._time:
            self._expected = 0  # what has not come by now was lost
        else:
            self._earlier, self._time = self._time, time
            self._expected, self._unanswered = max(self._unanswered, 0), 0
        self._unanswered += 1

    def is_echo(self, setpoints: Setpoints) -> bool:
        """Call it once for each message."""
        self._unanswered -= 1
        self._expected -= 1
        return self._expected >= 0 and setpoints.time <= self._earlier


class PlantEnd(ABC):
    """The plant's end of its connection to a controller."""

    def __init__(self) -> None:
        self.news = asyncio.Event()
        """Set when the broker or a controller comes up. Its owner sets it for an answer."""

    @abstractmethod
    def connected(self) -> AbstractAsyncContextManager[None]: ...

    @abstractmethod
    async def tell(self, step: int, telemetry: Readings) -> None: ...

    def renew_forecast(self) -> None:  # noqa: B027  # a PLC gets none
        """Has the forecast go out again with the next telemetry."""

    def order(self, order: Order) -> None:  # noqa: B027  # nor any override
        """Has an operator's message go out just before the next telemetry."""

    async def wait_for_news(self, seconds: float = RESEND_SECONDS) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.news.wait()
        return self.news.is_set()

    async def advance(self, plant: Plant, setpoints: Setpoints | None) -> Settlement | None:
        return plant.advance(setpoints)


class PlantLink(PlantEnd):
    """Connects the plant to a controller through a broker."""

    def __init__(
        self,
        site: Site,
        broker: Broker,
        on_setpoints: Callable[[Setpoints], None],
        forecast: Callable[[int], Forecast] | None = None,
        by_series: bool = False,
    ) -> None:
        """`forecast` gives what is known at a step. With it, that is published whenever a new day becomes known,
        in one message or `by_series`."""
        super().__init__()
        self._by_series = by_series
        self._calendar, self._on_setpoints, self._forecast = site.calendar, on_setpoints, forecast
        self._topics = topics = Topics(site.name)
        self._link = Link(broker, [topics.setpoints, topics.status, topics.plan], self._on_message, self._connected)
        self._plans: deque[tuple[Plan, bool]] = deque(maxlen=16)
        self._forecast_until = 0
        self._orders: list[Outgoing] = []
        self._ordered: tuple[float, list[Outgoing]] = -inf, []

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            async with asyncio.TaskGroup() as group:
                link = group.create_task(self._link.run())
                yield
                link.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def tell(self, step: int, telemetry: Readings) -> None:
        if self._forecast and (until := self._calendar.known_until(step)) != self._forecast_until:
            sent = await self._link.send(*self._messages(self._forecast(step)))
            self._forecast_until = until if sent else 0
        # Telemetry is sent again for a controller that was not there yet, and that has missed the orders too.
        orders = [*(self._ordered[1] if self._ordered[0] == telemetry.time else ()), *self._orders]
        if await self._link.send(*orders, Outgoing(self._topics.telemetry, telemetry.encode())):
            self._orders, self._ordered = [], (telemetry.time, orders)

    def order(self, order: Order) -> None:
        self._orders.append(Outgoing(self._topics.override, order.encode()))

    def renew_forecast(self) -> None:
        self._forecast_until = 0

    def _messages(self, forecast: Forecast) -> list[Outgoing]:
        if not self._by_series:
            return [Outgoing(self._topics.forecast, forecast.encode(), True)]
        return [
            Outgoing(f"{self._topics.forecast}/{name}", replace(forecast, values={name: row}).encode(), True)
            for name, row in forecast.values.items()
        ]

    async def advance(self, plant: Plant, setpoints: Setpoints | None) -> Settlement | None:
        """Runs one tick against the plans that have come, and publishes any settlement."""
        while self._plans:
            plant.commit(*self._plans.popleft())
        if settlement := plant.advance(setpoints):
            readings = Readings(settlement.time, settlement.values)
            await self._link.send(Outgoing(self._topics.settlement, readings.encode()))
        return settlement

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if topic == self._topics.status and payload == b"online":
                self.news.set()
            elif topic == self._topics.plan and payload:
                self._plans.append((Plan.decode(payload, self._calendar), retained))  # a retained one may be left over
            elif topic == self._topics.setpoints and not retained:
                self._on_setpoints(Setpoints.decode(payload))
        except Rejected as rejection:
            log.warning("ignored %s: %s", "a plan" if topic == self._topics.plan else "a setpoints message", rejection)

    async def _connected(self) -> None:
        self.renew_forecast()  # a restarted broker may have lost it
        self.news.set()


def known_at(archive: Archive, step: int) -> Forecast:
    """The prices and forecasts from `step` on, as far as they are known then."""
    site, values = archive.site, {}
    for name, series in site.series.items():
        standard = archive.forecast(name, step, site.calendar.known_until(step) - step)
        if not np.isnan(standard).all():
            values[name] = np.array([series.measure.from_standard(v, site.calendar.hours) for v in standard])
    return Forecast(site.calendar.start(step), site.interval, values)
