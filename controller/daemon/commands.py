"""Sends all that commands a device, one batch at a time, so that nothing can overtake a safe setpoint."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from time import monotonic
from typing import NamedTuple

from controller.daemon.jobs import TICK
from controller.daemon.session import Session
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Setpoints
from twin.messaging.topics import Topics

log = logging.getLogger(__name__)

REPEAT_SECONDS = 10
SETTLED_SECONDS = 120
"""After a broker's restart, devices may take this long to subscribe again. Until then a safe setpoint is repeated."""


class _Sent(NamedTuple):
    payload: str
    setpoints: Setpoints
    at: float
    """On the monotonic clock."""


class Commands:
    """The `setpoints` message, the bare numbers and the site's own `outputs`. A shadow daemon sends none of them."""

    def __init__(self, link: Link, topics: Topics, session: Callable[[], Session], shadow: bool) -> None:
        self._link, self._topics, self._session, self._shadow = link, topics, session, shadow
        self._turn = asyncio.Lock()
        self._has_left = False
        self._sent: dict[str, _Sent] = {}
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

    async def send(self, setpoints: Setpoints, only_changes: bool = False) -> bool:
        """Whether the broker took them. With `only_changes`, a correction spares each topic that it has just told the
        same."""
        if self._shadow:
            return True
        async with self._turn:
            # The whole message goes first and alone: the rest carry no expiry, so they wait for proof of the link.
            if self._has_left or not await self._link.send(Outgoing(self._topics.setpoints, setpoints.encode())):
                return False
            session = self._session()
            if setpoints.values.keys() == session.site.controls.keys():  # else a reload came between, and sends its own
                messages = self._unexpiring(session, setpoints.values)
                due = [each for each in messages if not (only_changes and self._is_known(each, setpoints, session))]
                await self._send_releasing(due, setpoints, is_partial=len(due) < len(messages))
            return True

    async def repeat(self, standing: Callable[[], Setpoints | None]) -> None:
        """Sends the outputs whose `repeat_every` would pass before the next call. `standing` gives valid setpoints."""
        if self._shadow or not self._link.is_up or not self._repeats_due():
            return
        async with self._turn:
            if not self._has_left and (due := self._repeats_due()) and (setpoints := standing()):
                messages = self._session().topics.write(setpoints.values)
                await self._send_releasing([each for each in messages if each.topic in due], setpoints, is_partial=True)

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

    def _is_known(self, message: Outgoing, setpoints: Setpoints, session: Session) -> bool:
        sent = self._sent.get(message.topic)
        if sent is None or (sent.payload, sent.setpoints.valid_until) != (message.payload, setpoints.valid_until):
            return False
        return setpoints.time - sent.setpoints.time < session.quiet_seconds

    def _repeats_due(self) -> set[str]:
        soon, sent = monotonic() + 1.2 * TICK, self._sent
        repeats = self._session().topics.repeats.items()
        return {topic for topic, every in repeats if topic not in sent or soon - sent[topic].at >= every}

    async def _send_releasing(
        self, messages: list[Outgoing], setpoints: Setpoints | None = None, is_partial: bool = False
    ) -> None:
        """A partial batch carries only what is owed on its own topics: any other might go out with a path missing."""
        safe_exit, now = self._session().safe_exit, monotonic()
        owed, whole = safe_exit.abandoned, safe_exit.added_to(messages)
        if not is_partial:
            self._released = now
        else:
            whole, owed = whole[: len(messages)], {}
        for message in messages:  # after a failure, the next correction sends them again
            self._sent.pop(message.topic, None)
        if not whole or not await self._link.send(*whole):
            return
        if setpoints is not None:
            self._sent |= {message.topic: _Sent(message.payload, setpoints, now) for message in messages}
        if owed and self._link.up_for > SETTLED_SECONDS:
            safe_exit.settle(owed)

    def _safe(self, session: Session) -> list[Outgoing]:
        return self._unexpiring(session, session.controller.dispatcher.safe_setpoints())

    def _unexpiring(self, session: Session, values: Mapping[str, float]) -> list[Outgoing]:
        bare = (Outgoing(self._topics.setpoint(key), repr(value)) for key, value in values.items())
        return [*session.topics.write(values), *bare]
