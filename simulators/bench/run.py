"""Runs a scenario's plant against whatever controller is on the broker."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from simulators.backtest.record import Record
from simulators.bench.faults.devices import FaultyPlant
from simulators.bench.faults.links import BrokerRestart, Channel, ClockSkew
from simulators.bench.faults.registers import missing_at
from simulators.bench.faults.sensors import sensed
from simulators.bench.faults.world import as_it_happens, as_it_is_told, withheld_at
from simulators.bench.scenario import Scenario
from simulators.bench.trace import Tick, Trace
from simulators.emulation.controllers import Plc, link_to_controller
from simulators.emulation.embedded_broker import EmbeddedBroker
from simulators.emulation.plant_link import RESEND_SECONDS, Echoes, known_at
from simulators.emulation.real_devices import RealDevices
from twin.base.errors import RunError
from twin.drivers.device_file import Use, modbus_only
from twin.drivers.port import DeviceError
from twin.messaging.broker import Broker
from twin.messaging.messages import Forecast, Readings, Setpoints
from twin.site.archive import Archive

if TYPE_CHECKING:
    from simulators.emulation.modbus_server import RegisterBank

PATIENCE = 30.0
"""Seconds for which the plant waits for an answer, where it waits at all."""
SETPOINTS_KEPT = 64


class Silence(RunError):
    """No controller answered."""


class Bench:
    """Runs one scenario: a plant with faults against a live controller."""

    def __init__(self, scenario: Scenario, archive: Archive, broker: Broker | EmbeddedBroker | Plc) -> None:
        """A broker that is not the bench's own is never stopped: in its restart the plant only falls silent."""
        self.patience = PATIENCE
        self.trace = Trace(Record(archive.site))
        self._scenario, self._archive, self._period = scenario, archive, scenario.period
        period, faults = scenario.period, scenario.faults
        self.plant = FaultyPlant(as_it_happens(archive, period, faults), period.steps, period.tick, faults)
        self._own_broker = broker if isinstance(broker, EmbeddedBroker) else None
        address = broker.address if isinstance(broker, EmbeddedBroker) else broker
        self._link = link_to_controller(
            archive.site, address, self._on_setpoints, self._forecast, scenario.forecast_by_series
        )
        request = secrets.token_hex(8)  # or a daemon would take a second run's messages for repeats
        orders = (order for each in scenario.scheduled_overrides for order in each.orders(request))
        self._orders = deque(sorted(orders, key=lambda each: (each[0], each[1].action != "cancel")))
        self._withheld: set[str] = set()
        self._emulated: list[RegisterBank] = []
        self._real_devices = RealDevices(scenario.devices(Use.LOOP), scenario.speed)
        self._up = Channel[Readings]("telemetry", faults, period.tick)
        self._down = Channel[Setpoints]("setpoints", faults, period.tick)
        self._received: list[Setpoints] = []
        self._echoes = Echoes()
        self._is_cut = False
        self._newest = 0.0
        """The latest stamp that has gone out. A controller need not answer an earlier one."""
        self._awaited: float | None = None
        self._asked: dict[int, float] = {}
        """By step, when its first telemetry went out, until it is answered."""
        self._answers = self._answered_step = 0

    def close(self) -> Trace:
        """Ends the record, however the run ended."""
        self.trace.record.decision_s.extend(self.trace.latencies)
        self.trace.record.site = self._real_devices.as_found(self.plant.site)
        self.trace.losses = self._real_devices.losses
        self.trace.left_safe = {
            supervisor.device.name: supervisor.left_safe for supervisor in self._real_devices.supervisors
        }
        self.trace.record.end_run(None if self.trace.failure else self.plant.best_outcome())
        return self.trace

    async def run(self, advance: Callable[[], None] = lambda: None) -> None:
        """A controller that stays silent ends the run, and the trace says so."""
        async with self._link.connected(), AsyncExitStack() as stack:
            if self._scenario.emulate:
                await self._start_emulators(stack)
            try:
                async with self._real_devices.connected(self.plant):
                    await (self._in_lock_step if self._scenario.speed is None else self._at_pace)(advance)
            except (Silence, DeviceError) as failure:
                self.trace.failure = str(failure)

    async def _start_emulators(self, stack: AsyncExitStack) -> None:
        from simulators.emulation.emulator import emulating, on_loopback  # pymodbus is an extra

        devices, speed = on_loopback(modbus_only(self._scenario.devices(Use.EMULATE))), self._scenario.speed
        self._emulated = await stack.enter_async_context(emulating(devices, self._archive, speed or 1.0))
        self._real_devices = RealDevices(devices, speed)

    async def _in_lock_step(self, advance: Callable[[], None]) -> None:
        while not self.plant.is_done:
            await self._report(wait=True)
            await self._step(advance)

    async def _at_pace(self, advance: Callable[[], None]) -> None:
        plant, first, speed = self.plant, self.plant.time, self._scenario.speed or 1.0
        if self._scenario.on_wall_clock:
            while (left := first - time.time()) > 0:
                readings = sensed(plant.telemetry(), (), self._scenario.unmeasured_signals)
                await self._link.tell(self._period.steps.start, replace(readings, time=time.time()))
                await asyncio.sleep(min(left, 5 * RESEND_SECONDS))
        else:  # the clock starts once a controller is there
            await self._report(wait=True)
        began = time.monotonic() - (time.time() - first if self._scenario.on_wall_clock else 0)
        while not plant.is_done:
            if plant.time > first or self._scenario.on_wall_clock:
                await self._report(wait=False)
            due = began + (plant.time + plant.seconds - first) / speed
            if not self._answers and due > began + self.patience:
                await asyncio.sleep(began + self.patience - time.monotonic())
                if not self._answers:
                    raise self._silence(first)
            await asyncio.sleep(due - time.monotonic())
            self.trace.jitter.append(max(time.monotonic() - due, 0.0))
            await self._step(advance)
        if not self._answers:
            raise self._silence(first)

    async def _report(self, wait: bool) -> None:
        """Sends what the sensors and the link make of this tick's telemetry."""
        now, faults = self.plant.time, self._scenario.faults
        await self._cut(any(isinstance(fault, BrokerRestart) and fault.acts_at(now) for fault in faults))
        if (withheld := withheld_at(now, faults)) != self._withheld:
            self._withheld = withheld
            self._link.renew_forecast()
        while self._orders and self._orders[0][0] <= now:
            self._link.order(self._orders.popleft()[1])
        skew = sum(fault.seconds for fault in faults if isinstance(fault, ClockSkew) and fault.acts_at(now))
        readings = sensed(self.plant.telemetry(), faults, self._scenario.unmeasured_signals)
        self._up.put(replace(readings, time=now + skew), now)
        for telemetry in self._up.take(now):
            if self._is_cut:
                continue
            step = self._period.calendar.step_at(telemetry.time)
            is_new = telemetry.time > self._newest
            if is_new and step > self._period.calendar.step_at(self._newest):
                self._asked[step] = time.perf_counter()
                if step == self._answered_step:  # a controller on the wall clock need not wait to be asked
                    self.trace.latencies.append(0.0)
            self._newest = telemetry.time if is_new else self._newest
            await (self._ask if wait and is_new else self._tell)(telemetry)

    async def _tell(self, telemetry: Readings) -> None:
        await self._link.tell(self._period.calendar.step_at(self.plant.time), telemetry)

    async def _ask(self, telemetry: Readings) -> None:
        self._awaited, deadline = telemetry.time, time.monotonic() + self.patience
        while self._awaited is not None:
            if (left := deadline - time.monotonic()) <= 0:
                raise self._silence(telemetry.time)
            self._link.news.clear()
            self._echoes.asking(telemetry.time)
            await self._tell(telemetry)
            await self._link.wait_for_news(min(left, RESEND_SECONDS))

    def _in_force(self) -> Setpoints | None:
        plant = self.plant
        self._received = [*self._received, *self._down.take(plant.time)][-SETPOINTS_KEPT:]
        valid = (each for each in reversed(self._received) if each.time <= plant.time < each.valid_until)
        return max(valid, key=lambda each: each.time, default=None)

    def _steer(self) -> None:
        if self._real_devices.devices:
            self._real_devices.update_setpoints(self._in_force())

    async def _step(self, advance: Callable[[], None]) -> None:
        plant, setpoints = self.plant, self._in_force()
        now, levels = plant.time, plant.levels()
        await self._fault_registers()
        await self._real_devices.measure(plant, setpoints)
        settlement = await self._link.advance(plant, setpoints)
        self._steer()
        self.trace.ticks.append(Tick(now, setpoints, plant.powers() | levels))
        if settlement:
            self.trace.record.add(settlement)
            advance()

    async def _fault_registers(self) -> None:
        """A change is polled at once, so that the result does not depend on when a poll happens to fall."""
        missing = missing_at(self.plant.time, self._scenario.faults)
        if any(set(bank.withheld) != missing for bank in self._emulated):
            for bank in self._emulated:
                bank.withheld = missing
            await self._real_devices.poll()

    def _on_setpoints(self, setpoints: Setpoints) -> None:
        if self._is_cut or self._echoes.is_echo(setpoints):
            return
        step = self._period.calendar.step_at(setpoints.time)
        if (asked := self._asked.pop(step, None)) and self._answers and step != self._answered_step:
            self.trace.latencies.append(time.perf_counter() - asked)
        self._answered_step = step
        if self._awaited is not None and setpoints.time <= self._awaited + 1 and self._awaited < setpoints.valid_until:
            self._awaited = None
            self._link.news.set()
        elif self._scenario.speed is None or self._awaited is not None:
            return  # in lock step nothing may depend on when an unasked message happens to arrive
        self._answers += 1
        self._down.put(setpoints, self.plant.time)
        self._steer()

    async def _cut(self, is_cut: bool) -> None:
        if is_cut != self._is_cut and self._own_broker:
            await (self._own_broker.stop() if is_cut else self._own_broker.start())
        self._is_cut = is_cut

    def _forecast(self, step: int) -> Forecast:
        told = as_it_is_told(known_at(self._archive, step), self._scenario.faults)
        return replace(told, values={name: row for name, row in told.values.items() if name not in self._withheld})

    def _silence(self, instant: float) -> Silence:
        return Silence(f"no setpoints came for {self._period.local(instant)} within {self.patience:g} s")
