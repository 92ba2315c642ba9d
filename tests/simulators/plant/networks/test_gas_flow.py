"""The plant's gas flow against pandapipes, which is given the Belgian file's tables by a reader of its own."""

import re

import numpy as np
import pytest

from simulators.plant.networks.gas_flow import GasSolver
from tests.gases import KW_PER_KG_S, gas_grid, gas_site

SUPPLY_BAR, RATIO, SOUND_SPEED, KELVIN, ATMOSPHERE = 56.0, 1.2, 317.353652234, 281.15, 1.01325
FUEL_SHARE = SOUND_SPEED**2 * 3.5 * (RATIO ** (1 / 3.5) - 1) / 0.3 / (13.1 * 3.6e6)


def table(text, name):
    return [line.split() for line in re.search(rf"mgc\.{name} = \[\n(.*?)\];", text, re.S)[1].splitlines()]


def with_candidates_built(text):
    """Three of the four candidate pipes. Two close a loop, and the third is a dead end."""
    built = "".join(" ".join(row[:9]) + "\n" for row in table(text, "ne_pipe") if row[0] != "26")
    return re.sub(
        r"mgc\.pipe_data = \[.*?\];", "", text.replace("mgc.pipe = [\n", f"mgc.pipe = [\n{built}"), flags=re.S
    )


def reference(text):
    """Absolute pressures by junction, and flows in kg/s by pipe."""
    import pandapipes as pp

    constants = {"viscosity": 1e-9, "heat_capacity": 2200, "molar_mass": 18.6, "der_compressibility": 0.0}
    density = ATMOSPHERE * 1e5 * KELVIN / 273.15 * 0.8 / SOUND_SPEED**2  # at normal conditions
    fluid = pp.create_constant_fluid("gas", "gas", density=density, compressibility=0.8, **constants)
    net = pp.create_empty_network(fluid=fluid)
    for name in {end for row in table(text, "pipe") + table(text, "compressor") for end in row[1:3]}:
        pp.create_junction(net, SUPPLY_BAR, KELVIN, index=int(name))
    pp.create_ext_grid(net, 1, SUPPLY_BAR - ATMOSPHERE, KELVIN)
    for name, start, end, diameter, length, friction in (map(float, row[:6]) for row in table(text, "pipe")):
        roughness_mm = 1000 * diameter / 10 ** ((friction**-0.5 - 1.14) / 2)  # Nikuradse's law, backwards
        sizes = {"length_km": length / 1000, "inner_diameter_mm": 1000 * diameter, "k_mm": roughness_mm}
        pp.create_pipe_from_parameters(net, int(start), int(end), **sizes, index=int(name))
    for start, end in {(int(row[1]), int(row[2])) for row in table(text, "compressor")}:  # the twin units as one
        pp.create_compressor(net, start, end, RATIO if start == 17 else 1.0)
    for create, kind in ((pp.create_source, "receipt"), (pp.create_sink, "delivery")):
        for row in table(text, kind):
            create(net, int(row[1]), float(row[4]))
    pp.create_sink(net, 17, FUEL_SHARE * (2.6 + 22.43))
    pp.pipeflow(net, max_iter_hyd=100, tol_p=1e-9, tol_m=1e-9, use_numba=False)
    return net.res_junction.p_bar + ATMOSPHERE, net.res_pipe.mdot_from_kg_per_s


@pytest.mark.parametrize("change", [str, with_candidates_built])
def test_the_belgian_network_agrees_with_pandapipes(shared, tmp_path, change):
    text = change((shared / "data/networks/belgian_A1.m").read_text())
    (tmp_path / "case.m").write_text(text)
    ratios = {"6": 1, "9": 1, "10": 1, "11": 1, "22": RATIO}
    site = gas_site(tmp_path / "case.m", {"gas": gas_grid()}, supply_bar=SUPPLY_BAR, compressors=ratios)
    system = site.networks["pipes"].system
    flow = GasSolver(system).solve(system.loads_kw)
    pressures, flows = reference(text)
    pipes = [place for place, link in enumerate(system.links) if link.ratio_range is None]
    assert flow.converged and len(pipes) == len(flows) and len(system.junctions) == len(pressures)
    pressure_errors = flow.pressures_bar - pressures[[int(j.name) for j in system.junctions]]
    flow_errors = flow.flows_kw[pipes] / KW_PER_KG_S - flows[[int(system.links[at].name) for at in pipes]]
    print(f"largest errors: {np.abs(pressure_errors).max():.2g} bar, {np.abs(flow_errors).max():.2g} kg/s")
    assert np.abs(pressure_errors).max() < 1e-4
    assert np.abs(flow_errors).max() < 1e-4
