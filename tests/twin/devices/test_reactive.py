"""Reactive power on one line of 1 + 2j ohms at 10 kV, where the voltage drops by about (P + 2Q) / 100,000 per unit."""

import pytest

from tests.sites import days, grid, load, renewable, run, site_of
from tests.twin.devices.units import chp, generator

SOURCES = {
    "statcom": {"type": "statcom"},
    "renewable": renewable(0),
    "generator": generator(max_kw=0),
    "chp": chp([[0, 0]]),
}


def feeder(folder, policy, **devices):
    (lines := folder / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n1,2,1,2\n")
    network = {"type": "power", "carrier": "electricity", "file": str(lines), "voltage_kv": 10, "min_voltage_pu": 0.985}
    devices = {"grid": grid(import_kw=2000), "motors": load(1000, power_factor=0.8, node=2), **devices}
    site = site_of(devices, networks={"net": network})
    return run(site, policy, days(site)[:1])


@pytest.mark.parametrize("helpers", [{}, {"source": {"type": "statcom", "max_kvar": 600, "node": 2, "available": 0}}])
def test_without_help_a_lagging_load_is_shed_to_hold_the_voltage(tmp_path, helpers):
    result = feeder(tmp_path, "myopic", **helpers)
    served = result["motors.power_kw"][0]
    assert 570 < served < 600  # 1,500 / (1 + 2 · 0.75), less the network's margin
    assert result["net.min_voltage_pu"] == pytest.approx(1 - 2.5 * served / 1e5, abs=3e-4)


@pytest.mark.parametrize("policy", ["myopic", "hindsight"])
@pytest.mark.parametrize("source", SOURCES)
def test_a_source_of_reactive_power_holds_it_up(tmp_path, source, policy):
    result = feeder(tmp_path, policy, source=SOURCES[source] | {"max_kvar": 600, "node": 2})
    assert result["motors.power_kw"] == pytest.approx(1000)
    assert 500 <= result["source.reactive_kvar"][0] <= 600
    assert result["net.min_voltage_pu"][0] >= 0.985 and not result["violations"].any()
