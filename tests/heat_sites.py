"""Small heat networks for tests, and the figures that hand calculations on them need."""

from math import exp, pi

from simulators.plant.plant import Plant
from tests.sites import days, grid, heater, site_of
from twin.messaging.messages import Mode, Setpoints
from twin.site.archive import Archive

PIPE_HEADER = "pipe,from_node,to_node,length_m,diameter_mm,heat_loss_w_per_m_k,mass_flow_kg_per_s"
NODE_HEADER = "node,heat_load_kw,mass_flow_kg_per_s,supply_min_degc,supply_max_degc,return_min_degc,return_max_degc"
HOT, CHILLED = "70,100,30,70", "5,9,11,17"

KW_PER_K = 4.19 * 5
DELAY_S = 1000 * 1500 * pi * 0.05**2 / 5
KEPT = exp(-0.4 * 1500 / (4190 * 5))
"""Of the default network: 5 kg/s through 1,500 m of 100 mm pipe that loses 0.4 W/(m K), to a load of 600 kW."""


def network(folder, pipes=("main,works,town,1500,100,0.4,5",), nodes=("works,0,5", "town,600,5"), limits=HOT, **keys):
    (folder / "pipes.csv").write_text("\n".join([PIPE_HEADER, *pipes]))
    (folder / "nodes.csv").write_text("\n".join([NODE_HEADER, *(f"{node},{limits}" for node in nodes)]))
    return {"type": "heat", "carrier": "heat", "file": str(folder / "pipes.csv")} | keys


def boiler(**keys):
    return heater(max_kw=2000, balances=True) | keys


def heated(net, devices=None, price=0.1, series=None, **top):
    devices = {"grid": grid(price, import_kw=9000)} | (devices or {"boiler": boiler()})
    return site_of(devices, series, networks={"net": net}, **top)


def barry_island(shared, balances=True, price=0.1, series=None, **keys):
    net = {"type": "heat", "carrier": "heat", "file": str(shared / "data/networks/barry_island_pipes.csv")} | keys
    return heated(net, {f"boiler{node}": boiler(node=node, balances=balances) for node in (1, 31, 32)}, price, series)


def plant_for(site, seconds=None):
    return Plant(Archive.load(site), days(site), seconds)


def hold(plant, orders, intervals=1):
    """What happened in each of some intervals under the same setpoints."""
    results = []
    while len(results) < intervals:
        if settlement := plant.advance(Setpoints(plant.time, plant.time + plant.seconds, Mode.OPTIMAL, orders)):
            results.append(settlement.values)
    return results
