"""What the two control loops share. A loop says when the cycle runs, and on which readings."""

from abc import ABC, abstractmethod
from collections import deque
from functools import partial
from typing import Protocol

from controller.core.decision import Decision
from controller.daemon.jobs import JobHost, Jobs
from twin.messaging.mapping import Sample
from twin.messaging.messages import Forecast, Readings, Reason, Rejected

MAX_WAITING_FORECASTS = 256


class Host(JobHost, Protocol):
    """The daemon, as its control loop sees it."""

    async def tend(self) -> None:
        """Beats, and does what must happen between cycles, which may replace the session."""

    def start_over(self) -> None:
        """Replaces the session with one that remembers nothing."""

    def reject(self, rejection: Rejected, topic: str) -> None: ...

    async def publish(self, decision: Decision, is_new: bool = True) -> None: ...


class ControlLoop(ABC):
    """The `hear_` methods run as each message is read. Only `run` lets the controller decide, plan or learn."""

    def __init__(self, host: Host, jobs: Jobs) -> None:
        self.host, self.jobs = host, jobs
        self._forecasts: deque[Forecast] = deque()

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

    def hear_forecast(self, forecast: Forecast) -> None:
        self._forecasts.append(forecast)
        if len(self._forecasts) > MAX_WAITING_FORECASTS:
            self._forecasts.popleft()
            raise Rejected(Reason.RATE, f"over {MAX_WAITING_FORECASTS} forecasts are waiting, so the oldest is dropped")

    async def _catch_up(self, time: int) -> None:
        session = self.host.session
        session.controller.catch_up(time)
        for _ in range(len(self._forecasts)):  # those that arrive meanwhile wait, so a flood cannot delay a decision
            session.controller.revise(forecast := self._forecasts.popleft(), time)
            if session.journal is not None:
                await self.jobs.in_thread(partial(session.journal.write_forecast, forecast, time))
