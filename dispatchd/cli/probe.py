"""`probe`: what each real device holds, and what a device file makes of it."""

import logging
from pathlib import Path

from dispatchd.cli.display import print_table
from dispatchd.workflows.probe import probe_devices
from twin.base.errors import RunError


def run_probe(site_file: Path, device_file: Path) -> None:
    logging.getLogger("twin.messaging.link").setLevel(logging.ERROR)
    problems = []
    for probed in probe_devices(site_file, device_file):
        device, measurements = probed.device, probed.measurements
        print(f"{device.name} at {device.where}\n")
        rows = [
            [each.key, each.place, each.raw, "" if each.value is None else f"{each.value:g}"] for each in measurements
        ]
        print_table(["measurement", "from", "holds", "value"], rows)
        if device.controls:
            rows = [[f"{each.key} = {each.value:g}", each.meaning, each.raw, each.place] for each in probed.encodings]
            print_table(["setpoint", "", "would be sent as", "to"], rows)
        problems += [f"\n  {device.name}: {each.problem}" for each in measurements if each.problem]
    if problems:
        raise RunError(f"not every measurement can be used.{''.join(problems)}")
    print("Nothing was written. Compare each value, and its sign, with the device's own display.")
