"""Power networks for tests, as files and as the tables of a site."""

from types import SimpleNamespace

import numpy as np

from controller.policies.hindsight import HindsightPolicy
from tests.sites import days, site_of
from twin.lp.stage import compile_stage
from twin.site.archive import Archive
from twin.site.policy_options import HindsightOptions


def feeder(file, **keys):
    return {"feeder": {"type": "power", "carrier": "electricity", "file": str(file)} | keys}


def site_on(file, devices, series=None, **keys):
    return site_of(devices, series, networks=feeder(file, **keys))


def tables(folder, lines, buses=None):
    """The keys of a 10 kV network in CSV files."""
    (folder / "lines.csv").write_text(lines)
    keys = {"file": folder / "lines.csv", "voltage_kv": 10}
    if buses is None:
        return keys
    (folder / "buses.csv").write_text(buses)
    return keys | {"buses": str(folder / "buses.csv")}


def one_line(folder, load_kw=0, r_ohm=5, x_ohm=0):
    """Bus a feeds bus b. With 5 ohms at 10 kV, 1,000 kW drop 5 % in a linear model."""
    return tables(folder, f"from_bus,to_bus,r_ohm,x_ohm\na,b,{r_ohm},{x_ohm}\n", f"bus,load_kw\na,0\nb,{load_kw}\n")


def long_feeder(folder, count, seed=0):
    """A random tree with 4,000 kW of load, whose lines are each rated a little above what they carry."""
    rng = np.random.default_rng(seed)
    parents = [0] + [bus - 1 if rng.random() < 0.85 else int(rng.integers(bus)) for bus in range(1, count)]
    carried, drops = np.full(count, 4000 / (count - 1)), np.zeros(count)
    for bus in range(count - 1, 0, -1):
        carried[parents[bus]] += carried[bus]
    for bus in range(1, count):
        drops[bus] = drops[parents[bus]] + 1.4 * carried[bus] / 1e5
    ohm = 0.08 / drops.max()
    lines = [f"{parents[bus]},{bus},{ohm},{0.8 * ohm},{1.3 * carried[bus] + 300}" for bus in range(1, count)]
    buses = [f"{bus},{4000 / (count - 1)},{2000 / (count - 1)}" for bus in range(1, count)]
    return tables(
        folder,
        "\n".join(["from_bus,to_bus,r_ohm,x_ohm,limit_kva", *lines]),
        "\n".join(["bus,load_kw,load_kvar", "0,0,0", *buses]),
    )


def planned(site):
    """By key, what `hindsight` expects in each interval of the day."""
    policy = HindsightPolicy(Archive.load(site), days(site), HindsightOptions(type="hindsight"))
    steps = [policy.decide(SimpleNamespace(step=step)) for step in days(site)]
    reports = zip(compile_stage(site, 1.0).reported, np.array([step.reports for step in steps]).T, strict=True)
    return dict(reports, cost=np.array([step.cost for step in steps]))
