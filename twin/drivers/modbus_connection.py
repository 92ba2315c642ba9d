"""One Modbus TCP connection, shared by the units at an address so that those that hang cannot starve the others."""

import asyncio
import logging
import socket
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from math import inf
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from twin.drivers.devices import ModbusDevice
from twin.drivers.port import DeviceError

Request = Callable[[Any], Awaitable[ModbusPDU]]
SLOWER_THAN_USUAL = 4
"""No request is cut short before it has taken this many times as long as the unit's slow answers."""
_FADING = 0.99


class _NoAnswer(DeviceError):
    """The connection stands, and the unit is silent."""


@dataclass
class _Unit:
    """How long one unit may keep its neighbours waiting."""

    timeout_s: float
    share_s: float
    """Its part of the time that may pass if all units hang at once."""
    slowest_s: float | None = None
    """Among its recent answers. None until it answers, and again once it does not."""


class Connection:
    """Many devices accept only one connection, and one request at a time.

    A watchdog leaves `watchdog_s - poll_s` to spare. Half of that is for finding out which units have begun to hang,
    and half for one request to a silent unit. Silent units take turns, and let those that answer go first.
    """

    def __init__(self, devices: Sequence[ModbusDevice]) -> None:
        """All `devices` have the same host and port."""
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported here, with its device
        self.cuts = 0
        """How often the other end has closed it, as it does when it restarts."""
        self._host, self._port = devices[0].host, devices[0].port
        self._units: dict[str, _Unit] = {}
        spare = {each.name: each.heartbeat.watchdog_s - each.poll_s for each in devices if each.heartbeat}
        for device in devices:
            half = min((seconds for name, seconds in spare.items() if name != device.name), default=inf) / 2
            self._units[device.name] = _Unit(min(device.timeout_s, half), half / len(devices))
        self._client: AsyncModbusTcpClient | None = None
        self._turn, self._turn_among_silent = asyncio.Lock(), asyncio.Lock()
        self._answering_in_line = 0
        self._give_way_until = 0.0
        self._is_asking = False

    async def ask(self, device: ModbusDevice, request: Request) -> ModbusPDU:
        unit = self._units[device.name]
        if unit.slowest_s is not None:
            seconds = min(unit.timeout_s, max(unit.share_s, SLOWER_THAN_USUAL * unit.slowest_s))
            try:
                async with self._ahead_of_the_silent():
                    return await self._send(unit, request, seconds)
            except _NoAnswer:
                if seconds == unit.timeout_s:  # otherwise it may only be slow, and gets all of its time below
                    raise
        async with self._behind_the_answering():
            return await self._send(unit, request, unit.timeout_s)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    @asynccontextmanager
    async def _ahead_of_the_silent(self) -> AsyncIterator[None]:
        self._answering_in_line += 1
        try:
            async with self._turn:
                yield
        finally:
            self._answering_in_line -= 1

    @asynccontextmanager
    async def _behind_the_answering(self) -> AsyncIterator[None]:
        """It gives way only for one timeout after each silence, or a busy line would shut out a unit that is back."""
        async with self._turn_among_silent:
            while True:
                async with self._turn:
                    if not self._answering_in_line or time.monotonic() >= self._give_way_until:
                        yield
                        return

    async def _send(self, unit: _Unit, request: Request, seconds: float) -> ModbusPDU:
        client = await self._connected(unit.timeout_s)
        client.ctx.comm_params.timeout_connect = seconds
        began, self._is_asking = time.monotonic(), True
        try:
            reply = await request(client)
        except Exception:  # a garbled reply can make pymodbus raise more than its own errors
            unit.slowest_s, is_silent = None, client.connected
            self._give_way_until = time.monotonic() + unit.timeout_s
            self._abort(client)
            if is_silent:
                raise _NoAnswer(f"no answer within {seconds:g} s") from None
            self.cuts += 1
            raise DeviceError("the connection was lost") from None
        finally:
            self._is_asking = False
        unit.slowest_s = max(time.monotonic() - began, _FADING * (unit.slowest_s or 0.0))
        if reply.isError() and reply.exception_code in (10, 11):  # a converter has waited for the unit in vain
            unit.slowest_s, self._give_way_until = None, time.monotonic() + unit.timeout_s
        return reply

    async def _connected(self, seconds: float) -> AsyncModbusTcpClient:
        if self._client is None or not self._client.connected:
            self.cuts += self._client is not None
            self.close()
            self._client = AsyncModbusTcpClient(
                self._host, port=self._port, timeout=seconds, retries=0, reconnect_delay=0, trace_connect=self._hear
            )
            if not await self._client.connect():
                raise DeviceError("no connection")
        return self._client

    def _hear(self, is_connected: bool) -> None:
        """pymodbus would wait out its timeout for an answer on a connection that is gone."""
        if not is_connected and self._is_asking and self._client and not self._client.ctx.response_future.done():
            self._client.ctx.response_future.set_exception(ConnectionError())

    def _abort(self, client: AsyncModbusTcpClient) -> None:
        """Drops what is unsent, or the kernel would deliver an old setpoint when the link revives."""
        if client.ctx.transport:
            with suppress(OSError):
                wire = client.ctx.transport.get_extra_info("socket")
                wire.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()
