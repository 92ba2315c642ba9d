"""Keeps the site planned: sends each due planning to the worker, and publishes the plans that stand."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic

from controller.daemon.metrics import Metrics
from controller.daemon.session import Session
from controller.daemon.trainer import Trainer
from controller.planning.planners import last_resort, make_plan
from controller.planning.request import Request
from twin.base.errors import RunError

log = logging.getLogger(__name__)

ATTEMPTS = 2


class Plans:
    def __init__(
        self, session: Callable[[], Session], trainer: Trainer, metrics: Metrics, publish: Callable[[], Awaitable[None]]
    ) -> None:
        """`session` gives the one in use, which a reload may replace while a plan is being made."""
        self.running: asyncio.Task[None] | None = None
        self._session, self._trainer, self._metrics, self._publish = session, trainer, metrics, publish

    def start(self, request: Request) -> None:
        self.running = asyncio.create_task(self._plan(request))

    def stop(self) -> None:
        if self.running is not None:
            self.running.cancel()

    async def _plan(self, request: Request) -> None:
        started = monotonic()
        try:
            await self._trainer.stop_training()  # the plan would outdate its slopes
            for _ in range(ATTEMPTS):
                try:
                    plan = await self._trainer.worker.run(partial(make_plan, request))
                    break
                except RunError as error:
                    plan = last_resort(request, str(error))
            self._metrics.plans.labels("fallback" if plan.fallback else "done").inc()
            self._metrics.planning_seconds.observe(monotonic() - started)
            if self._session().commit(plan):
                day = request.site.calendar.day_of(plan.first)
                if plan.fallback:
                    log.error("the plan for %s is a fallback: %s", day, plan.fallback)
                else:
                    log.info("planned %s with %s", day, plan.planner)
                await self._publish()
        finally:
            self.running = None
