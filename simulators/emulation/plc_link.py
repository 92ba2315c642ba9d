"""The plant's end of Modbus: a PLC reads the telemetry from registers, and writes its setpoints to others."""

from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager

from simulators.emulation.modbus_server import RegisterBank, serving
from simulators.emulation.plant_link import PlantEnd
from twin.drivers.device_file import modbus_only
from twin.drivers.devices import ExternalDevice
from twin.messaging.messages import Mode, Readings, Setpoints


class PlcLink(PlantEnd):
    """A register holds its setpoint until it is written again, or its device's watchdog trips.

    In lock step the plant waits until the PLC writes a later time to a `clock` register.
    """

    def __init__(
        self, devices: Sequence[ExternalDevice], lock_step: bool, on_setpoints: Callable[[Setpoints], None]
    ) -> None:
        super().__init__()
        self._banks = [RegisterBank(device, self._orders_changed, self._on_clock) for device in modbus_only(devices)]
        self._site, self._lock_step, self._on_setpoints = devices[0].site, lock_step, on_setpoints
        self._time: float | None = None
        # Telemetry has no powers before the first tick, and a meter at rest reads zero.
        self._at_rest: dict[str, float] = {
            key: 0.0 for key in self._site.fields if key not in self._site.states and key.unit == "kW"
        }
        self._first: float | None = None

    def connected(self) -> AbstractAsyncContextManager[None]:
        return serving(self._banks)

    async def tell(self, step: int, telemetry: Readings) -> None:
        self._first = self._first or telemetry.time
        values = {**(self._at_rest if telemetry.time == self._first else {}), **telemetry.values}
        self._time = telemetry.time
        for bank in self._banks:
            bank.values, bank.time = values, int(telemetry.time)
        if not self._lock_step and any(bank.orders for bank in self._banks):
            self._answer()

    def _orders_changed(self) -> None:
        if not self._lock_step:
            self._answer()

    def _on_clock(self, instant: int) -> bool:
        if self._lock_step and self._time is not None and instant > self._time:
            self._answer()
        return True

    def _answer(self) -> None:
        if self._time is not None:
            calendar = self._site.calendar
            values = {key: value for bank in self._banks for key, value in bank.orders.items()}
            until = calendar.start(calendar.step_at(self._time) + 1)
            self._on_setpoints(Setpoints(self._time, until, Mode.OPTIMAL if values else Mode.FALLBACK, values))
