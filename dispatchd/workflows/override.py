"""Sets, lists and cancels a running daemon's overrides through its broker."""

import asyncio
import getpass
import re
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from math import isnan
from typing import Any

from controller.journal.overrides import decode_overrides
from twin.base.arguments import argument
from twin.base.calendar import FIRST_YEAR, LAST_YEAR, parse_duration, parse_stamp, stamp
from twin.base.errors import InputError, RunError, quoted, suggest
from twin.base.keys import Key, Role
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing
from twin.messaging.messages import Rejected, decode, number
from twin.messaging.overrides import MAX_BYTES, Order
from twin.messaging.topics import Topics
from twin.site.model import Site
from twin.site.overrides import Override, boundable


@dataclass(frozen=True)
class Wish:
    """An override as a person types it."""

    key: str
    min: str | None = None
    max: str | None = None
    at: str | None = None
    hold: bool = False
    start: str | None = None
    until: str | None = None
    duration: str | None = None
    name: str | None = None
    note: str = ""

    def bounds(self, site: Site) -> dict[str, Any]:
        """The `key`, `min` and `max`. A device's name means its level if a bound is in per cent, else its power."""
        exact = "0" if self.hold else self.at
        given = {side: text for side, text in (("min", self.min), ("max", self.max)) if text is not None}
        if self.hold + (self.at is not None) + bool(given) != 1:
            hint = f"Give {argument('min')}, {argument('max')} or both; or {argument('at')}; or {argument('hold')}."
            raise InputError(quoted(self.key), "it needs one kind of bound", hint)
        known, texts = boundable(site), given if exact is None else {"min": exact, "max": exact}
        field = "energy_kwh" if any("%" in text for text in texts.values()) else "power_kw"
        key = Key(self.key if "." in self.key else f"{self.key}.{field}")
        if key not in known:
            raise InputError(quoted(str(key)), "this is no power or level that can be bounded", suggest(key, known))
        if self.hold and key in site.states:
            raise InputError(argument("hold"), f"{key} is a level", f"Hold {key.part} itself, which stops its power.")
        flags = {side: side if exact is None else "at" for side in texts}
        return {"key": key, **{side: _value(site, key, flags[side], text) for side, text in texts.items()}}

    def span(self, site: Site, now: float) -> dict[str, str]:
        """The `from` and `until`. A duration as `start` counts from now, and a time of day is the next such time."""
        if (self.until is None) == (self.duration is None):
            hint = f"Give either {argument('for')} 2h or {argument('until')} 18:00."
            raise InputError(quoted(self.key), "every override needs one end", hint)
        start = now if self.start is None else _instant(site, "from", self.start, now)
        if self.until is not None:
            until = _instant(site, "until", self.until, max(start, now))
        else:
            try:
                until = _known(start, "for") + parse_duration(self.duration)
            except ValueError:
                hint = "Write one such as 90min, 2h or 1d."
                raise InputError(argument("for"), f"{quoted(self.duration)} is not a duration", hint) from None
        return {"until": stamp(min(until, 2**32))} | ({} if self.start is None else {"from": stamp(start)})


@dataclass(frozen=True)
class Listing:
    """What stands, by the daemon's word."""

    time: float
    """The daemon's. It is 0 on a telemetry clock that has had no telemetry."""
    overrides: dict[str, Override]


class Desk:
    """A conversation with the daemon of one site."""

    def __init__(self, site: Site, broker: Broker, patience: float) -> None:
        self._site, self._topics, self._patience = site, Topics(site.name), patience
        self._link = Link(broker, [self._topics.override_answer], self._hear, self._connected)
        self._is_up = asyncio.Event()
        self._awaited: dict[str, asyncio.Future[dict[str, Any]]] = {}

    @asynccontextmanager
    async def connected(self) -> AsyncIterator["Desk"]:
        try:
            async with asyncio.TaskGroup() as group:
                link = group.create_task(self._link.run())
                yield self
                link.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def list(self) -> Listing:
        answer = await self._ask(Order("list"))
        try:
            return Listing(parse_stamp(answer["time"]) if answer["time"] else 0, decode_overrides(answer["overrides"]))
        except (ValueError, TypeError, KeyError):
            raise RunError("the daemon's answer is not understood. Use the same release for both.") from None

    async def set(self, wish: Wish) -> str:
        """Gives its id. Times count from the daemon's clock, which in a simulation is not this host's."""
        body = wish.bounds(self._site)
        name = body["key"].replace(".", "-")[:64] if wish.name is None else wish.name
        body |= wish.span(self._site, (await self.list()).time) | {"note": wish.note}
        await self._ask(Order("set", name, body))
        return name

    async def cancel(self, name: str) -> None:
        await self._ask(Order("cancel", name))

    async def _ask(self, order: Order) -> dict[str, Any]:
        """It is sent again every second, which its `request` makes harmless."""
        order = replace(order, request=secrets.token_hex(8), sender=_sender(self._link.broker))
        if len(order.encode()) > MAX_BYTES:  # the daemon would not read as far as the request
            raise InputError("the override", f"it is over {MAX_BYTES} bytes", "Shorten its id or its note.")
        answered = self._awaited[order.request] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(self._patience):
                while not answered.done():
                    await self._is_up.wait()
                    await self._link.send(Outgoing(self._topics.override, order.encode()))
                    await asyncio.wait([answered], timeout=1)
        except TimeoutError:
            raise RunError(self._silence(order)) from None
        if (answer := answered.result()).get("accepted") is not True:
            error = "".join(each if each.isprintable() else " " for each in str(answer.get("error")))
            problem, _, hint = error.rpartition(". ")
            raise InputError("the daemon refused", problem or hint, hint if problem else "Nothing has changed.")
        return answer

    def _silence(self, order: Order) -> str:
        within, broker = f"within {self._patience:g} s", self._link.broker
        if not self._link.connections:
            return f"{broker} was not reached {within}. Check its address, and that it runs."
        doubt = "" if order.action == "list" else " It may have obeyed all the same, so list the overrides."
        hint = f"Check that it runs, and that the access list lets both of you use {self._topics.override}/#."
        return f"no daemon for site {self._site.name} answered on {broker} {within}. {hint}{doubt}"

    async def _connected(self) -> None:
        self._is_up.set()

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        with suppress(Rejected, KeyError, TypeError):
            answer = decode(payload)
            self._awaited.pop(answer["request"]).set_result(answer)


def _sender(broker: Broker) -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return f"dispatchd override, {broker.username or getpass.getuser()}"[:100]
    return "dispatchd override"


def _value(site: Site, key: Key, flag: str, text: str) -> float:
    if isnan(value := number(text.strip().removesuffix("%"))):
        raise InputError(argument(flag), f"{quoted(text)} is not a number", "Write one such as 4.2, or 80% of a level.")
    if "%" not in text:
        return value
    if key.role is not Role.STORED_ENERGY or not 0 <= value <= 100:
        hint = "Per cent is for a stored energy, from 0% to 100%. Else give a plain number."
        raise InputError(argument(flag), f"{quoted(text)} does not fit {key}", hint)
    capacity: float = getattr(site.parts[key.part], "capacity_kwh", site.states[key].upper)
    return round(value / 100 * capacity, 6)


def _known(now: float, flag: str) -> float:
    if not now:
        hint = "Start the plant, or write full times, as 2024-03-11T18:00."
        raise InputError(argument(flag), "the daemon is on the telemetry clock, and knows no time yet", hint)
    return now


def _instant(site: Site, flag: str, text: str, after: float) -> float:
    zone = site.calendar.zone
    with suppress(ValueError):
        seconds = parse_duration(text)
        return min(_known(after, flag) + seconds, 2**32)
    try:
        if re.fullmatch(r"[0-9]{1,2}:[0-9]{2}", text.strip()):
            clock = time.fromisoformat(text.strip().zfill(5))
            asked = datetime.combine(datetime.fromtimestamp(_known(after, flag), zone), clock)
            asked += timedelta(days=asked.replace(tzinfo=zone, fold=1).timestamp() <= after)
        else:
            asked = datetime.fromisoformat(text.strip())
        if not FIRST_YEAR < asked.year < LAST_YEAR:
            raise ValueError
    except ValueError:
        hint = "Write 18:00, 2024-03-11T18:00, or a duration such as 2h."
        raise InputError(argument(flag), f"{quoted(text)} is not a time", hint) from None
    if asked.tzinfo is None:
        asked = asked.replace(tzinfo=zone, fold=0)
        if asked.utcoffset() != (later := asked.replace(fold=1)).utcoffset():
            hint = f"Add the offset: {asked.isoformat(timespec='minutes')} or {later.isoformat(timespec='minutes')}."
            raise InputError(argument(flag), f"the clocks change at {quoted(text)}", hint)
    return asked.timestamp()
