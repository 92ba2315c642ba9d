"""`--clock wall`: decides at every interval boundary, on the latest readings, and never waits for training."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping

from controller.core.decision import Decision
from controller.daemon.clock import TICK, Clock, Host
from controller.daemon.freshness import SenderClock
from twin.base.calendar import HOUR, stamp
from twin.messaging.mapping import Sample
from twin.messaging.messages import Readings, Reason, Rejected

log = logging.getLogger(__name__)

WARM_UP_SECONDS = 5
LONGEST_WARM_UP = 60
WORTH_JOINING = 120
"""A daemon that starts with more than this many seconds of an interval left decides for that interval too."""
TELEMETRY_GRACE = 1.0
CLOCK_STEP = 2.0
LONGEST_HOLD = HOUR


class WallClock(Clock):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self._senders: dict[str, SenderClock] = {}
        self._telemetry_stamp = 0.0
        self._heard = False
        self._offset = time.time() - time.monotonic()

    def now(self) -> float:
        return time.monotonic()

    def is_current(self, decision: Decision) -> bool:
        return decision.setpoints.time <= time.time() < decision.setpoints.valid_until - 1

    def hear_telemetry(self, topic: str, readings: Readings, retained: bool) -> None:
        self._take(topic, readings.values, readings.time, retained)
        self._telemetry_stamp = readings.time

    def hear_sample(self, topic: str, sample: Sample, retained: bool) -> None:
        self._take(topic, {sample.key: sample.value}, sample.time, retained)

    def _take(self, topic: str, values: Mapping[str, float], sent: float | None, retained: bool) -> None:
        session, now, age = self.host.session, time.time(), 0.0
        if sent is not None:
            sender = self._senders.setdefault(topic, SenderClock(session.site.calendar))
            try:
                age = sender.age(sent, now, retained)
            finally:
                self.host.metrics.skew.labels(topic).set(sender.skew)
        latest, steady_now = session.latest, self.now()
        timely = {
            key: value
            for key, value in values.items()
            if age <= latest.max_age(key) and not latest.is_superseded(key, sent, steady_now)
        }
        latest.put(session.pilot.hear(Readings(now - age, timely)), steady_now - age, sent)
        self._heard |= bool(timely)
        if len(timely) < len(values):
            raise Rejected(Reason.LATE, f"it is {age:.0f} s old, or a later reading is already here")

    async def run(self) -> None:
        calendar, started = self.host.session.site.calendar, time.time()
        boundary = calendar.start(calendar.step_at(started) + 1)
        first_decision = started + WARM_UP_SECONDS if boundary - started > WORTH_JOINING else boundary
        patience = LONGEST_WARM_UP if first_decision < boundary else 0
        while True:
            self.host.tend()
            if self._clock_has_stepped():
                first_decision = 0
            now = time.time()
            self._catch_up(int(now))
            # A first decision stands for the rest of its interval, so it is worth a wait for the first readings.
            if now >= first_decision and (self._heard or now >= first_decision + patience):
                patience = 0
                await self._decide_if_due(now)
            self._plan_or_train(now, is_warm=now >= first_decision and not patience)
            await asyncio.sleep(TICK - time.time() % TICK)

    def _plan_or_train(self, now: float, is_warm: bool) -> None:
        """A plan cannot be taken back, so it waits for the first readings, and a while for prices that are late."""
        site, controller, plans = self.host.session.site, self.host.session.controller, self.host.plans
        step = site.calendar.step_at(now)
        if plans.running is not None:
            return
        if is_warm and controller.policy.planning and (day := controller.book.next_day(step)):
            deadline = site.calendar.start(site.calendar.day_ahead_of(day.start)) + site.service.wait_for_prices
            may_wait = step < day.start and now < deadline and controller.book.late(day)
            if not may_wait and (request := controller.planning_due(step)):
                plans.start(request)
                return
        self.host.trainer.start_if_due(controller, step)

    async def _decide_if_due(self, now: float) -> None:
        last = self.host.session.controller.last
        if last and last.setpoints.time > now + LONGEST_HOLD:
            log.warning(
                "the last decision, for %s, lies far ahead, so the history starts over", stamp(last.setpoints.time)
            )
            self.host.start_over()
            self._catch_up(int(now))
            last = None
        session = self.host.session
        moment = session.pilot.moment(now)
        if last and moment <= last.setpoints.time:
            return
        if last and moment < last.setpoints.valid_until and not self._heard:
            return  # a correction needs news
        # A plant that reports on the minute gets a moment for its message to arrive.
        if self._telemetry_stamp % 60 == 0 and 0 < moment - self._telemetry_stamp <= session.site.interval:
            await _until(lambda: self._telemetry_stamp >= moment, min(moment + TELEMETRY_GRACE - now, TELEMETRY_GRACE))
        self._heard = False
        await self.host.publish(session.decide(session.observe(moment, session.latest.fresh(self.now()))))

    def _clock_has_stepped(self) -> bool:
        before, self._offset = self._offset, time.time() - time.monotonic()
        if stepped := abs(self._offset - before) > CLOCK_STEP:
            log.warning("this host's clock stepped by %+.0f s", self._offset - before)
            self.host.metrics.clock_steps.inc()
        return stepped


async def _until(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.005)
