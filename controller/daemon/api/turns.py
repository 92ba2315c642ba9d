"""Lets slow requests at the worker one at a time, and refuses a long queue."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from controller.daemon.api import limits
from controller.daemon.api.replies import Refusal

Result = TypeVar("Result")


class Turns:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[Any]] = set()

    def start(self, work: Callable[[], Coroutine[Any, Any, Result]]) -> asyncio.Task[Result]:
        """Await it behind `asyncio.shield`: cancelling a job kills the worker, which a client must not be able to."""
        if len(self._tasks) >= limits.SLOW_REQUESTS:
            problem = f"{limits.SLOW_REQUESTS} explanations or costs are already being worked out"
            raise Refusal(429, "request", problem, "Wait, and send it again.", {"Retry-After": "2"})

        async def in_turn() -> Result:
            async with self._turn:
                return await work()

        self._tasks.add(task := asyncio.create_task(in_turn()))
        task.add_done_callback(self._tasks.discard)
        return task

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
