"""A stand-in for a real device: its simulator, alone behind its registers."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from math import isnan

from simulators.emulation.modbus_server import RegisterBank, serving
from simulators.plant.devices import simulator_for
from twin.base.calendar import DAY, HOUR, stamp
from twin.base.schema import Conditions
from twin.drivers.devices import ModbusDevice
from twin.site.archive import Archive

log = logging.getLogger(__name__)

LONGEST_LEAP = 7 * DAY
TICK_SECONDS = 0.05
LOOPBACK = "127.0.0.1"


class Emulator:
    """With a `clock` register it runs up to each time that is written there. Otherwise it keeps its own `speed`."""

    def __init__(self, device: ModbusDevice, archive: Archive, speed: float = 1.0) -> None:
        self.bank = RegisterBank(device, self._take_orders, self._on_clock)
        self._device, self._archive, self._speed = device, archive, speed
        self._spec = archive.site.devices[device.name]
        self._orders = device.orders({})
        self._began = time.time(), time.monotonic()
        self._start_over()

    def keep_pace(self) -> None:
        if self._device.clock is None:
            self._run_until(self._began[0] + (time.monotonic() - self._began[1]) * self._speed)

    def _start_over(self) -> None:
        self._simulator = simulator_for(self._device.name, self._spec)
        self._time: float | None = None
        self._show(dict.fromkeys([*self._spec.controls(), *self._spec.flows()], 0.0))

    def _take_orders(self) -> None:
        self.keep_pace()
        if (orders := self._device.orders(self.bank.orders)) != self._orders:
            log.info("%s", ", ".join(f"{key} = {value:g}" for key, value in orders.items()))
        self._orders = orders

    def _on_clock(self, instant: int) -> bool:
        if instant <= 0 or abs(instant - (self._time or instant)) > LONGEST_LEAP:
            self._start_over()
        return instant <= 0 or self._run_until(instant)

    def _run_until(self, end: float) -> bool:
        """Its powers are then the means since the last time."""
        calendar, name = self._archive.site.calendar, self._device.name
        began = now = self._time = end if self._time is None else self._time
        orders = {field: self._orders.get(f"{name}.{field}", c.safe) for field, c in self._spec.controls().items()}
        means: dict[str, float] = {}
        while now < end:
            step = calendar.step_at(now)
            until = min(end, calendar.start(step + 1))
            series = {key: float(self._archive.actual(key, step, 1)[0]) for key in self._spec.series_in_use()}
            if lacking := [key for key, value in series.items() if isnan(value)]:
                if self.bank.values:
                    log.error("%s cannot run: the series %s has no value at %s", name, lacking[0], stamp(now))
                self.bank.values, self._time = {}, end
                return False
            self._simulator.start(orders, Conditions(series, step), (until - now) / HOUR)
            for field, power in self._simulator.run((until - now) / HOUR).items():
                means[field] = means.get(field, 0.0) + power * (until - now) / (end - began)
            now = self._time = until
        self.bank.time = int(now)
        if means:
            self._show(means)
        return True

    def _show(self, powers: dict[str, float]) -> None:
        self.bank.values = {
            f"{self._device.name}.{field}": v for field, v in (powers | self._simulator.levels()).items()
        }


async def emulate(devices: Sequence[ModbusDevice], archive: Archive, speed: float) -> None:
    """Until it is cancelled."""
    async with emulating(devices, archive, speed):
        await asyncio.Future()


@asynccontextmanager
async def emulating(
    devices: Sequence[ModbusDevice], archive: Archive, speed: float
) -> AsyncIterator[list[RegisterBank]]:
    emulators = [Emulator(device, archive, speed) for device in devices]
    banks = [emulator.bank for emulator in emulators]

    async def keep_pace() -> None:
        while emulators:
            for emulator in emulators:
                emulator.keep_pace()
            await asyncio.sleep(TICK_SECONDS)

    try:
        async with serving(banks), asyncio.TaskGroup() as group:
            pacing = group.create_task(keep_pace())
            yield banks
            pacing.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


def on_loopback(devices: Sequence[ModbusDevice]) -> list[ModbusDevice]:
    """The same devices on free ports of this machine, so that nothing reaches the real ones that their file names."""
    with ExitStack() as stack:
        ports = {
            address: stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1]
            for address in {(device.host, device.port) for device in devices}
        }
    return [device.model_copy(update={"host": LOOPBACK, "port": ports[device.host, device.port]}) for device in devices]
