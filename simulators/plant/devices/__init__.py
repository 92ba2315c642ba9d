"""The plant's simulator for each device type."""

from typing import Any

from simulators.plant.devices.appliance import ApplianceSimulator
from simulators.plant.devices.base import DeviceSimulator
from simulators.plant.devices.building import BuildingSimulator
from simulators.plant.devices.chp import ChpSimulator
from simulators.plant.devices.converter import ConverterSimulator
from simulators.plant.devices.dump import DumpSimulator
from simulators.plant.devices.ev import EvSimulator
from simulators.plant.devices.ev_fleet import EvFleetSimulator
from simulators.plant.devices.generator import GeneratorSimulator
from simulators.plant.devices.grid import GridSimulator
from simulators.plant.devices.inverter import InverterSimulator
from simulators.plant.devices.load import LoadSimulator
from simulators.plant.devices.renewable import RenewableSimulator
from simulators.plant.devices.statcom import StatcomSimulator
from simulators.plant.devices.storage import StorageSimulator
from twin.base.errors import InputError, quoted
from twin.base.registry import Registry
from twin.devices.base import Device

_BUILT_IN: dict[str, type[DeviceSimulator[Any]]] = {
    "grid": GridSimulator,
    "load": LoadSimulator,
    "renewable": RenewableSimulator,
    "converter": ConverterSimulator,
    "inverter": InverterSimulator,
    "dump": DumpSimulator,
    "storage": StorageSimulator,
    "generator": GeneratorSimulator,
    "chp": ChpSimulator,
    "statcom": StatcomSimulator,
    "building": BuildingSimulator,
    "ev": EvSimulator,
    "ev_fleet": EvFleetSimulator,
    "appliance": ApplianceSimulator,
}
SIMULATORS: Registry[DeviceSimulator[Any]] = Registry("dispatchd.simulators", DeviceSimulator, _BUILT_IN)


def simulator_for(name: str, device: Device) -> DeviceSimulator[Any]:
    if device.type not in SIMULATORS:
        problem = f"the type {quoted(device.type)} has no simulator, so it cannot run in a simulated plant"
        hint = f"Give its package an entry point {quoted(device.type)} in the group {SIMULATORS.group}."
        raise InputError(f"devices.{name}", problem, hint)
    return SIMULATORS[device.type](device)
