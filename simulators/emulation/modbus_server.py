"""Simulated devices behind Modbus TCP, laid out as a device file says."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from math import isnan, nan

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from twin.base.errors import RunError
from twin.base.keys import Key
from twin.drivers.devices import ModbusDevice
from twin.drivers.registers import Register

log = logging.getLogger(__name__)

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
"""By function code. The others are on holding registers."""


class RegisterBank:
    """One device as a Modbus client sees it, with its watchdog."""

    def __init__(self, device: ModbusDevice, on_orders: Callable[[], None], on_clock: Callable[[int], bool]) -> None:
        """`on_clock` is called with each time that a client writes, and says whether it is acceptable."""
        self.device = device
        self.values: Mapping[str, float] = {}
        """What it measures. A key that is left out is missing."""
        self.withheld: Collection[str] = ()
        """Keys that read as missing, whatever it measures."""
        self.time = 0
        self._on_orders, self._on_clock = on_orders, on_clock
        self._points = {point.register: (key, point) for key, point in device.setpoints.items()}
        self._measured = {point.register: (key, point) for key, point in device.measurements.items()}
        self._written: dict[Register, list[int]] = {}
        self._watchdog: asyncio.TimerHandle | None = None
        self.cells = {(each.table, at): each for _, each in device.registers() for at in each.addresses}

    @property
    def orders(self) -> dict[str, float]:
        """What was written. They count while the heartbeat goes on, and every constant holds its value."""
        device = self.device
        is_enabled = all(self._written.get(each) == each.pack(each.value) for each in device.constants)
        if not is_enabled or (device.heartbeat and self._watchdog is None):
            return {}
        held = self._written
        return {key: point.value(held[register]) for register, (key, point) in self._points.items() if register in held}

    def words(self, register: Register) -> list[int] | None:
        if register in self._measured:
            key, point = self._measured[register]
            if key in self.withheld:
                return point.words(nan)
            is_switch = key in self.device.controls and Key(key).unit != "kW"  # telemetry does not report those
            return point.words(self.values.get(key, self.device.orders(self.orders)[key] if is_switch else nan))
        if register is self.device.clock:
            return register.pack(self.time)
        return self._written.get(register, [0] * len(register.addresses))

    def is_writable(self, register: Register) -> bool:
        return register not in self._measured

    def accepts(self, register: Register, words: list[int]) -> bool:
        return not isnan(self._points[register][1].value(words) if register in self._points else register.unpack(words))

    def write(self, register: Register, words: list[int]) -> bool:
        if register is self.device.clock:
            return abs(time := register.unpack(words)) < 2**40 and self._on_clock(int(time))
        heartbeat, before = self.device.heartbeat, self.orders
        if heartbeat and register is heartbeat and words != self._written.get(register):
            self.stop()
            self._watchdog = asyncio.get_running_loop().call_later(heartbeat.watchdog_s, self._trip)
        self._written[register] = words
        if self.orders != before:
            self._on_orders()
        return True

    def stop(self) -> None:
        if self._watchdog is not None:
            self._watchdog.cancel()
        self._watchdog = None

    def _trip(self) -> None:
        """It forgets its setpoints, so that a heartbeat alone cannot bring an old one back."""
        if self.device.orders(self.orders) != self.device.orders({}):
            log.warning("%s goes safe: its heartbeat has stopped", self.device.name)
        self._watchdog = None
        self._written = {register: words for register, words in self._written.items() if register not in self._points}
        self._on_orders()


class _Store:
    """In pymodbus's place for a data store: the devices on one port."""

    def __init__(self, banks: Sequence[RegisterBank]) -> None:
        self._units: dict[int, dict[tuple[str, int], tuple[RegisterBank, Register]]] = defaultdict(dict)
        for bank in banks:
            self._units[bank.device.unit_id] |= {cell: (bank, register) for cell, register in bank.cells.items()}

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:
        """A block may span gaps, which read as zero."""
        if isinstance(cells := self._cells(unit, function, address, count), ExcCodes):
            return cells
        values = [0] * count
        for at, (bank, register) in cells.items():
            if (words := bank.words(register)) is None:
                return ExcCodes.DEVICE_FAILURE
            values[at - address] = words[at - register.address]
        return values

    async def async_setValues(self, unit: int, function: int, address: int, values: list[int]) -> ExcCodes | None:
        """Half a number is refused, and so is all of a block that holds one."""
        if isinstance(cells := self._cells(unit, function, address, len(values)), ExcCodes):
            return cells
        writes = []
        for bank, register in dict.fromkeys(cells.values()):
            if not bank.is_writable(register) or not cells.keys() >= set(register.addresses):
                return ExcCodes.ILLEGAL_ADDRESS
            writes.append((bank, register, [int(values[at - address]) for at in register.addresses]))
        writes.sort(key=lambda write: write[1] is write[0].device.clock)  # time passes once the rest is in place
        is_taken = all(f.accepts(r, w) for f, r, w in writes) and all(f.write(r, w) for f, r, w in writes)
        return None if is_taken else ExcCodes.ILLEGAL_VALUE

    def _cells(
        self, unit: int, function: int, address: int, count: int
    ) -> dict[int, tuple[RegisterBank, Register]] | ExcCodes:
        if unit not in self._units:
            return ExcCodes.GATEWAY_NO_RESPONSE
        table, known = _TABLES.get(function, "holding"), self._units[unit]
        cells = {at: known[table, at] for at in range(address, address + count) if (table, at) in known}
        return cells or ExcCodes.ILLEGAL_ADDRESS


@asynccontextmanager
async def serving(banks: Sequence[RegisterBank]) -> AsyncIterator[None]:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    by_address = defaultdict(list)
    for bank in banks:
        by_address[bank.device.host, bank.device.port].append(bank)
    async with AsyncExitStack() as stack:
        for (host, port), sharing in by_address.items():
            server = ModbusTcpServer(SimDevice(0, SimData(0)), address=(host, port))
            server.context = _Store(sharing)  # type: ignore[assignment]  # its own store cannot compute a value
            if not await server.listen():
                hint = "'host' must be an address of this machine, and 'port' free and, without privileges, above 1023."
                raise RunError(f"cannot listen on {host} port {port}. {hint}")
            stack.callback(server.close)
            for bank in sharing:
                stack.callback(bank.stop)
                log.info("serving %s on %s", bank.device.name, bank.device.where)
        yield
