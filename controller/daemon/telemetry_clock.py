"""`--clock telemetry`: the time is whatever the telemetry says, and a run equals the backtest."""

import asyncio
import logging
from collections import deque
from contextlib import suppress

from controller.core.decision import Decision
from controller.daemon.clock import TICK, Clock, Host
from twin.base.calendar import DAY, stamp
from twin.messaging.mapping import Sample
from twin.messaging.messages import Readings, Reason, Rejected

log = logging.getLogger(__name__)

FAR = 31 * DAY
MAX_WAITING = 1000
MAX_WAITING_REPEATS = 8
TRAINING_ATTEMPTS = 2


class TelemetryClock(Clock):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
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
        session = self.host.session
        if sample.time is None:
            self._undated[sample.key] = sample.value  # it will count as part of the next telemetry
        elif session.latest.is_superseded(sample.key, sample.time, self.now()):
            raise Rejected(Reason.LATE, f"a later reading of {sample.key} is already here")
        elif self.now() and sample.time > self.now() + DAY:
            raise Rejected(Reason.FAR_TIME, f"{stamp(sample.time)} is far ahead of the telemetry")
        else:
            values = session.pilot.hear(Readings(sample.time, {sample.key: sample.value}))
            session.latest.put(values, sample.time, sample.time)

    async def run(self) -> None:
        while True:
            self.host.tend()
            if self._waiting:
                await self._answer(self._waiting.popleft())
                await asyncio.sleep(0)
            else:
                self._arrived.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(TICK):
                        await self._arrived.wait()

    async def _answer(self, readings: Readings) -> None:
        last = self.host.session.controller.last
        if last and readings.time < last.setpoints.time - FAR:
            log.warning("the telemetry has gone back to %s, so the history starts over", stamp(readings.time))
            self.host.start_over()
        session = self.host.session
        moment, standing = session.pilot.moment(readings.time), session.standing
        if standing and moment <= standing.setpoints.time:
            if readings.time > standing.setpoints.time:
                session.pilot.hear(readings)  # for the meters
            await self.host.publish(standing, is_new=False)
            return
        self._catch_up(moment)
        measured = session.pilot.hear(Readings(readings.time, {**self._undated, **readings.values}))
        self._undated = {}
        session.latest.put(measured, readings.time)
        # Only a signal with a table of its own outlives its message, or a run would differ from the backtest.
        lasting = {key: v for key, v in session.latest.fresh(readings.time).items() if key in session.site.signals}
        observation = session.observe(moment, lasting | measured)
        step = session.site.calendar.step_at(moment)
        while request := session.controller.planning_due(step, observation.levels):
            self.host.plans.start(request)
            await self._wait_for(self.host.plans.running)
        await self._train(step)
        await self.host.publish(session.decide(session.controller.positioned(observation)))

    async def _train(self, step: int) -> None:
        trainer = self.host.trainer
        for _ in range(TRAINING_ATTEMPTS):
            trainer.start_if_due(self.host.session.controller, step, patient=False)
            if trainer.running is None:
                return
            await self._wait_for(trainer.running)

    async def _wait_for(self, job: asyncio.Task[None] | None) -> None:
        while job is not None and not job.done():
            await asyncio.wait([job], timeout=TICK)
            self.host.beat()
