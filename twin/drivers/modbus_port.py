"""A real device over Modbus TCP."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf
from time import monotonic

from pymodbus.pdu import ModbusPDU

from twin.drivers.devices import ModbusDevice
from twin.drivers.modbus_connection import Connection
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


class ModbusPort(Port):
    """Reads and writes one device's registers."""

    def __init__(self, device: ModbusDevice, connection: Connection) -> None:
        self._device, self._connection = device, connection
        self._held: dict[Register, list[int]] = {}
        """Without `renew`, what the device has been given, and is not given again."""
        self._may_have_forgotten, self._cuts = False, connection.cuts
        self._beat, self._watchdog_trips_at = 0, inf

    async def read(self) -> dict[str, float]:
        points = self._device.measurements
        values = {key: point.value(await self._words(point.register)) for key, point in points.items()}
        if self._may_have_forgotten or self._cuts != self._connection.cuts:
            await self._read_back()
        return values

    async def _read_back(self) -> None:
        """After a restart or a tripped watchdog, only what the device no longer shows is written again."""
        held, self._held = self._held, {}
        for register, words in held.items():
            with suppress(DeviceError):
                if await self._words(register) == words:
                    self._held[register] = words
        self._may_have_forgotten, self._cuts = False, self._connection.cuts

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
            self._may_have_forgotten |= monotonic() > self._watchdog_trips_at
            self._watchdog_trips_at = monotonic() + heartbeat.watchdog_s
        if device.clock and time is not None:
            await self._put(device.clock, device.clock.pack(time))

    async def make_safe(self, orders: Mapping[str, float], release: bool = False) -> None:
        device, failures = self._device, []
        raws: list[tuple[Register, float]] = [(p.register, p.raw(orders[key])) for key, p in device.setpoints.items()]
        raws += [(each, each.on_stop) for each in reversed(device.constants) if release and each.on_stop is not None]
        if release:
            self._held.clear()
        for register, raw in raws:
            try:
                await self._renew(register, register.pack(raw))
            except DeviceError as failure:
                failures.append(failure)
        if failures:
            raise failures[0]

    async def close(self) -> None:
        self._connection.close()

    async def _renew(self, register: Register, words: list[int]) -> None:
        if self._held.get(register) != words:
            self._held.pop(register, None)  # a write that fails may still have been taken
            await self._put(register, words)
            if not self._device.renew:
                self._held[register] = words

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
                device, lambda client: getattr(client, method)(register.address, device_id=device.unit_id, **arguments)
            )
        except DeviceError as error:
            self._may_have_forgotten = True
            raise DeviceError(f"{doing}: {error}") from None
        if reply.isError():
            code, self._may_have_forgotten = reply.exception_code, True
            raise DeviceError(f"{doing}: exception {code}{f', {_EXCEPTIONS[code]}' if code in _EXCEPTIONS else ''}")
        return reply
