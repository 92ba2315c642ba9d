"""The plant's machine for each device type."""

from typing import Any

from simulators.devices.base import Machine
from simulators.devices.building import BuildingMachine
from simulators.devices.chp import ChpMachine
from simulators.devices.converter import ConverterMachine
from simulators.devices.dump import DumpMachine
from simulators.devices.ev import EvMachine
from simulators.devices.ev_fleet import EvFleetMachine
from simulators.devices.generator import GeneratorMachine
from simulators.devices.grid import GridMachine
from simulators.devices.load import LoadMachine
from simulators.devices.renewable import RenewableMachine
from simulators.devices.statcom import StatcomMachine
from simulators.devices.storage import StorageMachine

MACHINES: dict[str, type[Machine[Any]]] = {
    "grid": GridMachine,
    "load": LoadMachine,
    "renewable": RenewableMachine,
    "converter": ConverterMachine,
    "dump": DumpMachine,
    "storage": StorageMachine,
    "generator": GeneratorMachine,
    "chp": ChpMachine,
    "statcom": StatcomMachine,
    "building": BuildingMachine,
    "ev": EvMachine,
    "ev_fleet": EvFleetMachine,
}
