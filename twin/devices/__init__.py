"""The device types of the site file: those built in, and those that installed packages add."""

from twin.base.registry import Registry
from twin.devices.appliance import Appliance
from twin.devices.base import Device
from twin.devices.building import Building
from twin.devices.chp import Chp
from twin.devices.converter import Converter
from twin.devices.dump import Dump
from twin.devices.ev import Ev
from twin.devices.ev_fleet import EvFleet
from twin.devices.generator import Generator
from twin.devices.grid import Grid
from twin.devices.inverter import Inverter
from twin.devices.load import Load
from twin.devices.renewable import Renewable
from twin.devices.statcom import Statcom
from twin.devices.storage import Storage

_BUILT_IN: dict[str, type[Device]] = {
    "grid": Grid,
    "load": Load,
    "renewable": Renewable,
    "converter": Converter,
    "inverter": Inverter,
    "dump": Dump,
    "storage": Storage,
    "generator": Generator,
    "chp": Chp,
    "statcom": Statcom,
    "building": Building,
    "ev": Ev,
    "ev_fleet": EvFleet,
    "appliance": Appliance,
}
TYPES = Registry("dispatchd.devices", Device, _BUILT_IN)  # type: ignore[type-abstract]
