"""The control loop on the telemetry clock: the time is whatever the telemetry says, and a run equals the backtest."""

import asyncio
import logging
from collections import deque
from time import monotonic

from controller.core.decision import Decision
from controller.daemon.control_loop import MAX_WAITING_FORECASTS, RETAINED_BURST, ControlLoop, Host
from controller.daemon.jobs import TICK, Jobs
from twin.base.calendar import DAY, stamp
from twin.messaging.mapping import Sample
from twin.messaging.messages import Forecast, Readings, Reason, Rejected

log = logging.getLogger(__name__)

FAR = 31 * DAY
FINE_STEP = 10
MAX_WAITING = 1000
MAX_WAITING_REPEATS = 8


class TelemetryClockLoop(ControlLoop):
    """Answers each new time once, and waits for any planning and training that is due."""

    def __init__(self, host: Host) -> None:
        super().__init__(host, Jobs(host))
        self._waiting: deque[Readings] = deque()
        self._newest: float | None = None
        self._stray: float | None = None
        self._undated: dict[str, float] = {}
        self._taken_early: deque[Forecast] = deque(maxlen=MAX_WAITING_FORECASTS)
        """Those taken as if the interval were over. They may still revise it, if the next telemetry lies inside it."""

    def now(self) -> float:
        last = self.host.session.controller.last
        return self._newest or (last.setpoints.time if last else 0.0)

    def is_current(self, decision: Decision) -> bool:
        return False

    def hear_telemetry(self, topic: str, readings: Readings, retained: bool) -> None:
        time, newest, stray = readings.time, self.now(), self._stray
        # A stamp that ends in :59 stands for the next minute, unless the plant really steps by the second.
        if time % 60 >= 59 and not 0 <= time - newest < FINE_STEP and self.host.session.correct_every != 1:
            time += 1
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
                await self._sleep(TICK)

    async def _take_early_forecasts(self) -> None:
        """Journals them without waiting for the next telemetry, so that a restart before it loses none."""
        controller = self.host.session.controller
        if not self._forecasts or controller.last is None or monotonic() - self._retained_at < RETAINED_BURST:
            return
        upcoming = controller.next_moment(controller.last)
        if all(abs(each.forecast.start - upcoming) <= 2 * DAY for each in self._forecasts):  # or time is about to jump
            taken = await self._take_forecasts(upcoming)
            if upcoming >= controller.last.setpoints.valid_until:
                self._taken_early.extend(taken)

    async def _answer(self, readings: Readings) -> None:
        last = self.host.session.controller.last
        if last and readings.time < last.setpoints.time - FAR:
            log.warning("the telemetry has gone back to %s, so the history starts over", stamp(readings.time))
            self.host.start_over()
        await self.host.take_overrides(readings.time)
        controller = self.host.session.controller
        moment = controller.moment(readings.time)
        standing = controller.standing_at(moment)
        if standing and readings.time <= standing.setpoints.time:
            await self.host.publish(standing, is_new=False)
            return
        if standing:
            self._take_again(self._taken_early)
        self._taken_early.clear()
        await self._catch_up(moment)
        undated, self._undated = self._undated, {}
        measured = controller.ingest(Readings(readings.time, {**undated, **readings.values}))
        controller.latest.put(measured, readings.time)
        # Only a signal with a table of its own outlives its message, or a run would differ from the backtest.
        lasting = {k: v for k, v in controller.latest.fresh(readings.time).items() if k in controller.site.signals}
        if standing is None:
            await self._decide(moment, lasting | measured)
        elif controller.is_overtaken(readings.time, lasting | measured):
            await self._decide(int(readings.time), lasting | measured, is_overtaken=True)
        else:
            self._undated = undated | self._undated  # they still count for the next decision
            await self.host.publish(standing, is_new=False)
