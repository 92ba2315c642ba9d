"""Sends all that commands a device, one batch at a time, so that nothing can overtake a safe setpoint."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from time import monotonic

from controller.daemon.session import Session
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Setpoints
from twin.messaging.topics import Topics

log = logging.getLogger(__name__)

REPEAT_SECONDS = 10
SETTLED_SECONDS = 120
"""After a broker's restart, devices may take this long to subscribe again. Until then a safe setpoint is repeated."""


class Commands:
    """The `setpoints` message, the bare numbers and the site's own `outputs`. A shadow daemon sends none of them."""

    def __init__(self, link: Link, topics: Topics, session: Callable[[], Session], shadow: bool) -> None:
        self._link, self._topics, self._session, self._shadow = link, topics, session, shadow
        self._turn = asyncio.Lock()
        self._has_left = False
        self._released = -float(REPEAT_SECONDS)

    def follow_site(self) -> None:
        """Call it for each new session, and before it ends, since a renewable's safe limit grows with its history."""
        if not self._shadow:
            session = self._session()
            known = session.safe_exit.abandoned
            session.safe_exit.follow(session.site, self._safe(session))
            if session.safe_exit.abandoned.keys() - known.keys():
                self._released = -float(REPEAT_SECONDS)

    @property
    def is_release_due(self) -> bool:
        is_owed = bool(self._session().safe_exit.abandoned) and not self._shadow
        return is_owed and self._link.is_up and monotonic() - self._released > REPEAT_SECONDS

    async def send(self, setpoints: Setpoints) -> bool:
        """Whether the broker took them."""
        if self._shadow:
            return True
        async with self._turn:
            # The whole message goes first and alone: the rest carry no expiry, so they wait for proof of the link.
            if self._has_left or not await self._link.send(Outgoing(self._topics.setpoints, setpoints.encode())):
                return False
            session = self._session()
            if setpoints.values.keys() == session.site.controls.keys():  # else a reload came between, and sends its own
                await self._send_releasing(self._unexpiring(session, setpoints.values))
            return True

    async def release(self, standing: Setpoints | None) -> None:
        """Sends each abandoned place its safe setpoint. Where it shares a topic, the others keep what stands."""
        async with self._turn:
            if not self._has_left:
                session = self._session()
                shared = {topic for topic, *_ in session.safe_exit.abandoned}
                values = session.controller.dispatcher.safe_setpoints() | dict(standing.values if standing else {})
                await self._send_releasing([each for each in session.topics.write(values) if each.topic in shared])

    async def leave(self) -> None:
        """Sends the safe setpoints, and nothing after them."""
        async with self._turn:
            self._has_left, session = True, self._session()
            if self._shadow:
                return
            if not session.site.service.safe_on_stop:
                await self._send_releasing([])
            elif await self._link.send(*session.safe_exit.added_to(self._safe(session))):
                session.safe_exit.settle_all()
            else:
                log.error("the broker did not take the safe setpoints. A device without a watchdog keeps its last.")

    async def _send_releasing(self, messages: list[Outgoing]) -> None:
        safe_exit, self._released = self._session().safe_exit, monotonic()
        owed = safe_exit.abandoned
        if await self._link.send(*safe_exit.added_to(messages)) and owed and self._link.up_for > SETTLED_SECONDS:
            safe_exit.settle(owed)

    def _safe(self, session: Session) -> list[Outgoing]:
        return self._unexpiring(session, session.controller.dispatcher.safe_setpoints())

    def _unexpiring(self, session: Session, values: Mapping[str, float]) -> list[Outgoing]:
        bare = (Outgoing(self._topics.setpoint(key), repr(value)) for key, value in values.items())
        return [*session.topics.write(values), *bare]
