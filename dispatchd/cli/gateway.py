"""`gateway`: Modbus devices on the daemon's topics."""

from pathlib import Path

from controller.daemon import systemd
from dispatchd.cli.stopping import until_stopped
from twin.drivers.device_file import Use, load_devices
from twin.drivers.gateway import Gateway
from twin.drivers.supervisor import require_left_safe
from twin.messaging.broker import Broker
from twin.sitefile import load_site


def run_gateway(site_file: Path, device_file: Path, broker: Broker, read_only: bool) -> None:
    systemd.start_logging(verbose=False)
    gateway = Gateway(load_devices(device_file, load_site(site_file), Use.GATEWAY), broker, commands=not read_only)
    until_stopped(gateway.run(lambda: systemd.notify("READY=1")))
    require_left_safe(gateway.supervisors)
