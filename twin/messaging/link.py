"""A connection to the broker that comes back by itself, and never queues a message while it is down."""

import asyncio
import logging
import random
import re
import secrets
import socket
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple

import aiomqtt

from twin.base.arguments import argument
from twin.base.errors import RunError
from twin.messaging.broker import Broker

log = logging.getLogger(__name__)

KEEPALIVE = 15
ACK_SECONDS = 5
LONGEST_WAIT = 8
_OPTIONAL = re.compile(r"dispatchd/[^/]+/(forecast/\+|overrides?|override/\+/\+)|.*/\+/config")
"""The topics that an access list written for an earlier release does not let the daemon read."""
_SOCKET_OPTIONS = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]  # or each QoS 1 round trip waits for a delayed ACK
if hasattr(socket, "TCP_USER_TIMEOUT"):  # or the kernel would deliver old setpoints when a dead link revives
    _SOCKET_OPTIONS.append((socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * ACK_SECONDS))


class Outgoing(NamedTuple):
    """A message to publish."""

    topic: str
    payload: str
    retain: bool = False


class Refused(RunError):
    """The broker refuses the connection, and trying again will not change that."""


class Link:
    """A reconnecting MQTT client.

    `on_message(topic, payload, retained)` runs as each message is read, so a flood cannot fill a queue.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Collection[str],
        on_message: Callable[[str, bytes, bool], None],
        on_connect: Callable[[], Awaitable[None]],
        will: Outgoing | None = None,
        on_loss: Callable[[], None] = lambda: None,
    ) -> None:
        self.broker = broker
        self.identifier = f"dispatchd{secrets.token_hex(6)}"
        self.connections = 0
        self._topics = set(topics)
        self._on_message, self._on_connect, self._will = on_message, on_connect, will
        self._on_loss = on_loss
        self._client: aiomqtt.Client | None = None
        self._broken = asyncio.Event()
        self._connected_at = 0.0

    @property
    def up_for(self) -> float:
        """The age of the present connection, in seconds."""
        return monotonic() - self._connected_at if self.is_up else 0.0

    @property
    def is_up(self) -> bool:
        return self._client is not None and not self._broken.is_set()

    async def run(self) -> None:
        """Stays connected until cancelled. Only a refusal of the very first connection ends it."""
        wait, last_cause = 0.1, ""
        while True:
            began = asyncio.get_running_loop().time()
            try:
                await self._connection()
                failure: Exception = RunError("the link was closed")
            except (aiomqtt.MqttError, Refused) as error:
                failure = _explained(error)
            if isinstance(failure, Refused) and not self.connections:
                raise Refused(f"{self.broker}: {failure}")
            if asyncio.get_running_loop().time() - began > LONGEST_WAIT:
                wait, last_cause = 0.1, ""
            if str(failure) != last_cause:
                log.warning("no connection to %s, trying again: %s", self.broker, last_cause := str(failure))
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            wait = min(2 * wait, LONGEST_WAIT)

    async def send(self, *messages: Outgoing) -> bool:
        """Whether the broker acknowledged them all. If not, they are dropped along with the connection."""
        client = self._client
        if client is None or self._broken.is_set():
            return False
        calls = [client.publish(topic, payload, qos=1, retain=retain) for topic, payload, retain in messages]
        return await self._acknowledged(calls)

    def change_topics(self, topics: Collection[str]) -> None:
        """Takes effect through a new connection, which also brings the retained messages again."""
        if self._topics != set(topics):
            self._topics = set(topics)
            self._broken.set()

    async def _acknowledged(self, calls: Iterable[Awaitable[None]]) -> bool:
        broken = self._broken
        work: asyncio.Future[Any] = asyncio.gather(*calls, return_exceptions=True)
        ended = asyncio.ensure_future(broken.wait())
        try:
            await asyncio.wait([work, ended], return_when=asyncio.FIRST_COMPLETED)
            if work.done() and not any(work.result()):
                return True
        finally:
            ended.cancel()
        broken.set()
        return False

    async def _connection(self) -> None:
        on_message, broker = self._on_message, self.broker

        class Direct(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, message: aiomqtt.Message) -> None:
                on_message(message.topic.value, message.payload, message.retain)

        client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=self.identifier,
            protocol=aiomqtt.ProtocolVersion.V311,
            clean_session=True,
            will=self._will and aiomqtt.Will(self._will.topic, self._will.payload, qos=1, retain=self._will.retain),
            keepalive=KEEPALIVE,
            timeout=ACK_SECONDS,
            queue_type=Direct,
            socket_options=_SOCKET_OPTIONS,
        )
        client.pending_calls_threshold = 100_000
        async with client:
            self._broken = broken = asyncio.Event()
            watcher = asyncio.create_task(_until_lost(client, broken))
            try:
                topics = sorted(self._topics)
                grants = await client.subscribe([(topic, 1) for topic in topics])
                if refused := [topic for topic, grant in zip(topics, grants, strict=False) if grant == 128]:
                    hint = "Let this user read it in the broker's access list."
                    problem = f"the broker refused the subscription to {', '.join(refused)}. {hint}"
                    if not all(map(_OPTIONAL.fullmatch, refused)):
                        raise Refused(problem)
                    log.warning("%s", problem)
                self._client, self._connected_at = client, monotonic()
                self.connections += 1
                log.info("connected to %s", broker)
                await self._on_connect()
                await broken.wait()
            finally:
                self._client = None
                broken.set()
                watcher.cancel()
                self._on_loss()


async def _until_lost(client: aiomqtt.Client, broken: asyncio.Event) -> None:
    with suppress(aiomqtt.MqttError):
        await anext(client.messages)  # messages bypass the queue, so this only ends with the connection
    broken.set()


def _explained(error: Exception) -> Exception:
    text = str(error)
    if isinstance(error, Refused):
        return error
    if isinstance(error, aiomqtt.MqttCodeError) and error.rc in (4, 5, 134, 135):
        return Refused(
            "the broker refused the user name or password (not authorised). Check both, and its access list."
        )
    if "CERTIFICATE_VERIFY_FAILED" in text:
        detail = text.partition("verify failed: ")[2].partition(" (_ssl")[0]
        hint = f"Give its authority with {argument('ca_file')}, and use the host name that it was issued for."
        return Refused(f"the broker's certificate is not trusted ({detail}). {hint}")
    if "SSL" in text:
        return RunError(f"TLS failed ({text}). Check that this is a TLS port, and the client certificate.")
    if "timed out" in text:
        return RunError("it does not answer. It may want TLS (mqtts://) or another client certificate.")
    return error
