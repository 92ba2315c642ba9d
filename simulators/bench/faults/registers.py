"""Faults inside a device that the bench emulates behind Modbus."""

from collections.abc import Iterable, Sequence

from simulators.bench.faults.base import Fault, require_among
from twin.drivers.devices import ModbusDevice


class MissingRegister(Fault):
    """A register says that it has no value, in whatever way the device file gives it."""

    signal: str

    def check_among(self, emulated: Sequence[ModbusDevice]) -> None:
        known = [key for device in emulated for key in device.measurements]
        require_among("signal", self.signal, known, "read from a device of 'emulate'")


def missing_at(instant: int, faults: Iterable[Fault]) -> set[str]:
    return {fault.signal for fault in faults if isinstance(fault, MissingRegister) and fault.acts_at(instant)}
