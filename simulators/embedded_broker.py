"""An MQTT broker inside this process, on a free loopback port, so that the demo and the bench need no other."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import amqtt.broker

from twin.broker import Broker

HOST = "127.0.0.1"


class EmbeddedBroker:
    """It keeps its port over a restart, and nothing else."""

    def __init__(self) -> None:
        logging.getLogger("amqtt").setLevel(logging.ERROR)  # it warns of each message in flight when a client leaves
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.address = Broker(HOST, probe.getsockname()[1])
        self._server: Any = None

    async def start(self) -> None:
        self._server = amqtt.broker.Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{self.address.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await self._server.start()

    async def stop(self) -> None:
        if (server := self._server) is not None:
            self._server = None
            await server.shutdown()


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[EmbeddedBroker]:
    broker = EmbeddedBroker()
    await broker.start()
    try:
        yield broker
    finally:
        await broker.stop()
