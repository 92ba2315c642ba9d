"""An MQTT broker inside this process, on a free loopback port, so that the demo needs nothing installed."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import amqtt.broker

from twin.broker import Broker

HOST = "127.0.0.1"


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[Broker]:
    logging.getLogger("amqtt").setLevel(logging.ERROR)  # it warns of each message still in flight when a client leaves
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]
    server = amqtt.broker.Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await server.start()
    try:
        yield Broker(HOST, port)
    finally:
        await server.shutdown()
