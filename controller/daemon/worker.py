"""Trains and plans in a process of its own, so that a slow or dead job cannot hold up a decision.

The two ends speak pickle over private pipes. The worker ends when its pipe closes, however the daemon went.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from twin.base.errors import InputError, RunError

Result = TypeVar("Result")

TIME_LIMIT = 1800
_LENGTH = struct.Struct("!Q")


class Worker:
    def __init__(self) -> None:
        self._process: Process | None = None

    async def start(self) -> Process:
        if self._process is None or self._process.returncode is not None:
            command = (sys.executable, "-P", "-m", __name__)
            self._process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)
        return self._process

    async def run(self, job: Callable[[], Result]) -> Result:
        try:
            process = await self.start()
            assert process.stdin and process.stdout
            async with asyncio.timeout(TIME_LIMIT):
                process.stdin.write(_framed(job))
                await process.stdin.drain()
                (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
                result = pickle.loads(await process.stdout.readexactly(length))
        except (OSError, EOFError) as error:
            await self.stop()
            late = isinstance(error, TimeoutError)
            raise RunError(f"the worker took over {TIME_LIMIT} s" if late else "the worker died") from None
        if isinstance(result, RunError):
            raise result
        return result

    async def stop(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def _framed(thing: object) -> bytes:
    data = pickle.dumps(thing)
    return _LENGTH.pack(len(data)) + data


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
        try:
            answers.write(_framed(pickle.loads(request)()))
        except (RunError, InputError) as error:
            answers.write(_framed(RunError(str(error))))
        answers.flush()


if __name__ == "__main__":
    _serve()
