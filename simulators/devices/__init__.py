"""The plant's machine for each device type."""

from typing import Any

from simulators.devices.base import Machine
from simulators.devices.converter import ConverterMachine
from simulators.devices.dump import DumpMachine
from simulators.devices.grid import GridMachine
from simulators.devices.load import LoadMachine
from simulators.devices.renewable import RenewableMachine
from simulators.devices.storage import StorageMachine

MACHINES: dict[str, type[Machine[Any]]] = {
    "grid": GridMachine,
    "load": LoadMachine,
    "renewable": RenewableMachine,
    "converter": ConverterMachine,
    "dump": DumpMachine,
    "storage": StorageMachine,
}
