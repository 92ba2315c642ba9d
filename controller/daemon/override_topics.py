"""Overrides over MQTT: obeys and answers `override`, and keeps `overrides` true."""

import asyncio
import json
import secrets
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from controller.daemon.changes import Kind
from controller.daemon.overrides import Host, Overrides, Repeated, TooFast
from controller.daemon.presets import presets
from controller.journal.overrides import decode_overrides, encode_overrides
from twin.base.calendar import stamp
from twin.base.errors import InputError, quoted, suggest
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Reason, Rejected, decode
from twin.messaging.overrides import MAX_BYTES, Order
from twin.messaging.topics import Topics
from twin.site.overrides import MOST_OVERRIDES

MAX_WAITING = 256
LOOK_EVERY = 1.0
"""Seconds between looks at the list, since one of the site file's own ends without anybody being told."""


class _Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    time: float


class OverrideTopics:
    """Messages are obeyed in their order, beside the control loop."""

    def __init__(
        self, host: Host, overrides: Overrides, link: Link, topics: Topics, reject: Callable[[Rejected, str], None]
    ) -> None:
        self._host, self._overrides, self._link, self._topics, self._reject = host, overrides, link, topics, reject
        self._waiting: deque[_Heard] = deque()
        self._obeying, self._woken = asyncio.Lock(), asyncio.Event()
        self._published: tuple[int, str] | None = None
        self._is_online = False
        host.changes.subscribe(self._wake)

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        named = topic if topic == self._topics.overrides_in_command else self._topics.override
        if len(self._waiting) >= MAX_WAITING:
            self._reject(Rejected(Reason.RATE, f"over {MAX_WAITING} messages are waiting"), named)
        elif len(payload) > MAX_BYTES * MOST_OVERRIDES:
            self._reject(Rejected(Reason.OVERSIZED, f"{len(payload)} bytes, and the limit is {MAX_BYTES}"), named)
        elif payload:  # an empty one clears a retained message
            self._waiting.append(_Heard(topic, payload, retained, self._host.now()))
            self._woken.set()

    async def run(self, claimed: asyncio.Event) -> None:
        """A daemon that has not `claimed` the site may have to yield to another, so it says nothing."""
        await claimed.wait()
        self._is_online = True
        while True:
            self._woken.clear()
            await self.catch_up()
            await self.publish()
            timer = asyncio.get_running_loop().call_later(LOOK_EVERY, self._woken.set)
            await self._woken.wait()
            timer.cancel()

    async def catch_up(self) -> None:
        """Obeys what has been heard so far. What comes meanwhile waits, so a flood cannot delay a decision."""
        async with self._obeying:
            for _ in range(len(self._waiting)):
                heard = self._waiting.popleft()
                is_list = heard.topic == self._topics.overrides_in_command
                await (self._mirror(heard) if is_list else self._answer(heard))

    async def publish(self) -> None:
        listed = self._link.connections, json.dumps({"overrides": encode_overrides(self._overrides.standing())})
        if self._is_online and listed != self._published:
            self._published = listed
            await self._link.send(Outgoing(self._topics.overrides, listed[1], retain=True))

    def _wake(self, kind: Kind) -> None:
        if kind in ("overrides", "link"):
            self._woken.set()

    async def _answer(self, heard: _Heard) -> None:
        order, time = Order("set"), stamp(heard.time) if heard.time else None
        is_preset = heard.topic != self._topics.override
        topic = self._topics.presets if is_preset else heard.topic  # or each name would get its own line of log
        try:
            order = self._preset(heard) if is_preset else Order.decode(heard.payload)
            if heard.retained:
                raise Rejected(Reason.UNDATED, "a retained one may be of any age. Send it without the retain flag.")
            answer = order.answer(time, **await self._obey(order, heard.time))
        except Rejected as rejection:
            self._reject(rejection, topic)
            answer = order.answer(time, f"override: {rejection}")
        except InputError as error:
            reasons: dict[type, Reason] = {TooFast: Reason.RATE, Repeated: Reason.LATE}
            self._reject(Rejected(reasons.get(type(error), Reason.OVERRIDE), str(error)), topic)
            answer = order.answer(time, str(error))
        if self._is_online:
            await self.publish()  # first, so that whoever has the answer finds the list true
            await self._link.send(Outgoing(self._topics.override_answer, answer))

    def _preset(self, heard: _Heard) -> Order:
        known = {self._topics.preset(each.device, each.kind): each for each in presets(self._host.session.site)}
        if (preset := known.get(heard.topic)) is None:
            raise InputError(quoted(heard.topic), "the site has no such control", suggest(heard.topic, known))
        body = preset.body(heard.payload, heard.time)
        return Order("set" if body else "cancel", preset.name, body, secrets.token_hex(8), f"{preset.kind} control")

    async def _obey(self, order: Order, time: float) -> dict[str, Any]:
        if order.action == "list":
            return {"overrides": encode_overrides(self._overrides.standing())}
        name, source = order.checked_name, f"mqtt: {order.sender}" if order.sender else "mqtt"
        if order.action == "set":
            return {"override": (await self._overrides.put(name, order.body, source, order.request, time)).encode(name)}
        if not await self._overrides.cancel(name, source, order.request):
            hint = suggest(name, standing) if (standing := self._overrides.standing()) else "None stands."
            raise InputError("id", f"there is no override {quoted(name)} to cancel", hint)
        return {}

    async def _mirror(self, heard: _Heard) -> None:
        try:
            listed = decode_overrides(decode(heard.payload)["overrides"][:MOST_OVERRIDES])
            if not all(isinstance(name, str) and name.isprintable() for name in listed):
                raise ValueError
        except (Rejected, ValueError, TypeError, KeyError):
            self._reject(Rejected(Reason.MALFORMED, "not a list of overrides"), heard.topic)
        else:
            await self._overrides.mirror(listed)
