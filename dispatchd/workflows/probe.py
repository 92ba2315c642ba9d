"""Reads each real device of a device file once, and writes nothing to it."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from twin.base.keys import Key
from twin.base.schema import LARGEST
from twin.drivers.device_file import Use, load_devices
from twin.drivers.devices import ExternalDevice, ModbusDevice, MqttDevice
from twin.drivers.port import DeviceError
from twin.drivers.supervisor import DeviceSupervisor, supervising, supervisors_for
from twin.site.plausibility import why_implausible
from twin.sitefile import load_site


@dataclass(frozen=True)
class Measurement:
    """One value as a device holds it."""

    key: str
    place: str
    """Its register or topic."""
    raw: str = ""
    value: float | None = None
    problem: str | None = None
    """Why it cannot be used."""


@dataclass(frozen=True)
class Encoding:
    """How one value of a setpoint would be sent."""

    key: str
    value: float
    meaning: str
    """`safe`, `lowest` or `highest`."""
    raw: str
    place: str


@dataclass(frozen=True)
class ProbedDevice:
    """What a device file makes of one real device."""

    device: ExternalDevice
    measurements: list[Measurement]
    encodings: list[Encoding]


def probe_devices(site_file: Path, device_file: Path) -> list[ProbedDevice]:
    devices = load_devices(device_file, load_site(site_file), Use.PROBE)
    found = zip(devices, asyncio.run(_read_all(devices)), strict=True)
    return [ProbedDevice(device, measurements, list(_encodings(device))) for device, measurements in found]


async def _read_all(devices: list[ExternalDevice]) -> list[list[Measurement]]:
    supervisors = supervisors_for(devices, commands=False)
    async with supervising(supervisors):
        return await asyncio.gather(*map(_read, supervisors))


async def _read(supervisor: DeviceSupervisor) -> list[Measurement]:
    device, found = supervisor.device, []
    for field, key in device.reads.items():
        assert isinstance(device, ModbusDevice | MqttDevice)
        place = str(device.read[field] if isinstance(device, ModbusDevice) else device.read[field].topic)
        try:
            raw, value = await supervisor.port.inspect(key)
            found.append(Measurement(key, place, raw, value, why_implausible(device.site, key, value)))
        except DeviceError as error:
            found.append(Measurement(key, place, problem=str(error)))
    return found


def _encodings(device: ExternalDevice) -> Iterator[Encoding]:
    for key, control in device.controls.items():
        for name, value in ("safe", control.safe), ("lowest", control.lower), ("highest", control.upper):
            if abs(value) >= LARGEST:
                continue
            if isinstance(device, ModbusDevice):
                register = (point := device.setpoints[key]).register
                yield Encoding(key, value, name, register.show(register.pack(point.raw(value))), str(register))
            elif isinstance(device, MqttDevice):
                topic = device.write[Key(key).field].topic
                sent = {each.topic: each.payload for each in device.topics.write(device.orders({key: value}))}
                yield Encoding(key, value, name, sent[topic], topic)
