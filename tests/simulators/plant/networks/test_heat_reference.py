"""The plant against pandapipes, on the whole of Barry Island: its loop, its three sources and its return side."""

import csv

import pytest
from pytest import approx

from tests.heat_sites import barry_island, hold, plant_for

SUPPLY_C = {"1": 90.0, "31": 80.0, "32": 85.0}
KELVIN = 273.15


def pandapipes_net(nodes, pipes):
    """Two sources have their flow fixed and the third the pressure. The flow round the loop is left to hydraulics."""
    import pandapipes as pp

    net = pp.create_empty_network(fluid="water")
    out, back = ({n: pp.create_junction(net, 8, 340, name=f"{side} {n}") for n in nodes} for side in ("out", "back"))
    for pipe in pipes:
        diameter = float(pipe["diameter_mm"])
        keys = {"length_km": float(pipe["length_m"]) / 1000, "inner_diameter_mm": diameter, "text_k": 10 + KELVIN}
        keys |= {"k_mm": float(pipe["roughness_mm"]), "sections": 4}
        keys["u_w_per_m2k"] = float(pipe["heat_loss_w_per_m_k"]) / (3.14159265 * diameter / 1000)
        pp.create_pipe_from_parameters(net, out[pipe["from_node"]], out[pipe["to_node"]], **keys)
        pp.create_pipe_from_parameters(net, back[pipe["to_node"]], back[pipe["from_node"]], **keys)
    for name, node in nodes.items():
        flow, load = float(node["mass_flow_kg_per_s"]), 1e6 * float(node["heat_load_mw"])
        if load:
            pp.create_heat_consumer(net, out[name], back[name], qext_w=load, controlled_mdot_kg_per_s=flow)
        elif name == "1":
            pp.create_circ_pump_const_pressure(net, back[name], out[name], 12, 6, SUPPLY_C[name] + KELVIN)
        elif flow:
            feed, drain = (pp.create_junction(net, 8, 340) for _ in range(2))
            pp.create_ext_grid(net, feed, p_bar=14, t_k=SUPPLY_C[name] + KELVIN)
            pp.create_flow_control(net, feed, out[name], flow)
            pp.create_flow_control(net, back[name], drain, flow)
            pp.create_ext_grid(net, drain, p_bar=4, type="p")
    pp.pipeflow(net, mode="sequential", iter=100, use_numba=False)
    return net


@pytest.mark.filterwarnings("ignore")
def test_barry_island_agrees_with_pandapipes(shared):
    def table(name):
        return list(csv.DictReader((shared / f"data/networks/barry_island_{name}.csv").read_text().splitlines()))

    nodes = {row["node"]: row for row in table("nodes")}
    net = pandapipes_net(nodes, table("pipes"))
    theirs = dict(zip(net.junction.name, net.res_junction.t_k - KELVIN, strict=True))
    pipes = net.res_pipe
    their_loss = (4.19 * pipes.mdot_from_kg_per_s.abs() * (pipes.t_from_k - pipes.t_outlet_k)).sum()

    plant = plant_for(barry_island(shared))
    ours = hold(plant, {f"net.supply_{node}_c": value for node, value in SUPPLY_C.items()}, 4)[-1]
    stations = plant.simulators["net"].temperatures
    errors = [supply - theirs[f"out {node}"] for node, (supply, _) in stations.items()]
    errors += [ours[f"net.return_{node}_c"] - theirs[f"back {node}"] for node in SUPPLY_C]
    assert len(errors) == 24
    assert max(map(abs, errors)) < 0.1
    assert ours["net.loss_kw"] == approx(their_loss, rel=0.005)
