"""Trains, plans and looks ahead in a process of its own, so that a slow or dead job cannot hold up a decision.

The two ends speak pickle over private pipes. The worker ends when its pipe closes, however the daemon went.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
import traceback
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from time import process_time
from typing import TypeVar

from twin.base.errors import InputError, RunError

Result = TypeVar("Result")

TIME_LIMIT = 1800
EVICT_SECONDS = 5
"""A job that is inside one solve for this long, while a more urgent one waits, is killed with its process."""
_GIVE_WAY = signal.SIGURG
"""It does nothing to a process that is still starting."""
_POLL_SECONDS = 0.01
_LENGTH = struct.Struct("!Q")


class Priority(IntEnum):
    """A job that waits interrupts one of a lower priority."""

    OUTLOOK = 0
    QUESTION = 1
    CONTROL = 2


class Interrupted(BaseException):
    """The job gave way to a more urgent one. It is no `Exception`, which the job might catch as a fault."""


class Worker:
    """Runs one job at a time."""

    def __init__(self) -> None:
        self.last_seconds = 0.0
        """The processor time of the job that has just ended."""
        self._process: Process | None = None
        self._running: Priority | None = None
        self._waiting: list[Priority] = []
        self._is_evicted = False

    @property
    def is_busy(self) -> bool:
        return self._running is not None or bool(self._waiting)

    @property
    def is_in_control(self) -> bool:
        """Whether it is training or planning, or about to."""
        return Priority.CONTROL in (self._running, *self._waiting)

    async def start(self) -> Process:
        if self._process is None or self._process.returncode is not None:
            command = (sys.executable, "-P", "-m", __name__)
            self._process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)
        return self._process

    async def run(
        self, job: Callable[[], Result], priority: Priority = Priority.CONTROL, seconds: float = TIME_LIMIT
    ) -> Result:
        await self._take_turn(priority)
        self.last_seconds, self._is_evicted = 0.0, False
        try:
            process = await self.start()
            assert process.stdin and process.stdout
            async with asyncio.timeout(seconds):
                process.stdin.write(_framed((job, priority < Priority.CONTROL)))
                await process.stdin.drain()
                (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
                is_done, result, self.last_seconds = pickle.loads(await process.stdout.readexactly(length))
        except (OSError, EOFError) as error:
            await self.stop()
            if self._is_evicted:
                raise Interrupted from None
            if isinstance(error, TimeoutError):
                self.last_seconds = seconds
                raise RunError(f"the worker took over {seconds:g} s") from None
            raise RunError("the worker died") from None
        except asyncio.CancelledError:
            await self.stop()  # or its answer would pass for that of the next job
            raise
        finally:
            self._running = None
        if not is_done:
            raise Interrupted
        if isinstance(result, RunError):
            raise result
        return result

    async def _take_turn(self, priority: Priority) -> None:
        self._waiting.append(priority)
        pressed_s = 0.0
        try:
            while self._running is not None or priority < max(self._waiting):
                if self._running is not None and self._running < priority and self._process:
                    # The signal is repeated, since a job that has not begun does not hear it.
                    pressed_s += _POLL_SECONDS
                    self._is_evicted |= pressed_s > EVICT_SECONDS
                    with suppress(ProcessLookupError):
                        self._process.send_signal(signal.SIGKILL if self._is_evicted else _GIVE_WAY)
                await asyncio.sleep(_POLL_SECONDS)
            self._running = priority
        finally:
            self._waiting.remove(priority)

    async def stop(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def _framed(thing: object) -> bytes:
    data = pickle.dumps(thing)
    return _LENGTH.pack(len(data)) + data


def _give_way(*_: object) -> None:
    raise Interrupted


def _outcome(request: bytes) -> tuple[bool, object]:
    """Whether the job ran to its end, and its result or error."""
    is_spare = False
    try:
        try:
            job, is_spare = pickle.loads(request)
            if is_spare:
                signal.signal(_GIVE_WAY, _give_way)
            return True, job()
        finally:
            signal.signal(_GIVE_WAY, signal.SIG_IGN)
    except Interrupted:
        signal.signal(_GIVE_WAY, signal.SIG_IGN)
        return False, None
    except (RunError, InputError) as error:
        return True, RunError(str(error))
    except Exception as error:
        if not is_spare:
            raise
        traceback.print_exc()
        return True, RunError(f"internal error: {type(error).__name__}")


def _serve() -> None:
    import controller.planning.planners  # noqa: F401  # now, and not when the first job is waiting

    for ignored in (signal.SIGINT, signal.SIGHUP):  # they are meant for the daemon
        signal.signal(ignored, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with suppress(OSError):
        os.nice(5)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the pipe
    while len(header := sys.stdin.buffer.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        if len(request := sys.stdin.buffer.read(length)) < length:
            return
        started = process_time()
        answers.write(_framed((*_outcome(request), process_time() - started)))
        answers.flush()


if __name__ == "__main__":
    _serve()
