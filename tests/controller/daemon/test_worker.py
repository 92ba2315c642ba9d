"""Which job has the worker, in a real process."""

import asyncio
import os
import time
from functools import partial

import pytest

from controller.daemon.worker import Interrupted, Priority, Worker
from twin.base.errors import RunError


@pytest.mark.thorough
def test_an_outlook_gives_way_to_control_and_its_faults_leave_the_process_alive():
    async def jobs(worker):
        process = await worker.run(os.getpid)
        endless = asyncio.create_task(worker.run(partial(time.sleep, 600), Priority.OUTLOOK))
        await asyncio.sleep(0)
        assert worker.is_busy and await worker.run(os.getpid) == process
        with pytest.raises(Interrupted):
            await endless
        with pytest.raises(RunError, match="internal error: ValueError"):
            await worker.run(partial(int, "x"), Priority.OUTLOOK)
        training = worker.run(partial(time.sleep, 0.2))
        assert await asyncio.gather(training, worker.run(os.getpid, Priority.QUESTION)) == [None, process]

    async def run():
        try:
            await jobs(worker := Worker())
        finally:
            await worker.stop()

    asyncio.run(run())
