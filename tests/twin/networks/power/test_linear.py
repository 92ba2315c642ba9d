from cmath import rect
from dataclasses import replace

import numpy as np
import pytest

from simulators.plant.networks.power_flow import AcFlow, DcFlow
from tests.feeders import one_line, site_on, tables
from tests.sites import grid
from twin.networks.power.circuit import Circuit
from twin.networks.power.linear import LinearFlow
from twin.networks.power.losses import ac_losses


def circuit_of(**keys):
    return site_on(devices={"grid": grid()}, **keys).networks["feeder"].circuit


def linear(circuit, model):
    """Voltages and line flows at the file's own loads."""
    flow = LinearFlow(circuit, model)
    at_rest, loaded = flow.at_rest(), flow.response(-circuit.load[:, None])
    return flow.voltage((at_rest.buses + loaded.buses).real[:, 0]), abs(at_rest.lines + loaded.lines)[:, 0]


@pytest.mark.parametrize(("model", "voltage"), [("lindistflow", 0.9**0.5), ("linear-ac", 0.95), ("dc", 1)])
def test_one_line_by_hand(tmp_path, model, voltage):
    voltages, flows = linear(circuit_of(**one_line(tmp_path, 1000, x_ohm=3)), model)
    assert [*voltages, *flows] == pytest.approx([1, voltage, 1000])


@pytest.mark.parametrize(
    ("case", "model", "voltage_error", "flow_error"),
    [
        ("case33bw", "lindistflow", 0.0028, 5.3),
        ("case33bw", "linear-ac", 0.0064, 5.3),
        ("case33bw", "dc", 0.0869, 19.5),
        ("case69", "lindistflow", 0.0039, 5.0),
        ("case69", "linear-ac", 0.0077, 5.0),
        ("case69", "dc", 0.0908, 22.5),
        ("case141", "lindistflow", 0.0021, 5.3),
        ("case141", "linear-ac", 0.0045, 5.3),
        ("case141", "dc", 0.0721, 19.5),
        ("case14", "linear-ac", 0.0299, 2.1),
        ("case14", "dc", 0.0866, 11.0),
    ],
)
def test_errors_against_the_plant_are_as_documented(shared, case, model, voltage_error, flow_error):
    circuit = circuit_of(file=shared / "data" / "networks" / f"{case}.m", file_generators=True)
    plant, (voltages, flows) = AcFlow(circuit).solve(circuit.generation - circuit.load), linear(circuit, model)
    assert abs(voltages - plant.voltages_pu).max() == pytest.approx(voltage_error, abs=5e-5)
    assert 100 * abs(flows - plant.lines_kva).max() / plant.lines_kva.max() == pytest.approx(flow_error, abs=0.05)
    assert ac_losses(circuit, -circuit.load[:, None]) == pytest.approx(plant.loss_kw, rel=1e-5)


def test_a_phase_shift_pushes_power_to_the_parallel_line(tmp_path):
    pair = circuit_of(**tables(tmp_path, "from_bus,to_bus,r_ohm,x_ohm\na,b,0,1\na,b,0,1", "bus,load_kw\na,0\nb,1000"))
    circuit = Circuit(pair.buses, [replace(pair.lines[0], tap=rect(1, 0.004)), pair.lines[1]])
    flows = [kind(circuit).solve(-circuit.load).lines_kva for kind in (AcFlow, DcFlow)]
    flows += [linear(circuit, model)[1] for model in ("linear-ac", "dc")]
    assert np.array(flows) == pytest.approx(np.tile([300, 700], (4, 1)), abs=0.1)
