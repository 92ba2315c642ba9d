"""The time that the neural planner takes to plan, beside the exact two-stage plan."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from benchmarks.figures import Figure
from controller.planning.book import Planning
from controller.planning.neural.networkfile import save_network
from controller.planning.planners import make_plan
from dispatchd.workflows.periods import TYPICAL_DAY
from dispatchd.workflows.plan import request_for
from dispatchd.workflows.train_planner import network_for
from twin.cases import case_folder
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import NeuralOptions
from twin.sitefile import site_from_tables

CASES = ("hub", "hub-large")
EXACT = {"type": "stochastic", "scenarios": 60, "draws": 60}


def hub_in(case: str, folder: Path) -> Site:
    """A bundled hub that looks for its network in `folder`."""
    tables = tomllib.loads((case_folder(case) / "site.toml").read_text())
    return site_from_tables(tables | {"planners": {"stochastic": EXACT}}, folder / "site.toml")


def _planning_ms(site: Site, planner: str, repeats: int) -> float:
    planning = Planning(site.planner_of(site.policy("schedule", planner)), rigid=True)
    request = request_for(Archive.load(site), site.calendar.midnight(TYPICAL_DAY), planning)
    started = process_time()
    for _ in range(repeats):
        if cause := make_plan(request).fallback:
            raise RuntimeError(cause)
    return 1000 * (process_time() - started) / repeats


def speed() -> list[Figure]:
    """A network plans no faster for being trained well, so these are trained briefly."""
    figures, options = [], NeuralOptions(type="neural", batches=100)
    with TemporaryDirectory() as scratch:
        for case in CASES:
            site = hub_in(case, Path(scratch))
            network = network_for(Archive.load(site), site.calendar.midnight(TYPICAL_DAY), options, seed=0)
            save_network(network, Path(scratch) / options.file)
            _planning_ms(site, "neural", 1)  # reads the file
            exact, neural = _planning_ms(site, "stochastic", 1), _planning_ms(site, "neural", 50)
            figures.append(Figure.ratio(f"{case}: exact plan's time over neural's", exact, neural, "ms", at_least=100))
    return figures
