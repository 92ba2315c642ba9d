"""The plant's power flows against published figures and pandapower."""

import re

import numpy as np
import pytest

from simulators.plant.networks.power_flow import AcFlow, DcFlow
from tests.feeders import site_on
from tests.sites import grid

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")


@pytest.fixture(scope="module")
def pp():
    import pandapower.networks

    return pandapower


def circuit_of(shared, case):
    path = shared / "data" / "networks" / f"{case}.m"
    return site_on(path, {"grid": grid()}, file_generators=True).networks["feeder"].circuit


def flow_of(kind, circuit):
    return kind(circuit).solve(circuit.generation - circuit.load)


def test_case33bw_gives_the_published_flow(shared):
    flow = flow_of(AcFlow, circuit_of(shared, "case33bw"))
    assert flow.loss_kw == pytest.approx(202.677, abs=5e-4)
    assert flow.voltages_pu.min() == pytest.approx(0.91309, abs=5e-6)


@pytest.mark.parametrize(("case", "power_factor"), [("case33bw", None), ("case69", None), ("case141", 0.85)])
def test_radial_feeders_agree_with_pandapower(shared, pp, case, power_factor):
    # pandapower gets the ohms and kW as they are printed, so the file's own conversions are tested too.
    text = (shared / "data" / "networks" / f"{case}.m").read_text()
    buses, branches = (
        np.loadtxt(
            re.search(rf"mpc.{name} = \[.*?\n(.*?)\];", text, re.S)[1].replace(";", "").split("\n"), comments="%"
        )
        for name in ("bus", "branch")
    )
    mw, mvar = buses[:, 2:4].T / 1000
    if power_factor:
        mw, mvar = mw * power_factor, mw * np.sqrt(1 - power_factor**2)
    net, closed = pp.create_empty_network(), branches[branches[:, 10] == 1]
    pp.create_buses(net, len(buses), buses[0, 9])
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, net.bus.index, mw, mvar)
    start, end = closed[:, :2].T.astype(int) - 1
    pp.create_lines_from_parameters(net, start, end, 1, closed[:, 2], closed[:, 3], 0, 1)
    pp.runpp(net, numba=False, init="flat", tolerance_mva=1e-7)

    flow = flow_of(AcFlow, circuit_of(shared, case))
    assert flow.loss_kw == pytest.approx(1000 * net.res_line.pl_mw.sum(), abs=1e-3)
    assert flow.voltages_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


@pytest.mark.parametrize("case", ["case14", "case30"])
def test_dc_flow_agrees_with_pandapower_on_meshed_grids(shared, pp, case):
    net, circuit = getattr(pp.networks, case)(), circuit_of(shared, case)
    pp.rundcpp(net, numba=False)
    ends = [*net.line[["from_bus", "to_bus"]].to_numpy(), *net.trafo[["hv_bus", "lv_bus"]].to_numpy()]
    mw = dict(zip(map(frozenset, ends), [*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw], strict=True))
    expected = [1000 * abs(mw[frozenset(pair)]) for pair in circuit.ends.T]
    assert flow_of(DcFlow, circuit).lines_kva == pytest.approx(expected, abs=1e-3)


def test_taps_shunts_and_charging_agree_with_pandapower(shared, pp):
    net, circuit = pp.networks.case14(), circuit_of(shared, "case14")
    pp.create_sgens(net, net.gen.bus, net.gen.p_mw, [42.4, 23.4, 12.2, 17.4])
    net.gen["in_service"] = False
    pp.runpp(net, numba=False)
    flow = flow_of(AcFlow, circuit)
    assert flow.voltages_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert flow.loss_kw == pytest.approx(1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), abs=0.01)
