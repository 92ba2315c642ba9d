"""Keeps `status` true, and two daemons from commanding one site.

A retained `online` may be left over from a broker's crash, so a newcomer asks on `presence`, and a live daemon answers.
"""

import asyncio
import logging
from contextlib import suppress
from math import inf
from time import monotonic

from twin.base.arguments import argument
from twin.base.errors import RunError
from twin.messaging.link import Link, Outgoing
from twin.messaging.topics import Topics

log = logging.getLogger(__name__)

ANSWER_SECONDS = 2
REPEAT_SECONDS = 30


class Presence:
    """Claims the site on the broker, and notices a rival."""

    def __init__(self, link: Link, topics: Topics) -> None:
        self.is_online = False
        """Whether this daemon has claimed the site."""
        self._link, self._topics = link, topics
        self._status = b""
        self._rival = asyncio.Event()
        self._rival_heard = -inf
        self._announced = 0
        self._asked = asyncio.Event()

    @property
    def has_rival(self) -> bool:
        return monotonic() - self._rival_heard < 3 * REPEAT_SECONDS

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.status:
            self._status = payload[:16]
            if payload != b"online" and not retained:  # the last will of an earlier connection, arriving late
                self._asked.set()
        elif not retained and not payload.endswith(self._link.identifier.encode()):
            if payload.startswith(b"asking "):
                self._asked.set()
            elif payload.startswith(b"running "):
                if self.is_online and monotonic() - self._rival_heard > REPEAT_SECONDS / 2:
                    log.error("another daemon is running for this site, so setpoints clash. Stop one of them.")
                    self._asked.set()
                self._rival_heard = monotonic()
                self._rival.set()

    async def claim(self) -> None:
        """Runs on each connection. On the first, it refuses to start beside a live daemon."""
        if not self.is_online:
            if not await self._link.send(self._word("asking")):
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._rival.wait(), ANSWER_SECONDS if self._status == b"online" else 0.05)
            if self._rival.is_set():
                hint = f"Stop it first, or start this one with {argument('shadow')}."
                raise RunError(f"another daemon is already running for this site on {self._link.broker}. {hint}")
            self.is_online = True
        await self._speak()

    async def keep_up(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(REPEAT_SECONDS):
                    await self._asked.wait()
            self._asked.clear()
            if self.is_online:
                await self._speak()
            await asyncio.sleep(0.2)

    async def leave(self) -> None:
        if self.is_online:
            self.is_online = False
            await self._link.send(Outgoing(self._topics.status, "offline", retain=True))

    async def _speak(self) -> None:
        if self._announced != self._link.connections or self._status != b"online":
            self._announced = self._link.connections
            await self._link.send(Outgoing(self._topics.status, "online", retain=True))
        await self._link.send(self._word("running"))

    def _word(self, state: str) -> Outgoing:
        return Outgoing(self._topics.presence, f"{state} {self._link.identifier}")
