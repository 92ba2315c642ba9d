"""Keeps the slopes current: sends due trainings to the worker, and swaps each result in whole."""

import asyncio
import logging
from time import monotonic

from controller.core.decision import Controller
from controller.daemon.metrics import Metrics
from controller.daemon.worker import Worker
from controller.learning.training import Training
from twin.base.errors import RunError

log = logging.getLogger(__name__)

RETRY_SECONDS = 10


class Trainer:
    def __init__(self, metrics: Metrics) -> None:
        self.worker = Worker()
        self.running: asyncio.Task[None] | None = None
        self._metrics = metrics
        self._not_before = 0.0
        self._lacked_history = False

    def start_if_due(self, controller: Controller, step: int, patient: bool = True) -> None:
        """If `patient`, it leaves a pause after a failure."""
        is_free = self.running is None and not (patient and monotonic() < self._not_before)
        if is_free and (training := controller.training_due(step)):
            self.running = asyncio.create_task(self._train(controller, training))

    async def stop_training(self) -> None:
        """Frees the worker at once."""
        if self.running is not None:
            await self.stop()
            self.running = None

    async def stop(self) -> None:
        if self.running is not None:
            self.running.cancel()
        await self.worker.stop()

    async def _train(self, controller: Controller, training: Training) -> None:
        if training.lacks_history and not self._lacked_history:
            log.info("there is too little history for scenarios, so training uses the forecast alone")
        self._lacked_history = training.lacks_history
        started = monotonic()
        try:
            controller.policy.slopes = await self.worker.run(training.run)
        except RunError as error:
            log.error("training failed, so the last slopes stay in use: %s", error)
            self._metrics.trainings.labels("failed").inc()
            self._not_before = monotonic() + RETRY_SECONDS
        else:
            log.debug("trained in %.1f s", monotonic() - started)
            self._metrics.trainings.labels("done").inc()
            self._metrics.training_seconds.observe(monotonic() - started)
        finally:
            if self.running is asyncio.current_task():
                self.running = None
