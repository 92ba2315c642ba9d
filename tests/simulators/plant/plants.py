"""Plants on small sites, driven by hand."""

import pytest

from simulators.plant.plant import Plant
from tests.sites import days, site_of
from twin.messaging.messages import Mode, Setpoints
from twin.site.archive import Archive


def plant_of(devices, series=None, seconds=None, **top):
    site = site_of(devices, series, **top)
    return Plant(Archive.load(site), days(site), seconds)


def piped(devices):
    """The same devices on steam in place of electricity. A pipe cannot be overloaded, so they must give way."""
    return {
        name: {key: "steam" if value == "electricity" else value for key, value in keys.items()}
        for name, keys in devices.items()
    }


def drive(plant, **powers):
    """Runs one tick. A setpoint is named by its device, each of which has one."""
    keys = {key.partition(".")[0]: key for key in plant.site.controls}
    values = {keys[name]: power for name, power in powers.items()}
    return plant.advance(Setpoints(plant.time, plant.time + plant.seconds, Mode.OPTIMAL, values))


def expect(settlement, violations=0, **powers):
    """Asserts the power of each device named."""
    assert {name: settlement.values[f"{name}.power_kw"] for name in powers} == pytest.approx(powers, abs=1e-6)
    assert settlement.values["violations"] == violations
