"""Reading a power network, and refusing one that cannot be run."""

import pickle

import pytest

from simulators.plant.networks.power_flow import AcFlow
from tests.feeders import one_line, site_on, tables
from tests.sites import grid
from twin.base.errors import InputError
from twin.sitefile import load_site

CASE = """function mpc = three
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 10 1 1 1;
    2 2 0.4 0.1 0 0.2 1 1 0 10 1 1.05 0.95;
    7 1 0.6 0.2 0 0 1 1 0 10 1 1.05 0.95;
];
mpc.gen = [
    1 0 0 9 -9 1.02 10 1;
    2 0.3 0.1 9 -9 1 10 1;
];
mpc.branch = [
    1 2 0.1 0.2 0.001 2 0 0 0.98 0 1;
    2 7 0.2 0.1 0 0 0 0 0 0 1;
    7 1 0.2 0.1 0 0 0 0 0 0 0;
];
"""
SITE = """format = 1
name = "test"
timezone = "UTC"
interval = "1h"
[devices]
grid = { type = "grid", carrier = "electricity", import_kw = 5000, price = 0.1 }
pump = { type = "load", carrier = "electricity", power = 10, node = 7 }
[networks.feeder]
type = "power"
carrier = "electricity"
file = "three.m"
model = "lindistflow"
"""


def load(folder, old="", new=""):
    assert old in CASE + SITE
    (folder / "three.m").write_text(CASE.replace(old, new))
    (folder / "site.toml").write_text(SITE.replace(old, new))
    return load_site(folder / "site.toml")


def flow_of(site):
    circuit = site.networks["feeder"].circuit
    return AcFlow(circuit).solve(circuit.generation - circuit.load)


def test_a_case_and_tables_of_the_same_network_agree(tmp_path):
    lines = "from_bus,to_bus,r_ohm,x_ohm,charging_us,tap,closed\n1,2,1,2,100,0.98,1\n2,7,2,1,,,\n7,1,2,1,,,0"
    buses = "bus,load_kw,load_kvar,shunt_kvar\n1,,,\n2,400,100,200\n7,600,200,"
    from_tables = flow_of(site_on(devices={"grid": grid()}, slack_voltage_pu=1.02, **tables(tmp_path, lines, buses)))
    from_case = flow_of(load(tmp_path))
    assert from_tables.loss_kw == pytest.approx(from_case.loss_kw)
    assert from_tables.voltages_pu == pytest.approx(from_case.voltages_pu)


def test_a_cases_generators_run_only_if_asked(tmp_path):
    assert load(tmp_path).networks["feeder"].circuit.generation_kw == 0
    assert load(tmp_path, "model =", "file_generators = true\nmodel =").networks["feeder"].circuit.generation_kw == 300


def test_several_slack_buses_are_one_substation(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "three.m").write_text(CASE.replace("7 1 0.6", "7 3 0.6").replace("0 0 0 0 0 0 1;", "0 0 0 0 0 0 0;"))
    assert flow_of(load_site(tmp_path / "site.toml")).voltages_pu[[0, 2]] == pytest.approx([1.02, 1])


def test_slopes_follow_the_file_and_a_worker_gets_the_network(tmp_path):
    site = load(tmp_path)
    assert pickle.loads(pickle.dumps(site)).fingerprint == site.fingerprint == load(tmp_path).fingerprint
    assert load(tmp_path, "2 7 0.2", "2 7 0.3").fingerprint != site.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 0 0 0 0 0 1;", "0 0 0 0 0 0 0;", "three.m, line 6: bus '7' is an island"),
        ("0 0 0 0 0 0 0;", "0 0 0 0 0 0 1;", "three.m, line 15: line '7-1' closes a loop"),
        ("2 7 0.2", "2 8 0.2", "three.m, line 14: line '2-8' ends at the unknown bus '8'"),
        ("2 7 0.2", "7 7 0.2", "line '7-7' joins a bus to itself"),
        ("7 1 0.6", "2 1 0.6", "line 6: bus '2' is already on line 5"),
        ("7 1 0.6", "7 4 0.6", "devices.pump.node: network 'feeder' has no node '7'"),
        ("1 3 0 0", "1 1 0 0", "has no slack bus"),
        ("mpc.branch", "mpc.lines", "does not set 'branch'"),
        ("node = 7", "node = 9", "devices.pump.node: network 'feeder' has no node '9'"),
        (", node = 7", "", "devices.pump.node: it is on network 'feeder', and names no node"),
        ("price = 0.1", "price = 0.1, node = 2", "devices.grid.node: the first grid sits at the slack bus"),
        ("model =", "line_limits_kva = { 1-7 = 5 }\nmodel =", "there is no closed line '1-7'"),
        ("model =", "min_voltage_pu = 1.06\nmodel =", "min_voltage_pu: the voltage band of bus '2'"),
        ("model =", "slack = 4\nmodel =", "slack: there is no bus '4'"),
        ("model =", "load_scale = -1\nmodel =", "load_scale: it is negative"),
    ],
)
def test_a_fault_names_the_element(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, old, new)


def test_ohms_need_a_voltage(tmp_path):
    with pytest.raises(ValueError, match="need a rated voltage"):
        site_on(one_line(tmp_path)["file"], {"grid": grid()})
