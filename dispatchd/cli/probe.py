"""`probe`: what each real device holds, and what a device file makes of it."""

import asyncio
import logging
from collections.abc import Iterator
from pathlib import Path

from dispatchd.cli.display import print_table
from simulators.emulation.rig import doubt
from twin.base.errors import RunError
from twin.base.schema import LARGEST
from twin.drivers.device_file import Use, load_devices
from twin.drivers.devices import ExternalDevice, ModbusDevice, MqttDevice
from twin.drivers.port import DeviceError
from twin.drivers.supervisor import DeviceSupervisor, supervising, supervisors_for
from twin.sitefile import load_site


def probe_devices(site_file: Path, device_file: Path) -> None:
    devices = load_devices(device_file, load_site(site_file), Use.PROBE)
    logging.getLogger("twin.messaging.link").setLevel(logging.ERROR)
    problems = []
    for device, rows in zip(devices, asyncio.run(_read_all(devices)), strict=True):
        print(f"{device.name} at {device.where}\n")
        print_table(["measurement", "from", "holds", "value"], [row[:4] for row in rows])
        if device.controls:
            print_table(["setpoint", "", "would be sent as", "to"], list(_would_send(device)))
        problems += [f"\n  {device.name}: {row[4]}" for row in rows if row[4]]
    if problems:
        raise RunError(f"not every measurement can be used.{''.join(problems)}")
    print("Nothing was written. Compare each value, and its sign, with the device's own display.")


async def _read_all(devices: list[ExternalDevice]) -> list[list[list[str]]]:
    supervisors = supervisors_for(devices, commands=False)
    async with supervising(supervisors):
        return await asyncio.gather(*map(_read, supervisors))


async def _read(supervisor: DeviceSupervisor) -> list[list[str]]:
    """For each measurement: its key, its place, its raw form, its value, and what is wrong."""
    device, rows = supervisor.device, []
    for field, key in device.reads.items():
        assert isinstance(device, ModbusDevice | MqttDevice)
        place = str(device.read[field] if isinstance(device, ModbusDevice) else device.read[field].topic)
        try:
            raw, value = await supervisor.port.inspect(key)
            rows.append([key, place, raw, f"{value:g}", doubt(device.site, key, value) or ""])
        except DeviceError as error:
            rows.append([key, place, "", "", str(error)])
    return rows


def _would_send(device: ExternalDevice) -> Iterator[list[str]]:
    for key, control in device.controls.items():
        for name, value in ("safe", control.safe), ("lowest", control.lower), ("highest", control.upper):
            if abs(value) >= LARGEST:
                continue
            if isinstance(device, ModbusDevice):
                register = (point := device.setpoints[key]).register
                yield [f"{key} = {value:g}", name, register.show(register.pack(point.raw(value))), str(register)]
            elif isinstance(device, MqttDevice):
                topic = device.write[key.partition(".")[2]].topic
                sent = {each.topic: each.payload for each in device.topics.write(device.orders({key: value}))}
                yield [f"{key} = {value:g}", name, sent[topic], topic]
