"""1,000 kW over 20 ohms of reactance at 10 kV turn the voltage by 0.2 rad under DC flow."""

from math import asin, degrees

import pytest

from tests.feeders import feeder, one_line, site_on
from tests.simulators.plant.plants import drive, plant_of
from tests.sites import days, grid, run
from tests.twin.devices.units import generator


@pytest.mark.parametrize("model", ["dc", "linear-ac", "lindistflow"])
@pytest.mark.parametrize(("cost", "power"), [(0.2, 500), (0.05, 1500)])
def test_a_generator_keeps_the_angle_within_its_limit_either_way(tmp_path, model, cost, power):
    devices = {"grid": grid(export_kw=1000), "u": generator(max_kw=2000, cost={"power": cost}, node="b")}
    keys = one_line(tmp_path, 1000, r_ohm=0, x_ohm=20) | {"model": model, "physics": "dc"}
    site = site_on(devices=devices, max_angle_deg=degrees(0.1), **keys)
    result = run(site, "myopic", days(site)[:1])
    assert result["u.power_kw"] == pytest.approx([power])
    assert result["feeder.max_angle_deg"] == pytest.approx([degrees(0.1)])
    assert not result["violations"].any()


@pytest.mark.parametrize(("physics", "angle"), [("dc", 0.2), ("ac", asin(0.4) / 2)])
def test_the_plant_counts_a_bus_beyond_its_angle(tmp_path, physics, angle):
    keys = one_line(tmp_path, 1000, r_ohm=0, x_ohm=20) | {"physics": physics, "max_angle_deg": 10}
    values = drive(plant_of({"grid": grid(import_kw=2000)}, networks=feeder(**keys))).values
    assert (values["feeder.max_angle_deg"], values["violations"]) == pytest.approx((degrees(angle), 1))
