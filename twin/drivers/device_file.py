"""A device file: which of a site's devices are real, and how to reach them."""

from collections.abc import Sequence
from enum import Enum, auto
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.base.arguments import argument
from twin.base.errors import InputError, KeyProblem, quoted, suggest
from twin.base.files import read_text
from twin.base.keys import Key
from twin.base.schema import Name, Table, by_type
from twin.base.tomlfile import LIMIT_MB, parse_tables
from twin.drivers.devices import ExternalDevice, ModbusDevice, MqttDevice, under
from twin.drivers.registers import Register
from twin.site.model import Site

MAX_DEVICES = 200
_MANUAL = "docs/reference/hardware.md"
TYPES: dict[str, type[ExternalDevice]] = {"modbus": ModbusDevice, "mqtt": MqttDevice}


class Use(Enum):
    """What a command does with the file."""

    PROBE = auto()
    LOOP = auto()
    """The plant uses the devices in place of its own."""
    EMULATE = auto()
    SERVE = auto()
    GATEWAY = auto()


def load_devices(path: Path, site: Site, use: Use, lock_step: bool = False) -> list[ExternalDevice]:
    """Checks all of it against the site and the use, before anything is connected."""

    class DeviceFile(Table):
        format: Literal[1]
        devices: Annotated[
            dict[Name, Annotated[ExternalDevice, by_type(TYPES)]], Field(min_length=1, max_length=MAX_DEVICES)
        ]

        @model_validator(mode="after")
        def _fits(self) -> Self:
            for name, device in self.devices.items():
                with under("devices", name):
                    device.prepare(name, site, path.parent)
                    _check_use(device, use)
            if lock_step:
                _check_clocks(list(self.devices.values()), use)
            _check_places(list(self.devices.values()))
            return self

    devices = list(parse_tables(DeviceFile, read_text(path, LIMIT_MB), path, _MANUAL).devices.values())
    if modbus_only(devices) and find_spec("pymodbus") is None:
        raise InputError(path, "pymodbus is not installed", "Install the extra: pip install '.[modbus]'")
    return devices


def modbus_only(devices: Sequence[ExternalDevice]) -> list[ModbusDevice]:
    return [device for device in devices if isinstance(device, ModbusDevice)]


def _check_use(device: ExternalDevice, use: Use) -> None:
    if isinstance(device, MqttDevice) and use not in (Use.PROBE, Use.LOOP):
        hint = "The daemon reaches an MQTT device by itself, through 'signals' and 'outputs' in the site file."
        raise KeyProblem("type", "this command speaks only Modbus to devices", hint)
    if use in (Use.LOOP, Use.EMULATE):
        _check_replaces_model(device)


def _check_clocks(devices: list[ExternalDevice], use: Use) -> None:
    """In lock step each real device must follow the plant's time. A PLC needs only one clock to answer with."""
    lacking = [device.name for device in devices if not getattr(device, "clock", None)]
    if lacking and (use != Use.SERVE or len(lacking) == len(devices)):
        problem = "without a 'clock' register nothing can keep lock step with the plant"
        raise KeyProblem(("devices", lacking[0]), problem, f"Run in real time, with {argument('speed')} 1.")


def _check_replaces_model(device: ExternalDevice) -> None:
    """Whether the plant can do without its own model of the device."""
    name, site = device.name, device.site
    if name not in site.devices:
        raise KeyProblem((), f"{quoted(name)} is not a device of {site.path}", suggest(name, site.devices))
    spec = site.devices[name]
    if name in site.main_grids or spec.type == "ev_fleet":
        why = "takes what the simulated devices leave" if name in site.main_grids else "charges simulated cars"
        raise KeyProblem((), f"{name} {why}, so it cannot be external", "Remove it from this file.")
    for field, key in device.reads.items():
        if key in site.series:
            raise KeyProblem(("read", field), "the plant takes series from the site file", "Remove it from this file.")
    powers = ["power_kw"] if "power_kw" in spec.flows() else list(spec.flows())
    for field in powers:
        if field not in device.reads:
            raise KeyProblem("read", f"the plant needs its {field}", f"Add [devices.{name}.read.{field}].")
    for field, control in spec.controls().items():
        if field in spec.flows() and not control.ceiling and Key.of(name, field) not in device.controls:
            raise KeyProblem("write", f"its setpoint {field} goes nowhere", f"Add [devices.{name}.write.{field}].")


def _check_places(devices: list[ExternalDevice]) -> None:
    """Two measurements may share a register, as a meter that gives both a series and a device's power does."""
    sources: dict[str, str] = {}
    for device in devices:
        for field, key in device.reads.items():
            if sources.setdefault(key, device.name) != device.name:
                raise KeyProblem(("devices", device.name, "read", field), f"{sources[key]} gives it too", "Keep one.")
    taken: dict[tuple[str, str, int], tuple[str, Register | None]] = {}
    for device in modbus_only(devices):
        for place, register in device.registers():
            keys, measured = ("devices", device.name, *place), register if place[0] == "read" else None
            for address in register.addresses:
                owner, other = taken.setdefault((device.where, register.table, address), (".".join(keys), measured))
                if owner != ".".join(keys) and not (measured and other and measured.addresses == other.addresses):
                    hint = "Check both addresses. A 32-bit type takes two registers, and a 64-bit type four."
                    raise KeyProblem((*keys, "address"), f"{register.table} {address} belongs to {owner}", hint)
