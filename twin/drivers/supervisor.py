"""Keeps sending one real device its setpoints, takes it to its safe state on any trouble, and brings it back."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import count

from twin.drivers.device_file import modbus_only
from twin.drivers.devices import ExternalDevice, ModbusDevice, MqttDevice
from twin.drivers.mqtt_port import MqttPort
from twin.drivers.port import DeviceError, Port
from twin.site.plausibility import why_implausible

log = logging.getLogger(__name__)

FAREWELL_SECONDS = 5.0
"""For how long a device that does not answer is offered its safe setpoints at the end."""


class DeviceSupervisor:
    """Polls and commands one device. No exchange is ever cancelled, so the safe setpoints are always the last sent.

    The device is lost when an exchange fails, or one of its own fields is missing or implausible. A series that it
    also measures says nothing about the device, and is left for the daemon to judge.
    """

    def __init__(self, device: ExternalDevice, port: Port, commands: bool = True) -> None:
        self.device, self.port = device, port
        self.readings: Mapping[str, float] = {}
        """Empty while there is trouble."""
        self.trouble: str | None = None
        self.losses = 0
        """How often trouble has begun."""
        self.on_trouble: Callable[[str], None] = lambda _: None
        self.left_safe: bool | None = None
        """Whether the device took its safe setpoints at the end, or None if it was never commanded."""
        self.on_readings: Callable[[Mapping[str, float]], None] = lambda _: None
        """Gets the readings of each exchange that are believed."""
        self.time: int | None = None
        """For a device with a clock, the instant until which it is to run."""
        self._commands = commands
        self._orders = self._safe = device.orders({})
        self._has_answered = self._is_leaving = False
        self._turn, self._wake = asyncio.Lock(), asyncio.Event()
        self._polling: asyncio.Task[None] | None = None

    def command(self, setpoints: Mapping[str, float]) -> None:
        """Sends them at once. A device in trouble stays safe until it is commanded after its recovery."""
        if self.trouble is None and (orders := self.device.orders(setpoints)) != self._orders:
            self._orders = orders
            self._wake.set()

    async def look(self) -> None:
        """Reads, and writes nothing. Raises a DeviceError."""
        await asyncio.shield(self._in_turn(self._look))

    async def exchange(self) -> None:
        await asyncio.shield(self._in_turn(self._exchange))

    def start(self) -> None:
        self._polling = asyncio.create_task(self._poll())

    async def leave(self) -> None:
        self._is_leaving = True
        self._wake.set()
        async with self._turn:
            if self._commands and self._has_answered:
                await self._hand_back()
        if self._polling:
            await self._polling

    async def _in_turn(self, work: Callable[[], Awaitable[None]]) -> None:
        async with self._turn:
            if not self._is_leaving:
                await work()

    async def _poll(self) -> None:
        while not self._is_leaving:
            due = time.monotonic() + self.device.poll_s
            self._wake.clear()
            await self.exchange()
            with suppress(TimeoutError):
                async with asyncio.timeout(due - time.monotonic()):
                    await self._wake.wait()

    async def _look(self) -> None:
        self._believe(await self.port.read())
        self._has_answered = True

    def _believe(self, readings: Mapping[str, float]) -> None:
        site = self.device.site
        for key, value in readings.items():
            if key not in site.series and (problem := why_implausible(site, key, value)):
                raise DeviceError(problem)
        self.readings = readings
        self.on_readings(readings)

    async def _exchange(self) -> None:
        try:
            if self._commands and self._has_answered:  # nothing is written to what may be another device
                if self.trouble:
                    await self.port.make_safe(self._safe)
                await self.port.write(self._orders, self.time)
            readings = await self.port.read()
            self._has_answered = True  # it has all the registers, so it is made safe even if they hold nonsense
            self._believe(readings)
        except Exception as error:  # whatever a library raises at a garbled reply must also end in the safe state
            if self.trouble is None:
                log.warning("lost %s at %s: %s", self.device.name, self.device.where, error)
                self.losses += 1
                self._wake.set()
            self.trouble, self.readings, self._orders = str(error) or repr(error), {}, self._safe
            self.on_trouble(self.trouble)
        else:
            if self.trouble is not None:
                log.warning("%s answers again", self.device.name)
            self.trouble = None

    async def _hand_back(self) -> None:
        """It tries at least twice, since the first try may only find that an old connection is dead."""
        deadline, self.left_safe = time.monotonic() + FAREWELL_SECONDS, False
        for attempt in count():
            try:
                await self.port.make_safe(self._safe, release=True)
                self.left_safe = True
                return
            except DeviceError as error:
                if attempt and time.monotonic() > deadline:
                    log.error("%s did not take its safe setpoints: %s. Check it now.", self.device.name, error)
                    return
                await asyncio.sleep(0.2)


def supervisors_for(devices: Sequence[ExternalDevice], commands: bool = True) -> list[DeviceSupervisor]:
    connections, supervisors = {}, []
    for device in devices:
        if isinstance(device, MqttDevice):
            port: Port = MqttPort(device, commands)
        else:
            from twin.drivers.modbus_connection import Connection  # pymodbus is an extra
            from twin.drivers.modbus_port import ModbusPort

            assert isinstance(device, ModbusDevice)
            address = device.host, device.port
            if address not in connections:
                connections[address] = Connection([d for d in modbus_only(devices) if (d.host, d.port) == address])
            port = ModbusPort(device, connections[address])
        if commands and device.controls and not getattr(device, "heartbeat", None):
            log.warning("%s has no 'heartbeat', so a cut link or a kill may leave it running", device.name)
        supervisors.append(DeviceSupervisor(device, port, commands))
    return supervisors


@asynccontextmanager
async def supervising(supervisors: Sequence[DeviceSupervisor]) -> AsyncIterator[None]:
    """However the block ends, every device gets its safe setpoints, and no cancellation cuts that short."""

    async def leave() -> None:
        results = await asyncio.gather(*(supervisor.leave() for supervisor in supervisors), return_exceptions=True)
        await asyncio.gather(*(supervisor.port.close() for supervisor in supervisors))
        for result in results:
            if result is not None:
                raise result

    try:
        yield
    finally:
        leaving, cancelled = asyncio.create_task(leave()), None
        while not leaving.done():
            try:
                await asyncio.wait([leaving])
            except asyncio.CancelledError as error:
                cancelled = error
        leaving.result()
        if cancelled:
            raise cancelled


def require_left_safe(supervisors: Sequence[DeviceSupervisor]) -> None:
    if unsafe := [supervisor.device.name for supervisor in supervisors if supervisor.left_safe is False]:
        raise DeviceError(f"the safe setpoints did not reach {', '.join(unsafe)}, which may still be running")
