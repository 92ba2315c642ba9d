"""An MQTT broker on a free loopback port, so that the demo and the bench need no other.

It has a process of its own, which is stopped by a kill: amqtt's shutdown can hang on a message in flight.
"""

import asyncio
import logging
import os
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from subprocess import PIPE

from twin.base.errors import RunError
from twin.messaging.broker import Broker

HOST = "127.0.0.1"


class EmbeddedBroker:
    """It keeps its port over a restart, and nothing else."""

    def __init__(self) -> None:
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.address = Broker(HOST, probe.getsockname()[1])
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
        # In a session of its own it outlives a Ctrl-C, after which devices must still be told to go safe.
        command = sys.executable, "-P", "-m", __name__, str(self.address.port)
        self._process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        assert self._process.stdout is not None
        if not await self._process.stdout.readline():
            raise RunError(f"the broker could not start on {self.address}")

    async def stop(self) -> None:
        if self._process is not None:
            with suppress(ProcessLookupError):
                self._process.kill()
            await self._process.communicate()
            self._process = None


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[EmbeddedBroker]:
    broker = EmbeddedBroker()
    try:
        await broker.start()
        yield broker
    finally:
        await broker.stop()


async def _serve(port: int) -> None:
    """Until its parent closes the pipe, or dies."""
    import amqtt.broker

    logging.getLogger("amqtt").setLevel(logging.ERROR)  # it warns of each message still in flight when a client leaves
    listeners = {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await amqtt.broker.Broker({"listeners": listeners, "plugins": plugins}).start()
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
