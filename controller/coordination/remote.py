"""The rounds over MQTT, with one operator in each process.

The power operator repeats its quote until it is answered, and a heat operator answers a repeat from memory. So a lost,
repeated or late message costs time, and changes no number.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from time import monotonic
from typing import Generic, TypeVar

from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Message, Offer, Quote
from controller.coordination.operator import Agreement
from controller.coordination.power_side import PowerSide
from twin.base.errors import RunError
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Rejected
from twin.messaging.topics import Topics

log = logging.getLogger(__name__)

REPEAT_SECONDS = 0.5
_LINGER = 3
"""How many repeats a heat operator waits out, in case its confirmation was lost."""
_MOST_WAITING = 1000

Incoming = TypeVar("Incoming", bound=Message)


class Channel(Generic[Incoming]):
    """One site's messages to and from its partners."""

    def __init__(self, broker: Broker, site: str, partners: Iterable[str], kind: type[Incoming]) -> None:
        self.site, self._kind = site, kind
        self.refusal = ""
        """Why the last unusable message was refused."""
        self._senders = {Topics(partner).coordination(site): partner for partner in partners}
        self._inbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(_MOST_WAITING)
        self._connected = asyncio.Event()
        self.link = Link(broker, self._senders, self._on_message, self._on_connect)

    @asynccontextmanager
    async def open(self, timeout: float) -> AsyncIterator[None]:
        running, connected = asyncio.create_task(self.link.run()), asyncio.create_task(self._connected.wait())
        try:
            await asyncio.wait([running, connected], timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            if running.done():
                running.result()
            yield
        finally:
            for task in (running, connected):
                task.cancel()
            await asyncio.gather(running, connected, return_exceptions=True)

    async def send(self, messages: dict[str, Message]) -> None:
        await self.link.send(*(Outgoing(Topics(self.site).coordination(to), m.encode()) for to, m in messages.items()))

    async def receive(self, until: float) -> tuple[str, Incoming] | None:
        """The next well-formed message and its sender, or nothing once the monotonic clock is at `until`."""
        with suppress(TimeoutError):
            while (left := until - monotonic()) > 0:
                sender, payload = await asyncio.wait_for(self._inbox.get(), left)
                try:
                    return sender, self._kind.decode(payload)
                except Rejected as rejection:
                    self.refuse(sender, rejection)
        return None

    def refuse(self, sender: str, rejection: Rejected) -> None:
        if not self.refusal:  # once, or a flood would fill the log
            log.warning("refused a message from %s: %s", sender, rejection)
        self.refusal = f"a message from {sender} was refused, as {rejection}"

    def silence(self, who: Iterable[str], timeout: float) -> str:
        cause = self.refusal or ("" if self.link.is_up else f"there is no connection to {self.link.broker}")
        return f"{', '.join(who)} did not answer for {timeout:g} s" + (f" ({cause})" if cause else "")

    async def publish(self, agreement: Agreement, timeout: float) -> None:
        """Hands the agreed power and prices to this site's daemon."""
        deadline = monotonic() + timeout
        while not await self.link.send(Outgoing(Topics(self.site).forecast, agreement.forecast().encode(), True)):
            if monotonic() > deadline:
                raise RunError(f"the dispatch is agreed, but {self.link.broker} did not take the position")
            await asyncio.sleep(REPEAT_SECONDS)

    async def _on_connect(self) -> None:
        self._connected.set()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic in self._senders and not retained:  # nothing here is retained, so that is from some other day
            with suppress(asyncio.QueueFull):
                self._inbox.put_nowait((self._senders[topic], payload))


async def lead(side: PowerSide, channel: Channel[Offer], timeout: float, keep: Callable[[], None]) -> list[str]:
    """Runs the rounds, and names the heat operators that did not confirm an agreement.

    `keep` saves an agreement before anybody is told of it.
    """
    while side.status == "open":
        offers = await _collect(side, channel, timeout)
        if silent := [name for name in side.partners if name not in offers]:
            side.fail(f"in round {side.round}, {channel.silence(silent, timeout)}")
        else:
            await asyncio.to_thread(side.take, offers)
            if side.history:  # the situation rule opens with a round that has no residual
                log.debug("round %d: %.4g kW apart", len(side.history), side.history[-1].power_kw)
    if side.status == "failed":
        await _collect(side, channel, min(timeout, _LINGER * REPEAT_SECONDS))
        return []
    keep()
    offers = await _collect(side, channel, timeout)
    return [name for name in side.partners if name not in offers or offers[name].status != "agreed"]


async def _collect(side: PowerSide, channel: Channel[Offer], timeout: float) -> dict[str, Offer]:
    offers: dict[str, Offer] = {}
    deadline, now = monotonic() + timeout, (side.session, side.round, side.status == "open")
    while (waiting := [name for name in side.partners if name not in offers]) and monotonic() < deadline:
        await channel.send({name: side.quote(name) for name in waiting})
        repeat = min(monotonic() + REPEAT_SECONDS, deadline)
        while len(offers) < len(side.partners) and (received := await channel.receive(repeat)):
            sender, offer = received
            if (offer.session, offer.round, offer.status == "open") == now:
                try:
                    if offer.status != "failed":
                        side.check(sender, offer)
                    offers.setdefault(sender, offer)
                except Rejected as rejection:
                    channel.refuse(sender, rejection)
    return offers


async def follow(side: HeatSide, channel: Channel[Quote], timeout: float, keep: Callable[[], None]) -> str:
    """Answers quotes until the end, and gives the reason if that is no agreement.

    `keep` saves an agreement before it is confirmed.
    """
    deadline, offer = monotonic() + timeout, None
    while (offer is None or offer.status == "open") and (received := await channel.receive(deadline)):
        sender, quote = received
        try:
            offer = await asyncio.to_thread(side.answer, quote)
        except Rejected as rejection:
            channel.refuse(sender, rejection)
            continue
        if offer is not None:
            if offer.status == "agreed":
                keep()
            await channel.send({sender: offer})
            deadline = monotonic() + timeout
    if offer is None or offer.status == "open" or side.last is None:
        return channel.silence({str(grid.operator) for grid in side.operator.feeders.values()}, timeout)
    if side.last.status == "failed":
        return f"{sender} gave up in round {side.last.round}"
    while received := await channel.receive(min(monotonic() + _LINGER * REPEAT_SECONDS, deadline)):
        if received[1] == side.last:
            await channel.send({sender: offer})
    return "" if offer.status == "agreed" else f"this operator cannot keep to what {sender} says was agreed"
