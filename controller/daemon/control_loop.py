"""What the two control loops share. A loop says when the cycle runs, and on which readings."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic
from typing import NamedTuple, Protocol

from controller.core.decision import Decision
from controller.daemon.jobs import JobHost, Jobs
from twin.messaging.mapping import Sample
from twin.messaging.messages import Forecast, Readings, Reason, Rejected

MAX_WAITING_FORECASTS = 256
"""Beside one for each series."""
RETAINED_BURST = 0.2
"""Seconds in which a broker hands over the next of its retained messages."""


class _Waiting(NamedTuple):
    forecast: Forecast
    retained: bool
    on_series_topic: bool

    def outranks(self, other: "_Waiting") -> bool:
        """A broker hands over retained messages in no order of age, so a later start is taken to be newer."""
        is_newer = (self.forecast.start, self.on_series_topic) > (other.forecast.start, other.on_series_topic)
        return self.retained and other.retained and is_newer


class Host(JobHost, Protocol):
    """The daemon, as its control loop sees it."""

    async def tend(self) -> None:
        """Beats, and does what must happen between cycles, which may replace the session."""

    def start_over(self) -> None:
        """Replaces the session with one that remembers nothing."""

    async def take_overrides(self, time: float) -> None:
        """Waits until the controller has every override that has been heard, and none that has ended by `time`."""

    def reject(self, rejection: Rejected, topic: str) -> None: ...

    async def publish(self, decision: Decision, is_new: bool = True) -> None: ...


class ControlLoop(ABC):
    """The `hear_` methods run as each message is read. Only `run` lets the controller decide, plan or learn."""

    def __init__(self, host: Host, jobs: Jobs) -> None:
        self.host, self.jobs = host, jobs
        self._forecasts: deque[_Waiting] = deque()
        self._arrived = asyncio.Event()
        """Set by each message that the loop should look at."""
        self._retained_at = -inf
        """When the last retained forecast came, on the monotonic clock."""

    @abstractmethod
    def now(self) -> float:
        """The time by which readings age."""

    @abstractmethod
    def hear_telemetry(self, topic: str, readings: Readings, retained: bool) -> None: ...

    @abstractmethod
    def hear_sample(self, topic: str, sample: Sample, retained: bool) -> None: ...

    @abstractmethod
    async def run(self) -> None: ...

    @abstractmethod
    def is_current(self, decision: Decision) -> bool:
        """Whether its setpoints may still go out unasked."""

    def hear_forecast(self, forecast: Forecast, retained: bool = False, on_series_topic: bool = False) -> None:
        new, place = _Waiting(forecast, retained, on_series_topic), len(self._forecasts)
        while place and self._forecasts[place - 1].outranks(new):
            place -= 1
        self._forecasts.insert(place, new)
        self._arrived.set()
        if retained:
            self._retained_at = monotonic()
        if len(self._forecasts) > (most := MAX_WAITING_FORECASTS + len(self.host.session.site.series)):
            self._forecasts.popleft()
            raise Rejected(Reason.RATE, f"over {most} forecasts are waiting, so the oldest is dropped")

    async def _sleep(self, seconds: float) -> None:
        """A message ends it."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._arrived.wait()

    async def _decide(self, moment: int, measured: Mapping[str, float], is_overtaken: bool = False) -> None:
        controller = self.host.session.controller
        if controller.last is not None and moment < controller.last.setpoints.valid_until:
            self.host.metrics.corrections.labels("overtaken" if is_overtaken else "due").inc()
        await self.host.publish(await controller.cycle(moment, measured, self.jobs))

    async def _catch_up(self, time: int) -> None:
        self.host.session.controller.catch_up(time)
        await self._take_forecasts(time)

    async def _take_forecasts(self, time: int) -> list[Forecast]:
        """Gives what was believed of them."""
        session, taken = self.host.session, []
        for _ in range(len(self._forecasts)):  # those that arrive meanwhile wait, so a flood cannot delay a decision
            forecast, retained, _on_series_topic = self._forecasts.popleft()
            if (believed := session.controller.revise(forecast, time, retained)) is not None:
                taken.append(believed)
                if session.journal is not None:
                    await self.jobs.in_thread(partial(session.journal.write_forecast, believed, time))
        return taken

    def _take_again(self, forecasts: Iterable[Forecast]) -> None:
        """Puts them before those that wait."""
        self._forecasts.extendleft(reversed([_Waiting(each, False, False) for each in forecasts]))
