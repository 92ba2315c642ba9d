"""The daemon: wires a session, a control loop and the broker together, and looks after them for as long as it runs."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from time import monotonic, time

from controller.core.decision import Decision
from controller.daemon import systemd
from controller.daemon.changes import Changes
from controller.daemon.commands import Commands
from controller.daemon.control_loop import ControlLoop
from controller.daemon.discovery import Discovery, own_entities
from controller.daemon.feeds import poll_feeds
from controller.daemon.gauges import Gauges
from controller.daemon.handover import Handover
from controller.daemon.inbox import Inbox, Rejections
from controller.daemon.jobs import TICK, Jobs
from controller.daemon.journal import Journal
from controller.daemon.metrics import Metrics
from controller.daemon.outlooks import Outlooks
from controller.daemon.override_topics import OverrideTopics
from controller.daemon.overrides import Overrides, fitting
from controller.daemon.presence import Presence
from controller.daemon.reporting import DecisionLog, Reports
from controller.daemon.session import Session, Setup
from controller.daemon.telemetry_clock import TelemetryClockLoop
from controller.daemon.wall_clock import WallClockLoop
from controller.journal.overrides import SavedOverrides
from controller.policies.slopes import TrainedPolicy
from twin.base.errors import InputError, RunError
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Rejected, Setpoints
from twin.messaging.plan import Plan
from twin.messaging.topics import Topics

log = logging.getLogger(__name__)

READY_WITHOUT_BROKER = 10
"""Seconds after which systemd hears that the daemon is up, even if it is still waiting for the broker."""
STALLED_SECONDS = 45
CHECKPOINT_SECONDS = 60
"""How often what the meters have counted is saved between decisions. A kill loses no more than this."""
BATCH_SECONDS = 10
"""How long a correction may wait for the journal on the wall clock."""
REMAKE_SECONDS = 2
"""How often a state folder that has been deleted is tried again."""
FAREWELL_SECONDS = 10
"""How long a daemon that stops waits for the broker. It is longer than the longest pause between two attempts."""


class Daemon:
    """The service. It publishes what the control loop decides, and handles reloads, the watchdog and the way out."""

    def __init__(self, setup: Setup, broker: Broker) -> None:
        self.setup = setup
        self.metrics = metrics = Metrics()
        self._rejections = Rejections(metrics)
        self._started = self._beaten = self._decided = self._tended = self._saved = monotonic()
        self._synced = monotonic()
        self.session = Session(setup, setup.load(), self._rejections)
        self.changes = Changes()
        self.overrides = Overrides(self, SavedOverrides() if setup.state is None else self._resume(setup.state))
        self._handover = Handover(self, self.overrides)

        self._topics = topics = Topics(self.session.site.name, setup.shadow)
        self._loop: ControlLoop = WallClockLoop(self) if setup.clock == "wall" else TelemetryClockLoop(self)
        self._inbox = Inbox(self._loop, topics)
        will = Outgoing(topics.status, "offline", retain=True)
        self._link = Link(broker, self._subscriptions, self._hear, self._connected, will, self._tell_of_link)
        self.outlooks = Outlooks(self, self._publish_outlook)
        self._override_topics = OverrideTopics(self, self.overrides, self._link, topics, self.reject)
        self._presence = Presence(self._link, topics)
        self._commands = Commands(self._link, topics, lambda: self.session, setup.shadow)
        self._commands.follow_site()
        self._gauges = Gauges(metrics, setup)
        self._gauges.introduce(self.session)
        metrics.connected.set_function(lambda: self._link.is_up)
        metrics.rival.set_function(lambda: self._presence.has_rival)
        metrics.plan_fallback.set_function(lambda: any(p.fallback for p in self.session.controller.book.plans[-1:]))
        metrics.decision_age.set_function(lambda: monotonic() - self._decided)

        self._stop, self._reload, self._claimed = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._successor: Session | None = None
        self._is_leaving = False
        self._discovery = Discovery(self._link, topics, setup.shadow)
        self._log, self._reports = DecisionLog(), Reports(self._link, topics.report)

    def _resume(self, state: Path) -> SavedOverrides:
        session = self.session
        journal = Journal(state, session.site, self.metrics.journal_errors.inc)
        saved, now = journal.saved_overrides(), time() if self.setup.clock == "wall" else 0
        if overrides := fitting(saved.standing, session.site, now)[0]:
            session.hand_over(session.draft(overrides), overrides)
        session.resume(journal)
        return saved

    @property
    def jobs(self) -> Jobs:
        return self._loop.jobs

    def now(self) -> float:
        """The control loop's time. On the telemetry clock it is 0 until any is known."""
        return self._loop.now()

    def stop(self) -> None:
        self._stop.set()

    def reload(self) -> None:
        self._reload.set()

    def trouble(self) -> str | None:
        if monotonic() - self._beaten > STALLED_SECONDS:
            return "the control loop has stalled"
        if self._handover.has_failed:
            return "the overrides could not be applied"
        return None if self._link.is_up and self._presence.is_online else "not connected to the broker"

    async def run(self) -> None:
        """Runs until `stop`, or until a part fails."""
        site = self.session.site
        shadow = ", commanding nothing" if self.setup.shadow else ""
        log.info("site %s, policy %s, on the %s clock%s", site.name, self.setup.policy, self.setup.clock, shadow)
        await self.overrides.follow_site()
        parts = (
            self._link.run(),
            self._control(),
            self._presence.keep_up(),
            self._reloads(),
            self._repeats(),
            self._override_topics.run(self._claimed),
            self.outlooks.run(),
            poll_feeds(self._loop),
            self._stop.wait(),
        )
        link, *others = (asyncio.create_task(part) for part in parts)
        try:
            if site.planned or isinstance(self.session.controller.policy, TrainedPolicy):
                await self._loop.jobs.worker.start()
            for ended in (await asyncio.wait([link, *others], return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
        finally:
            systemd.notify("STOPPING=1")
            self._is_leaving = True
            await _cancel(others)
            if link.done() and self._presence.is_online:  # it failed, and the safe setpoints need one
                link = asyncio.create_task(self._link.run())
            await self._farewell()
            await _cancel([link])
            await self._loop.jobs.stop()
            if self.session.journal is not None:
                await self._save(durably=True)
                await self._loop.jobs.in_thread(self.session.journal.close)

    def beat(self) -> None:
        if monotonic() - self._beaten > 0.2:
            self._beaten = monotonic()
            systemd.notify("WATCHDOG=1")

    async def tend(self) -> None:
        self.beat()
        if self._successor is not None:
            successor, self._successor = self._successor, None
            await self._change_to(successor)
        self._loop.jobs.collect()
        await self.announce_plans()
        if self.setup.clock == "wall":
            await self.overrides.expire(self.now())
        self._handover.advance()
        self.outlooks.tend()
        await self._reports.catch_up()
        if journal := self.session.journal:
            unsaved = monotonic() - self._saved
            if monotonic() - self._synced > CHECKPOINT_SECONDS or (unsaved > REMAKE_SECONDS and journal.is_displaced):
                await self._save(durably=True)
            elif unsaved > BATCH_SECONDS and journal.holds_corrections:
                await self._save()
        if monotonic() - self._tended > 0.2:
            self._tended = monotonic()
            self._gauges.show_ages(self.session, self._loop.now())
            self.metrics.journal_size.set(self.session.journal.size if self.session.journal else 0)

    async def take_overrides(self, time: float) -> None:
        await self._override_topics.catch_up()
        await self.overrides.expire(time)
        for _ in ("one that was begun earlier", "one with all that has been heard"):
            if building := self._handover.begin():
                while not (await asyncio.wait([building], timeout=TICK))[0]:
                    self.beat()
                await self.announce_plans()
                self._handover.advance()

    async def announce_plans(self) -> None:
        if plans := self.session.controller.new_plans():
            if (journal := self.session.journal) is not None:
                await self._loop.jobs.in_thread(partial(journal.write_plans, plans))
            await self._publish_plan()

    def start_over(self) -> None:
        old = self.session
        self.session = Session(self.setup, old.filed, self._rejections, old.overrides)
        self.session.journal, self.session.safe_exit = old.journal, old.safe_exit

    def reject(self, rejection: Rejected, topic: str) -> None:
        self._rejections(rejection, topic)

    async def publish(self, decision: Decision, is_new: bool = True) -> None:
        session = self.session
        measured = session.controller.latest.fresh(self._loop.now())
        may_speak = self._presence.is_online and (self.setup.clock != "wall" or self._loop.is_current(decision))
        sent = may_speak and await self._commands.send(decision.setpoints, only_changes=is_new)
        if is_new:
            self._decided = monotonic()
            self._gauges.show(session, decision, measured)
            self._log.write(decision)
            self.changes.tell("decision")
            self.metrics.unpublished.inc(not sent)
            if sent:
                await self._reports.offer(decision.setpoints, self._gauges.interval_cost, session.quiet_seconds)
        if is_new and session.journal is not None:
            if not session.hold():
                await self._save()
            elif not session.journal.holds_corrections:
                await self._loop.jobs.in_thread(session.journal.trim)

    @property
    def _subscriptions(self) -> set[str]:
        own_plan = [self._topics.plan] if self.session.site.planned and self.setup.clock == "wall" else []
        others = *own_plan, *self._override_sources, *own_entities(self.session.site, self.setup.shadow)
        return {*self._inbox.topics, self._topics.status, self._topics.presence, *others}

    @property
    def _override_sources(self) -> list[str]:
        """A shadow daemon reads the list, which also has those that came by HTTP or from a control."""
        return [self._topics.override, self._topics.overrides_in_command if self.setup.shadow else self._topics.presets]

    def _tell_of_link(self) -> None:
        self.changes.tell("link")

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._is_leaving:
            return
        if topic in (self._topics.status, self._topics.presence):
            self._presence.hear(topic, payload, retained)
        elif topic in self.session.topics.inputs:
            self._inbox.hear(topic, payload, retained)
        elif _is_among(topic, self._override_sources):
            self._override_topics.hear(topic, payload, retained)
        elif _is_among(topic, own_entities(self.session.site, self.setup.shadow)):
            self._discovery.hear(topic, payload, retained)
        elif topic == self._topics.plan:
            if retained and payload and topic in self._subscriptions:
                self._adopt(payload)
        else:
            self._inbox.hear(topic, payload, retained)

    def _adopt(self, payload: bytes) -> None:
        """A position that went out before a restart stands, even where there is no journal to say so."""
        calendar = self.session.site.calendar
        try:
            plan = Plan.decode(payload, calendar)
        except Rejected as rejection:
            self.reject(rejection, self._topics.plan)
            return
        step = calendar.step_at(time())
        if step < plan.steps.stop <= calendar.known_until(step):
            self._loop.jobs.adopt(plan)

    async def _save(self, durably: bool = False) -> None:
        session, self._saved = self.session, monotonic()
        self._synced = self._saved if durably else self._synced
        await self._loop.jobs.in_thread(partial(session.record, session.controller.input_states(), durably))
        if session.journal is not None:
            await self._loop.jobs.in_thread(session.journal.trim)

    async def _publish_outlook(self, payload: str) -> None:
        if self._presence.is_online:
            await self._link.send(Outgoing(self._topics.outlook, payload, retain=True))

    async def _publish_plan(self) -> None:
        calendar, book = self.session.site.calendar, self.session.controller.book
        if self._presence.is_online and (plan := book.standing()):
            await self._link.send(Outgoing(self._topics.plan, plan.encode(calendar), retain=True))

    async def _connected(self) -> None:
        if self._is_leaving:
            return
        self.metrics.connections.inc()
        await self._presence.claim()
        if self._presence.is_online:
            self._claimed.set()
            self._tell_of_link()
            await self._publish_plan()
            await self._repeat_setpoints()
            await self._discovery.announce(self.session.site)
            await self.outlooks.publish()

    def _standing(self) -> Setpoints | None:
        last = self.session.controller.last
        is_valid = last is not None and (self.setup.clock != "wall" or self._loop.is_current(last))
        return self.session.fitted(last.setpoints) if last and is_valid else None

    async def _repeat_setpoints(self) -> None:
        if self._presence.is_online and self.setup.clock == "wall" and (standing := self._standing()):
            await self._commands.send(standing)

    async def _repeats(self) -> None:
        while True:
            if self._presence.is_online and self._commands.is_release_due:
                await self._commands.release(self._standing())
            if self._presence.is_online and self.setup.clock == "wall":
                await self._commands.repeat(self._standing)
            await self._discovery.remove_stale()
            await asyncio.sleep(TICK)

    async def _control(self) -> None:
        while not self._claimed.is_set() and monotonic() - self._started < READY_WITHOUT_BROKER:
            self.beat()
            await asyncio.sleep(0.01)
        systemd.notify("READY=1", "STATUS=Waiting for the first decision")
        await self._loop.run()

    async def _reloads(self) -> None:
        while await self._reload.wait():
            self._reload.clear()
            try:
                self._successor = await asyncio.to_thread(self._read_again)
            except Exception as error:  # not even a fault of ours, or a lack of memory, may end control
                self._refuse_reload(error)

    async def _change_to(self, successor: Session) -> None:
        self._commands.follow_site()
        try:
            successor.succeed(self.session)
        except Exception as error:
            self._refuse_reload(error)
            return
        self.session = successor
        self.metrics.reload_failed.set(0)
        self._gauges.introduce(successor)
        self._commands.follow_site()
        await self.overrides.follow_site()
        await self._repeat_setpoints()
        await self._discovery.announce(successor.site)
        self._link.change_topics(self._subscriptions)
        log.info("reloaded %s", self.setup.site_file)

    def _refuse_reload(self, error: Exception) -> None:
        is_ours = not isinstance(error, InputError | RunError)
        problem = "the site file was not reloaded, and the old one stays in use: %s"
        log.error(problem, repr(error) if is_ours else error, exc_info=is_ours)
        self.metrics.reload_failed.set(1)

    def _read_again(self) -> Session:
        archive, running = self.setup.load(), self.session.site
        for key in ("name", "timezone", "interval"):
            if getattr(archive.site, key) != getattr(running, key):
                raise InputError(f"{running.path}, {key}", "this key cannot change in a reload", "Restart the daemon.")
        now = time() if self.setup.clock == "wall" else self.now()
        return Session(self.setup, archive, self._rejections, fitting(self.overrides.own, archive.site, now)[0])

    async def _farewell(self) -> None:
        if self._presence.is_online:
            is_awaited = self.session.site.outputs and not self.setup.shadow
            deadline = monotonic() + (FAREWELL_SECONDS if is_awaited else 1)
            while not self._link.is_up and monotonic() < deadline:
                await asyncio.sleep(0.02)
            await self._commands.leave()
        await self._presence.leave()


def _is_among(topic: str, filters: Sequence[str]) -> bool:
    """The filters hold no `#`."""
    levels = topic.split("/")
    split = (each.split("/") for each in filters if each.count("/") == len(levels) - 1)
    return any(all(wanted in ("+", level) for wanted, level in zip(each, levels, strict=True)) for each in split)


async def _cancel(tasks: Sequence[asyncio.Task[object]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
