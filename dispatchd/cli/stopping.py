"""Signals end work by cancelling it, so that it can leave real devices safe."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


def stop_on_signals(task: asyncio.Task[Any]) -> None:
    """Cancels the task on a signal to stop. If SIGHUP is ignored, as under nohup, it stays ignored."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(number, cancel_once, task)


def cancel_once(task: asyncio.Task[Any]) -> None:
    """A second signal must not cut short the setpoints that make devices safe."""
    if not task.cancelling():
        task.cancel()


def until_stopped(work: Coroutine[Any, Any, Result]) -> Result | None:
    """Its result, or None if a signal came first."""

    async def watch() -> Result | None:
        task = asyncio.create_task(work)
        stop_on_signals(task)
        await asyncio.wait([task])
        return None if task.cancelled() else task.result()

    return asyncio.run(watch())
