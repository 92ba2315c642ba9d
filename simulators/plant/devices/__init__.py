"""The plant's machine for each device type."""

from typing import Any

from simulators.plant.devices.base import DeviceSimulator
from simulators.plant.devices.building import BuildingSimulator
from simulators.plant.devices.chp import ChpSimulator
from simulators.plant.devices.converter import ConverterSimulator
from simulators.plant.devices.dump import DumpSimulator
from simulators.plant.devices.ev import EvSimulator
from simulators.plant.devices.ev_fleet import EvFleetSimulator
from simulators.plant.devices.generator import GeneratorSimulator
from simulators.plant.devices.grid import GridSimulator
from simulators.plant.devices.load import LoadSimulator
from simulators.plant.devices.renewable import RenewableSimulator
from simulators.plant.devices.statcom import StatcomSimulator
from simulators.plant.devices.storage import StorageSimulator

SIMULATORS: dict[str, type[DeviceSimulator[Any]]] = {
    "grid": GridSimulator,
    "load": LoadSimulator,
    "renewable": RenewableSimulator,
    "converter": ConverterSimulator,
    "dump": DumpSimulator,
    "storage": StorageSimulator,
    "generator": GeneratorSimulator,
    "chp": ChpSimulator,
    "statcom": StatcomSimulator,
    "building": BuildingSimulator,
    "ev": EvSimulator,
    "ev_fleet": EvFleetSimulator,
}
