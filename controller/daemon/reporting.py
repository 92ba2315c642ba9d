"""Tells people of decisions, in the log and on the `report` topic, without a flood when there is one every second."""

import json
import logging
from collections.abc import Hashable, Mapping
from math import inf, isnan
from time import monotonic

from controller.core.decision import Decision
from controller.daemon import systemd
from twin.base.calendar import stamp
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Mode, Setpoints

log = logging.getLogger(__name__)

PAUSE_SECONDS = 2
"""A report that was held back goes out once no decision has followed it for this long."""
_LEVELS = {Mode.OPTIMAL: logging.INFO, Mode.DEGRADED: logging.WARNING, Mode.FALLBACK: logging.ERROR}


class DecisionLog:
    """A change of mode or notes is news. A decision like the last is only for a verbose log."""

    def __init__(self) -> None:
        self._told: Setpoints | None = None
        self._interval = -inf
        self._kinds: set[Hashable] = set()
        """What has been said in this interval. It is said once, however the mode flaps or a note's figures move."""

    def write(self, decision: Decision) -> None:
        setpoints, told = decision.setpoints, self._told
        if setpoints.valid_until != self._interval:
            self._interval, self._kinds = setpoints.valid_until, set()
        kind = setpoints.mode, frozenset((note.code, note.subject) for note in decision.notes)
        is_first, self._kinds = kind not in self._kinds, self._kinds | {kind}
        is_news = is_first and (told is None or (told.mode, told.notes) != (setpoints.mode, setpoints.notes))
        line = "; ".join([f"{stamp(setpoints.time)} {setpoints.mode}", *setpoints.notes])
        log.log(_LEVELS[setpoints.mode] if is_news else logging.DEBUG, "%s", line)
        if is_first:
            self._told = setpoints
            systemd.notify(f"STATUS={line[:200]}")


class Reports:
    """The retained `report`, of which Home Assistant records every change."""

    def __init__(self, link: Link, topic: str) -> None:
        self._link, self._topic = link, topic
        self._sent: Setpoints | None = None
        self._held: tuple[Setpoints, Mapping[str, float]] | None = None
        self._offered_at = -inf

    async def offer(self, setpoints: Setpoints, costs: Mapping[str, float], quiet_seconds: int) -> None:
        """A correction is held back if it comes within `quiet_seconds` of the last report."""
        self._held, self._offered_at, sent = (setpoints, costs), monotonic(), self._sent
        if sent is None or sent.valid_until != setpoints.valid_until or setpoints.time - sent.time >= quiet_seconds:
            await self._send()

    async def catch_up(self) -> None:
        if monotonic() - self._offered_at > PAUSE_SECONDS:
            await self._send()

    async def _send(self) -> None:
        if self._held is not None:
            (self._sent, costs), self._held = self._held, None
            money = {kind: None if isnan(amount) else round(amount, 6) for kind, amount in costs.items()}
            await self._link.send(
                Outgoing(self._topic, json.dumps(json.loads(self._sent.encode()) | money), retain=True)
            )
