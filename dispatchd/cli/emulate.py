"""`emulate`: stand-ins for real Modbus devices."""

from pathlib import Path

from controller.daemon import systemd
from dispatchd.cli.stopping import until_stopped
from twin.base.errors import InputError
from twin.drivers.device_file import Use, load_devices, modbus_only
from twin.site.archive import Archive
from twin.sitefile import load_site

FASTEST = 100_000


def run_emulator(site_file: Path, device_file: Path, speed: float, seed: int) -> None:
    systemd.start_logging(verbose=False)
    if not 1e-3 <= speed <= FASTEST:
        raise InputError("--speed", f"{speed:g} is out of range", f"Give 1 for real time, or up to {FASTEST:,}.")
    site = load_site(site_file)
    devices = modbus_only(load_devices(device_file, site, Use.EMULATE))
    if speed != 1 and all(device.clock for device in devices):
        raise InputError("--speed", "each device follows its 'clock' register", "Give --speed to the bench instead.")
    from simulators.emulation.emulator import emulate  # pymodbus is an extra, and is now known to be there

    until_stopped(emulate(devices, Archive.load(site, seed), speed))
