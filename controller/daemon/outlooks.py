"""Keeps the outlook up to date, and tells what an override would cost. Both are worked out by the worker, whenever
control has no need of it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from time import monotonic
from typing import Any, Protocol

from controller.daemon.changes import Changes
from controller.daemon.jobs import Jobs
from controller.daemon.session import Session, Setup
from controller.daemon.worker import Interrupted, Priority
from controller.outlook.message import document_of, encode
from controller.outlook.override_cost import check_reach, cost_of
from controller.outlook.present import Present
from controller.outlook.projection import Projection, project
from controller.outlook.wording import Wording
from twin.base.calendar import stamp
from twin.base.errors import RunError
from twin.lp.stage import compile_stage
from twin.site.overrides import Override

log = logging.getLogger(__name__)

CORE_SHARE = 0.1
BURST_SECONDS = 15
"""Outlooks get that share of one core, and may save up this much of it."""
QUIET_SECONDS, LONGEST_WAIT = 0.3, 5
"""An outlook waits until nothing has changed for a moment, so a run at full speed gets one only now and then."""
TIME_LIMIT = 120
ANSWER_SECONDS = 60
"""How long a cost may wait for its turn."""
MOST_STAGES = 16


class Host(Protocol):
    """The daemon, as its outlooks see it."""

    setup: Setup
    session: Session
    changes: Changes

    @property
    def jobs(self) -> Jobs: ...

    def now(self) -> float: ...


class Outlooks:
    """There is no queue: each outlook starts from the state as it is when the worker is free."""

    def __init__(self, host: Host, send: Callable[[str], Awaitable[object]]) -> None:
        self.latest: dict[str, Any] | None = None
        """The payload of the `outlook` topic."""
        self._host, self._send = host, send
        self._payload = ""
        self._wording: Wording | None = None
        self._basis: tuple[object, ...] = ()
        self._is_outdated, self._changed_at = asyncio.Event(), -inf
        self._asking: list[asyncio.Future[Present]] = []
        self._credit, self._credited_at = float(BURST_SECONDS), monotonic()
        self._taken_at, self._failure = -inf, ""

    def tend(self) -> None:
        """Call it between cycles, when nothing is changing under a solve."""
        controller = self._host.session.controller
        if (last := controller.last) is None:
            return
        # A fast loop's corrections do not count, unless they change the mode or follow an override.
        decided = last.setpoints.valid_until if self._host.session.correct_every else last.setpoints.time
        planned = [plan.first for plan in controller.book.plans[-1:]]
        known = controller, controller.policy.slopes, planned, controller.history.revision
        if (basis := (decided, last.setpoints.mode, last.observation.overrides, *known)) != self._basis:
            self._basis, self._changed_at = basis, monotonic()
            self._is_outdated.set()
        is_current = self._host.setup.clock != "wall" or self._host.now() < last.setpoints.valid_until
        if self._asking and is_current and not self._host.jobs.worker.is_in_control:
            asking, self._asking = [each for each in self._asking if not each.done()], []
            for each in asking:
                try:
                    each.set_result(self._present())
                except Exception as error:  # it must not reach the control loop
                    each.set_exception(error)

    async def run(self) -> None:
        while await self._is_outdated.wait():
            await self._rest()
            try:
                await self._renew()
                self._failure = ""
            except Interrupted:
                self._is_outdated.set()
            except Exception as error:  # not even a fault of ours may end control
                if str(error) != self._failure:
                    log.error("the outlook could not be made: %s", error, exc_info=not isinstance(error, RunError))
                self._failure = str(error)

    async def publish(self) -> None:
        if self._payload:
            await self._send(self._payload)

    def lines_at(self, instant: float) -> list[str]:
        """What is expected at a coming moment, and why. Nothing outside the outlook."""
        return self._wording.lines_at(instant) if self._wording else []

    async def cost_of(self, name: str, override: Override) -> dict[str, Any]:
        """Changes nothing. Raises `InputError` for one that is too far ahead, and `RunError` if there is no answer."""
        if self._host.session.controller.last is None:
            raise RunError("no cost can be told before the first decision. Ask again after it.")
        deadline = monotonic() + ANSWER_SECONDS
        with suppress(TimeoutError):
            while monotonic() < deadline:
                present = await asyncio.wait_for(self._between_cycles(), deadline - monotonic())
                check_reach(present, name, override)
                with suppress(Interrupted):
                    job = partial(_answer, present, name, override)
                    return await self._host.jobs.worker.run(job, Priority.QUESTION, TIME_LIMIT)
        raise RunError("no cost can be told while the daemon is training, planning or not deciding. Ask again later.")

    async def _rest(self) -> None:
        await asyncio.sleep(max(-self._credit / CORE_SHARE - (monotonic() - self._credited_at), 0))
        deadline = monotonic() + LONGEST_WAIT
        while (left := min(self._changed_at + QUIET_SECONDS, deadline) - monotonic()) > 0:
            await asyncio.sleep(left)
        while self._host.jobs.worker.is_busy:
            await asyncio.sleep(QUIET_SECONDS / 3)

    async def _renew(self) -> None:
        jobs = self._host.jobs
        try:
            present = await self._between_cycles()
        finally:
            if self._changed_at <= self._taken_at:
                self._is_outdated.clear()
        try:
            projection, document, payload = await jobs.worker.run(partial(_made, present), Priority.OUTLOOK, TIME_LIMIT)
        finally:
            now, spent = monotonic(), jobs.worker.last_seconds
            self._credit = min(self._credit + CORE_SHARE * (now - self._credited_at), BURST_SECONDS) - spent
            self._credited_at = now
            if spent >= TIME_LIMIT:  # a restart has left it unknown how long these take, so the next does without
                jobs.training_s, jobs.planning_s = jobs.training_s or spent, jobs.planning_s or spent
        self.latest, self._payload, self._wording = document, payload, Wording(present.site, projection)
        self._host.changes.tell("outlook")
        await self.publish()

    def _between_cycles(self) -> asyncio.Future[Present]:
        self._asking.append(asked := asyncio.get_running_loop().create_future())
        return asked

    def _present(self) -> Present:
        host, session, self._taken_at = self._host, self._host.session, monotonic()
        options = session.site.policy(host.setup.policy, host.setup.planner)
        present = Present.of(session.controller, options, host.setup.seed, host.now())
        # Telemetry that comes once an interval gives no occasion for a decision inside one.
        is_inside = present.time > session.site.calendar.start(present.step)
        decides_inside = host.setup.clock == "wall" or is_inside or bool(session.correct_every)
        return replace(
            present, decides_inside=decides_inside, training_s=host.jobs.training_s, planning_s=host.jobs.planning_s
        )


def _made(present: Present) -> tuple[Projection, dict[str, Any], str]:
    _forget_old_programs()
    document = document_of(present.site, projection := project(present))
    return replace(projection, values={}, low={}, high={}), document, encode(document)


def _answer(present: Present, name: str, override: Override) -> dict[str, Any]:
    _forget_old_programs()
    found = cost_of(present, name, override)
    document = document_of(present.site.with_overrides({name: override}), found.projection)
    return {"cost": round(found.cost, 6) + 0.0, "met": found.is_met, "until": stamp(found.until)} | {
        key: document[key] for key in ("start", "interval", "values", "next", "shortcuts")
    }


def _forget_old_programs() -> None:
    """Each set of overrides compiles its own, which would fill the worker's memory."""
    if compile_stage.cache_info().currsize > MOST_STAGES:
        compile_stage.cache_clear()
