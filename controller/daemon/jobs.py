"""The daemon's runner. It keeps everything slow off the event loop: solves and journal writes go to one thread, and
planning and training to the worker process."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from time import monotonic
from typing import Any, Protocol, TypeVar

from controller.core.decision import Decision, Observation
from controller.core.dispatcher import Dispatcher
from controller.core.runner import Runner
from controller.daemon.metrics import Metrics
from controller.daemon.session import Session
from controller.daemon.worker import Worker
from controller.learning.job import TrainingJob
from controller.learning.slopes import Slopes
from controller.planning.planners import fallback_plan, make_plan
from controller.planning.request import Request
from twin.base.errors import RunError
from twin.messaging.plan import Plan

log = logging.getLogger(__name__)
Result = TypeVar("Result")

ATTEMPTS = 2
RETRY_SECONDS = 10
TICK = 0.25
"""The longest that the control loop sleeps, and so leaves the watchdog unfed."""


class JobHost(Protocol):
    """The daemon, as its jobs see it."""

    session: Session
    metrics: Metrics

    def beat(self) -> None:
        """Feeds the watchdog. Only the control loop may, so that a hung loop is noticed."""

    async def announce_plans(self) -> None:
        """Writes the plans that were just committed to the journal, and then publishes them."""


class Jobs(Runner):
    """The control loop waits for each job. It goes on feeding the watchdog while the worker is busy."""

    def __init__(self, host: JobHost) -> None:
        self.worker = Worker()
        self.training_s = self.planning_s = 0.0
        """The processor time of the last of each."""
        self._host = host
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="control")
        self._lacked_history = False
        self._adopted: list[Plan] = []

    def in_thread(self, work: Callable[[], Result]) -> Awaitable[Result]:
        """There is one thread, so the journal is written in the order of these calls."""
        return asyncio.get_running_loop().run_in_executor(self._thread, copy_context().run, work)

    async def decide(self, dispatcher: Dispatcher, observation: Observation) -> Decision:
        await self._host.announce_plans()
        session = self._host.session
        # Readings keep arriving during the solve, so their state is copied here and not in the thread.
        states = session.controller.input_states() if session.journal else {}
        return await self.in_thread(partial(session.decide, observation, states))

    async def plan(self, request: Request) -> Plan | None:
        return await self._beating(self._plan(request))

    async def train(self, training: TrainingJob) -> Slopes | None:
        await self._host.announce_plans()
        for _ in range(ATTEMPTS):
            if slopes := await self._beating(self._train(training)):
                return slopes
        return None

    def adopt(self, plan: Plan) -> None:
        """Takes a plan that the broker has kept, for the next `collect`."""
        self._adopted = [plan]

    def collect(self) -> None:
        """Hands the controller what has come in since the last call. Call it between cycles, so that nothing changes
        under a solve."""
        while self._adopted:
            if self._host.session.controller.commit_plan(self._adopted.pop()):
                log.info("going on with the plan that the broker has kept")

    async def stop(self) -> None:
        await self.worker.stop()

    async def _beating(self, job: Coroutine[Any, Any, Result]) -> Result:
        task = asyncio.create_task(job)
        try:
            while not task.done():
                await asyncio.wait([task], timeout=TICK)
                self._host.beat()
            return task.result()
        finally:
            task.cancel()

    async def _plan(self, request: Request) -> Plan:
        started, metrics = monotonic(), self._host.metrics
        for _ in range(ATTEMPTS):
            try:
                plan = await self.worker.run(partial(make_plan, request))
                self.planning_s = self.worker.last_seconds
                break
            except RunError as error:
                plan = fallback_plan(request, str(error))
        metrics.plans.labels("fallback" if plan.fallback else "done").inc()
        metrics.planning_seconds.observe(monotonic() - started)
        day = request.site.calendar.day_of(plan.first)
        if plan.fallback:
            log.error("the plan for %s is a fallback: %s", day, plan.fallback)
        else:
            log.info("planned %s with %s", day, plan.planner)
        return plan

    async def _train(self, training: TrainingJob) -> Slopes | None:
        if training.lacks_history and not self._lacked_history:
            log.info("there is too little history for scenarios, so training uses the forecast alone")
        self._lacked_history = training.lacks_history
        started, metrics = monotonic(), self._host.metrics
        try:
            slopes = await self.worker.run(training.run)
        except RunError as error:
            log.error("training failed, so the last slopes stay in use: %s", error)
            metrics.trainings.labels("failed").inc()
            return None
        self.training_s = self.worker.last_seconds
        log.debug("trained in %.1f s", monotonic() - started)
        metrics.trainings.labels("done").inc()
        metrics.training_seconds.observe(monotonic() - started)
        return slopes


class BackgroundJobs(Jobs):
    """Decisions go on while the worker plans or trains, and take up its result once that is there."""

    waits = False

    def __init__(self, host: JobHost, is_ready_to_plan: Callable[[int], bool]) -> None:
        super().__init__(host)
        self._is_ready_to_plan = is_ready_to_plan
        self._planning: asyncio.Task[Plan] | None = None
        self._training: asyncio.Task[Slopes | None] | None = None
        self._not_before = 0.0

    def can_plan(self, step: int) -> bool:
        return self._planning is None and self._is_ready_to_plan(step)

    def can_train(self) -> bool:
        return self._planning is None and self._training is None and monotonic() >= self._not_before

    async def decide(self, dispatcher: Dispatcher, observation: Observation) -> Decision:
        """A correction goes out first, and into the journal afterwards."""
        session = self._host.session
        if (last := session.controller.last) is None or observation.time >= last.setpoints.valid_until:
            return await super().decide(dispatcher, observation)
        await self._host.announce_plans()
        return await self.in_thread(partial(session.solve, observation))

    async def plan(self, request: Request) -> None:
        if self._training is not None:  # the plan would outdate its slopes
            await self.stop()
        self._planning = asyncio.create_task(self._plan(request))

    async def train(self, training: TrainingJob) -> None:
        self._training = asyncio.create_task(self._train(training))

    def collect(self) -> None:
        super().collect()
        controller = self._host.session.controller
        if self._planning is not None and self._planning.done():
            controller.commit_plan(self._planning.result())
            self._planning = None
        if self._training is not None and self._training.done():
            if slopes := self._training.result():
                controller.policy.inherit(slopes)  # a reload may have changed the site meanwhile
            else:
                self._not_before = monotonic() + RETRY_SECONDS
            self._training = None

    async def stop(self) -> None:
        for task in (self._planning, self._training):
            if task is not None:
                task.cancel()
        self._planning = self._training = None
        await super().stop()
