"""The control loop on the telemetry clock: the time is whatever the telemetry says, and a run equals the backtest."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from time import monotonic

from controller.core.decision import Decision
from controller.daemon.control_loop import RETAINED_BURST, ControlLoop, Host
from controller.daemon.jobs import TICK, Jobs
from twin.base.calendar import DAY, stamp
from twin.messaging.mapping import Sample
from twin.messaging.messages import Readings, Reason, Rejected

log = logging.getLogger(__name__)

FAR = 31 * DAY
MAX_WAITING = 1000
MAX_WAITING_REPEATS = 8


class TelemetryClockLoop(ControlLoop):
    """Answers each new time once, and waits for any planning and training that is due."""

    def __init__(self, host: Host) -> None:
        super().__init__(host, Jobs(host))
        self._waiting: deque[Readings] = deque()
        self._arrived = asyncio.Event()
        self._newest: float | None = None
        self._stray: float | None = None
        self._undated: dict[str, float] = {}

    def now(self) -> float:
        last = self.host.session.controller.last
        return self._newest or (last.setpoints.time if last else 0.0)

    def is_current(self, decision: Decision) -> bool:
        return False

    def hear_telemetry(self, topic: str, readings: Readings, retained: bool) -> None:
        time, newest, stray = readings.time + (readings.time % 60 >= 59), self.now(), self._stray
        calendar, self._stray = self.host.session.site.calendar, None
        if newest and abs(time - newest) > FAR:
            if stray is None or not 0 < time - stray <= DAY:  # two in a row that move on together are a real jump
                self._stray = time
                raise Rejected(Reason.FAR_TIME, f"{stamp(time)} is more than a month from the last, {stamp(newest)}")
            newest = time
        elif calendar.step_at(time) < calendar.step_at(newest):
            raise Rejected(Reason.LATE, f"{stamp(time)} is before the last, {stamp(newest)}")
        if len(self._waiting) >= (MAX_WAITING if time > newest else MAX_WAITING_REPEATS):
            raise Rejected(Reason.RATE, "it comes faster than it can be answered")
        self._newest = max(time, newest)
        self._waiting.append(Readings(time, readings.values))
        self._arrived.set()

    def hear_sample(self, topic: str, sample: Sample, retained: bool) -> None:
        controller = self.host.session.controller
        if sample.time is None:
            self._undated[sample.key] = sample.value  # it will count as part of the next telemetry
        elif controller.latest.is_superseded(sample.key, sample.time, self.now()):
            raise Rejected(Reason.LATE, f"a later reading of {sample.key} is already here")
        elif self.now() and sample.time > self.now() + DAY:
            raise Rejected(Reason.FAR_TIME, f"{stamp(sample.time)} is far ahead of the telemetry")
        else:
            values = controller.ingest(Readings(sample.time, {sample.key: sample.value}))
            controller.latest.put(values, sample.time, sample.time)

    async def run(self) -> None:
        while True:
            await self.host.tend()
            if self._waiting:
                await self._answer(self._waiting.popleft())
                await asyncio.sleep(0)
            else:
                self._arrived.clear()
                await self._take_early_forecasts()
                with suppress(TimeoutError):
                    async with asyncio.timeout(TICK):
                        await self._arrived.wait()

    async def _take_early_forecasts(self) -> None:
        """Journals them without waiting for the next telemetry, so that a restart before it loses none."""
        controller = self.host.session.controller
        if not self._forecasts or controller.last is None or monotonic() - self._retained_at < RETAINED_BURST:
            return
        upcoming = controller.next_moment(controller.last)
        if all(abs(each.forecast.start - upcoming) <= 2 * DAY for each in self._forecasts):  # or time is about to jump
            await self._take_forecasts(upcoming)

    async def _answer(self, readings: Readings) -> None:
        last = self.host.session.controller.last
        if last and readings.time < last.setpoints.time - FAR:
            log.warning("the telemetry has gone back to %s, so the history starts over", stamp(readings.time))
            self.host.start_over()
        controller = self.host.session.controller
        moment = controller.moment(readings.time)
        if standing := controller.standing_at(moment):
            if readings.time > standing.setpoints.time:
                controller.ingest(readings)  # for the meters
            await self.host.publish(standing, is_new=False)
            return
        await self._catch_up(moment)
        measured = controller.ingest(Readings(readings.time, {**self._undated, **readings.values}))
        self._undated = {}
        controller.latest.put(measured, readings.time)
        # Only a signal with a table of its own outlives its message, or a run would differ from the backtest.
        lasting = {k: v for k, v in controller.latest.fresh(readings.time).items() if k in controller.site.signals}
        await self.host.publish(await controller.cycle(moment, lasting | measured, self.jobs))
