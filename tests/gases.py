"""Small gas networks for tests, written as files."""

from math import pi

from tests.sites import grid, load, site_of

PIPE_HEADER = "from,to,length_m,diameter_m,friction"
KW_PER_KG_S = 13.1 * 3600
RING = ["a,b,2000,0.08,0.02", "b,c,1500,0.05,0.02", "c,d,1000,0.06,0.02", "d,a,3000,0.07,0.02"]


def squared_drop(kw, length_m=2000, diameter_m=0.05, friction=0.02):
    """Darcy and Weisbach's law for an ideal gas at 360 m/s, in bar²."""
    return friction * length_m / diameter_m * (360 * kw / KW_PER_KG_S / (pi * diameter_m**2 / 4) / 1e5) ** 2


def gas_grid(price=0.03, **keys):
    return grid(price, **{"carrier": "gas", "import_kw": 20_000} | keys)


def burner(node, power=1000, **keys):
    return load(power, carrier="gas", node=node, **{"shed_cost": 10} | keys)


def gas_site(file, devices, series=None, **keys):
    network = {"type": "gas", "carrier": "gas", "file": str(file)} | keys
    return site_of({"gas": gas_grid()} | devices, series, networks={"pipes": network})


def table_site(folder, pipes, devices, series=None, nodes=None, header=PIPE_HEADER, **keys):
    """Held at 5 bar. `nodes` are rows of `node,min_bar,max_bar,load_kw`."""
    (folder / "pipes.csv").write_text("\n".join([header, *pipes]))
    if nodes:
        (folder / "nodes.csv").write_text("\n".join(["node,min_bar,max_bar,load_kw", *nodes]))
        keys["nodes_file"] = str(folder / "nodes.csv")
    return gas_site(folder / "pipes.csv", devices, series, **{"supply_bar": 5} | keys)
