"""Fits every device that has constants to fit."""

from collections.abc import Collection, Iterator

from controller.calibration.building import fit_building
from controller.calibration.converters import fit_converter
from controller.calibration.findings import CannotTell, Finding
from controller.calibration.samples import Samples
from controller.calibration.storage import StoreFit
from twin.devices.building import Building
from twin.devices.converter import Converter


def calibrate(samples: Samples, scaled: Collection[str] = ()) -> Iterator[Finding]:
    """`scaled` names the stores whose level is known to be a state of charge times a capacity."""
    for name, device in samples.site.devices.items():
        try:
            if store := device.as_store():
                yield StoreFit(samples, name, store, name in scaled).finding()
            elif isinstance(device, Building):
                yield fit_building(samples, name, device)
            elif isinstance(device, Converter):
                yield fit_converter(samples, name, device)
        except CannotTell as why:
            yield Finding(name, remarks=[f"Cannot tell anything: {why}."])
