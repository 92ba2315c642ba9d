"""A real device over Modbus TCP."""

import asyncio
import logging
import socket
import struct
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from twin.drivers.devices import ModbusDevice
from twin.drivers.port import DeviceError, Port
from twin.drivers.registers import Register

_EXCEPTIONS = {
    1: "illegal function. Check 'table', or try 'single_writes = true'",
    2: "illegal address. Check 'table' and 'address', which counts from 0",
    3: "illegal value. Check 'scale' and 'unit'",
    4: "device failure",
    6: "device busy",
    10: "no path to this unit. Check 'unit_id'",
    11: "this unit does not respond. Check 'unit_id'",
}
_BEATS = 2**15


class Connection:
    """Shared by the units at one address, since many devices accept only one."""

    def __init__(self, host: str, port: int) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported here, with its device
        self.count = 0
        """Rises whenever the device may have forgotten what it was told."""
        self._host, self._port = host, port
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()
        self._is_asking = False

    async def ask(self, request: Callable[[Any], Awaitable[ModbusPDU]], seconds: float) -> ModbusPDU:
        async with self._turn:
            if self._client is None or not self._client.connected:
                self.close()
                self._client = AsyncModbusTcpClient(
                    self._host, port=self._port, timeout=seconds, retries=0, reconnect_delay=0, trace_connect=self._hear
                )
                if not await self._client.connect():
                    raise DeviceError("no connection")
            client = self._client
            client.ctx.comm_params.timeout_connect = seconds
            try:
                self._is_asking = True
                return await request(client)
            except (ModbusException, OSError):
                problem = f"no answer within {seconds:g} s" if client.connected else "the connection was lost"
                self._abort(client)
                raise DeviceError(problem) from None
            finally:
                self._is_asking = False

    def close(self) -> None:
        self.count += 1
        if self._client is not None:
            self._client.close()
            self._client = None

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


class ModbusPort(Port):
    """Reads and writes one device's registers."""

    def __init__(self, device: ModbusDevice, connection: Connection) -> None:
        self._device, self._connection = device, connection
        self._written: dict[Register, tuple[int, list[int]]] = {}
        self._beat = 0

    async def read(self) -> dict[str, float]:
        return {key: point.value(await self._words(point.register)) for key, point in self._device.measurements.items()}

    async def inspect(self, key: str) -> tuple[str, float]:
        point = self._device.measurements[key]
        words = await self._words(point.register)
        return point.register.show(words), point.value(words)

    async def _words(self, register: Register) -> list[int]:
        method = {"holding": "holding_registers", "input": "input_registers", "coil": "coils"}
        count = len(register.addresses)
        reply = await self._ask(f"read_{method.get(register.table, 'discrete_inputs')}", register, count=count)
        words = [int(bit) for bit in reply.bits[:1]] if register.is_bit else list(reply.registers)
        if len(words) != count:
            raise DeviceError(f"reading {register}: {len(words)} registers came, not {count}")
        return words

    async def write(self, orders: Mapping[str, float], time: int | None) -> None:
        device = self._device
        for constant in device.constants:
            await self._renew(constant, constant.pack(constant.value))
        for key, point in device.setpoints.items():
            await self._renew(point.register, point.register.pack(point.raw(orders[key])))
        if heartbeat := device.heartbeat:
            self._beat = (self._beat + 1) % _BEATS
            await self._put(heartbeat, heartbeat.pack(self._beat % 2 if heartbeat.is_bit else self._beat))
        if device.clock and time is not None:
            await self._put(device.clock, device.clock.pack(time))

    async def make_safe(self, orders: Mapping[str, float], release: bool = False) -> None:
        device, failures = self._device, []
        raws: list[tuple[Register, float]] = [(p.register, p.raw(orders[key])) for key, p in device.setpoints.items()]
        raws += [(each, each.on_stop) for each in reversed(device.constants) if release and each.on_stop is not None]
        self._written.clear()
        for register, raw in raws:
            try:
                await self._put(register, register.pack(raw))
            except DeviceError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]

    async def close(self) -> None:
        self._connection.close()

    async def _renew(self, register: Register, words: list[int]) -> None:
        if self._device.renew or self._written.get(register) != (self._connection.count, words):
            await self._put(register, words)
            self._written[register] = self._connection.count, words

    async def _put(self, register: Register, words: list[int]) -> None:
        if register.is_bit:
            await self._ask("write_coil", register, value=bool(words[0]))
        elif self._device.single_writes and len(words) == 1:
            await self._ask("write_register", register, value=words[0])
        else:
            await self._ask("write_registers", register, values=words)

    async def _ask(self, method: str, register: Register, **arguments: object) -> ModbusPDU:
        device, doing = self._device, f"{'reading' if method.startswith('read') else 'writing'} {register}"
        try:
            reply = await self._connection.ask(
                lambda client: getattr(client, method)(register.address, device_id=device.unit_id, **arguments),
                device.timeout_s,
            )
        except DeviceError as error:
            raise DeviceError(f"{doing}: {error}") from None
        if reply.isError():
            code = reply.exception_code
            raise DeviceError(f"{doing}: exception {code}{f', {_EXCEPTIONS[code]}' if code in _EXCEPTIONS else ''}")
        return reply
