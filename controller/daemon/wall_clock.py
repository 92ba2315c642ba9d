"""The control loop on the wall clock."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping

from controller.core.decision import Decision
from controller.daemon.control_loop import RETAINED_BURST, ControlLoop, Host
from controller.daemon.jobs import TICK, BackgroundJobs
from controller.daemon.pacing import Pacing
from controller.daemon.sender_clock import SenderClock
from twin.base.calendar import HOUR, stamp
from twin.messaging.mapping import Sample
from twin.messaging.messages import Readings, Reason, Rejected
from twin.site.overrides import digest_at

log = logging.getLogger(__name__)

WARM_UP_SECONDS = 5
LONGEST_WARM_UP = 60
WORTH_JOINING = 120
"""A daemon that starts with more than this many seconds of an interval left decides for that interval too."""
WORTH_REDECIDING = 5
"""With more seconds than this left, a cautious decision is replaced as soon as what it lacked arrives."""
LAST_SECONDS = 1
"""Setpoints with less time left than this might arrive expired, so they are not sent."""
MOST_WAKES = 20
"""In one tick. Under a flood, the loop then looks at the readings only now and then."""
TELEMETRY_GRACE = 1.0
CLOCK_STEP = 2.0
LONGEST_HOLD = HOUR


class WallClockLoop(ControlLoop):
    """Decides at every interval boundary, on the latest readings, and never waits for planning or training. Each
    message wakes it, so a correction follows its reading at once."""

    def __init__(self, host: Host) -> None:
        super().__init__(host, BackgroundJobs(host, self._is_ready_to_plan))
        self._senders: dict[str, SenderClock] = {}
        self._telemetry_stamp = 0.0
        self._pacing = Pacing()
        self._is_unchecked = False
        """Whether anything has come that may have overtaken the last decision."""
        self._offset = time.time() - time.monotonic()
        self._first_decision = 0.0
        self._is_warm = False
        host.session.controller.latest.forget_after(time.time())

    def now(self) -> float:
        """Also notices a step of the host's clock, and keeps it from ageing any reading."""
        now = time.time()
        before, self._offset = self._offset, now - time.monotonic()
        if abs(step := self._offset - before) > CLOCK_STEP:
            log.warning("this host's clock stepped by %+.0f s", step)
            self.host.metrics.clock_steps.inc()
            self.host.session.controller.latest.shift(step)
            self._pacing.shift(step)
            self._first_decision = 0.0
        return now

    def is_current(self, decision: Decision) -> bool:
        return decision.setpoints.time <= time.time() < decision.setpoints.valid_until - LAST_SECONDS

    def hear_telemetry(self, topic: str, readings: Readings, retained: bool) -> None:
        self._take(topic, readings.values, readings.time, retained)
        self._telemetry_stamp = readings.time

    def hear_sample(self, topic: str, sample: Sample, retained: bool) -> None:
        self._take(topic, {sample.key: sample.value}, sample.time, retained)

    def _take(self, topic: str, values: Mapping[str, float], sent: float | None, retained: bool) -> None:
        session, now, age = self.host.session, self.now(), 0.0
        if sent is not None:
            sender = self._senders.setdefault(topic, SenderClock(session.site.calendar))
            try:
                age = sender.age(sent, now, retained)
            finally:
                self.host.metrics.skew.labels(topic).set(sender.skew)
        latest = session.controller.latest
        timely = {
            key: value
            for key, value in values.items()
            if age <= latest.max_age(key) and not latest.is_superseded(key, sent, now)
        }
        latest.put(session.controller.ingest(Readings(now - age, timely)), now - age, sent)
        if timely:
            self._pacing.hear(now, any(f"{name}.power_kw" in timely for name in session.site.main_grids))
            self._is_unchecked = True
            self._arrived.set()
        if len(timely) < len(values):
            raise Rejected(Reason.LATE, f"it is {age:.0f} s old, or a later reading is already here")

    async def run(self) -> None:
        calendar, started = self.host.session.site.calendar, self.now()
        boundary = calendar.start(calendar.step_at(started) + 1)
        self._first_decision = started + WARM_UP_SECONDS if boundary - started > WORTH_JOINING else boundary
        patience = LONGEST_WARM_UP if self._first_decision < boundary else 0
        tick, wakes = None, 0
        while True:
            self._arrived.clear()
            self.jobs.collect()
            # Retained forecasts can be put in order only once all are here.
            await _until(lambda: time.monotonic() - self._retained_at > RETAINED_BURST, TELEMETRY_GRACE)
            now = self.now()
            self._is_unchecked |= bool(self._forecasts)
            await self._catch_up(int(now))
            # A first decision stands for the rest of its interval, so it is worth a wait for the first readings.
            is_heard = self._pacing.has_news
            self._is_warm = now >= self._first_decision and (is_heard or now >= self._first_decision + patience)
            if self._is_warm:
                patience = 0
                await self._decide_if_due(now)
            elif self._is_overruled(now):  # the setpoints from before a restart are being repeated
                await self._decide_if_due(now)
            elif any(each.is_in_force(now) for each in self.host.session.site.overrides.values()):
                self._first_decision = min(self._first_decision, started + WARM_UP_SECONDS)
            if tick != now // TICK:  # the chores come after the answer, and not with every message
                tick, wakes = now // TICK, 0
                await self.host.session.controller.prepare(calendar.step_at(now), self.jobs)
                await self.host.tend()
            if (wakes := wakes + 1) > MOST_WAKES:
                await asyncio.sleep(TICK / MOST_WAKES)
            await self._sleep(min((tick + 1) * TICK - time.time(), TICK))

    def _is_ready_to_plan(self, step: int) -> bool:
        """A plan cannot be taken back, so it waits for the first readings, and a while for prices that are late."""
        site, book = self.host.session.site, self.host.session.controller.book
        if not self._is_warm or (day := book.next_day(step)) is None:
            return False
        deadline = site.calendar.start(site.calendar.day_ahead_of(day.start)) + site.service.wait_for_prices
        return not (step < day.start and time.time() < deadline and book.late(day))

    async def _decide_if_due(self, now: float) -> None:
        last = self.host.session.controller.last
        if last and last.setpoints.time > now + LONGEST_HOLD:
            log.warning(
                "the last decision, for %s, lies far ahead, so the history starts over", stamp(last.setpoints.time)
            )
            self.host.start_over()
            await self._catch_up(int(now))
            last = None
        controller = self.host.session.controller
        moment, is_overtaken = controller.moment(now), False
        if last and moment < last.setpoints.valid_until:
            # A decision's time is a whole second, so there is at most one in each.
            if int(now) <= last.setpoints.time or now >= last.setpoints.valid_until - LAST_SECONDS - TICK / 5:
                return
            every = self.host.session.correct_every
            if not (
                every
                and moment > last.setpoints.time
                and self._pacing.is_ready(now, moment, last.setpoints.time, every)
            ):
                if not (is_overtaken := self._is_overtaken(now, last)):
                    return
                moment = int(now)
        # A plant that reports on the minute gets a moment for its message to arrive.
        on_the_minute = not is_overtaken and moment % 60 == 0 and self._telemetry_stamp % 60 == 0
        if on_the_minute and 0 < moment - self._telemetry_stamp <= controller.site.interval:
            await _until(lambda: self._telemetry_stamp >= moment, min(moment + TELEMETRY_GRACE - now, TELEMETRY_GRACE))
        self._pacing.has_news = self._is_unchecked = False
        await self._decide(moment, controller.latest.fresh(self.now()), is_overtaken)

    def _is_overruled(self, now: float) -> bool:
        """Whether an override has been set or cancelled, has begun or ended, since the decision that stands."""
        last, overrides = self.host.session.controller.last, self.host.session.site.overrides
        return last is not None and self.is_current(last) and digest_at(overrides, now) != last.observation.overrides

    def _is_overtaken(self, now: float, last: Decision) -> bool:
        controller, is_unchecked, self._is_unchecked = self.host.session.controller, self._is_unchecked, False
        if self._is_overruled(now) or (is_unchecked and controller.is_overtaken(now, controller.latest.fresh(now))):
            return True
        return int(now) < last.setpoints.valid_until - WORTH_REDECIDING and controller.knows_more(now)


async def _until(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.005)
