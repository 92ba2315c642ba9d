"""What a clock is: the control loop, which says when to decide and on which readings."""

from abc import ABC, abstractmethod
from collections import deque
from typing import Protocol

from controller.core.decision import Decision
from controller.daemon.metrics import Metrics
from controller.daemon.plans import Plans
from controller.daemon.session import Session
from controller.daemon.trainer import Trainer
from twin.messaging.mapping import Sample
from twin.messaging.messages import Forecast, Readings, Reason, Rejected

MAX_WAITING_FORECASTS = 256
TICK = 0.25
"""The longest that the control loop sleeps, and so leaves the watchdog unfed."""


class Host(Protocol):
    """The daemon, as its clock sees it."""

    session: Session
    trainer: Trainer
    plans: Plans
    metrics: Metrics

    def beat(self) -> None:
        """Feeds the watchdog. Only the control loop may, so that a hung loop is noticed."""

    def tend(self) -> None:
        """Beats, and does what must happen between decisions, which may replace the session."""

    def start_over(self) -> None:
        """Replaces the session with one that remembers nothing."""

    def reject(self, rejection: Rejected, topic: str) -> None: ...

    async def publish(self, decision: Decision, is_new: bool = True) -> None: ...


class Clock(ABC):
    def __init__(self, host: Host) -> None:
        self.host = host
        self._forecasts: deque[Forecast] = deque()

    @abstractmethod
    def now(self) -> float:
        """The steady time by which readings age."""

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

    def _catch_up(self, time: int) -> None:
        self.host.session.pilot.catch_up(time)
        while self._forecasts:
            self.host.session.revise(self._forecasts.popleft(), time)
