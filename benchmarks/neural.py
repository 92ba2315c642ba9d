"""The neural planner beside the exact two-stage plan: You's Table 2, and the time that each takes to plan."""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np

from benchmarks.figures import Figure, days
from benchmarks.runs import markdown
from controller.planning.book import Planning
from controller.planning.neural.networkfile import save_network
from controller.planning.planners import make_plan
from controller.planning.request import Request
from dispatchd.workflows.comparison import Backtest
from dispatchd.workflows.periods import TYPICAL_DAY
from dispatchd.workflows.plan import request_for
from dispatchd.workflows.train_planner import network_for
from simulators.backtest.pool import Pool
from twin.base.arrays import Floats
from twin.cases import case_folder
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import NeuralOptions
from twin.sitefile import site_from_tables

CASES = ("hub", "hub-large")
SCENARIOS, FORECASTS, DRAWS = 60, 3, 25
PLANS = {"neural": "neural", "exact": "stochastic", "benchmark": "forecast"}
PAPER = ["393.9", "406.5", "", "428.4", "0.0012", "", "63.5 %"]


def _site(case: str, folder: Path, forecast: int = 0) -> Site:
    """Forecast 0 is the case's own, which is trained on. Any other has each profile scaled, moved by up to an hour,
    and roughened, of which training does only the first."""
    tables = tomllib.loads((case_folder(case) / "site.toml").read_text())
    rng = np.random.default_rng(forecast)
    for series in tables["series"].values() if forecast else ():
        moved = np.roll(series["profile"], rng.integers(-1, 2))
        series["profile"] = (moved * rng.uniform(0.85, 1.1) * rng.normal(1, 0.03, len(moved))).tolist()
    exact = {"type": "stochastic", "scenarios": SCENARIOS, "draws": SCENARIOS}
    tables["planners"] = {"stochastic": exact, "neural": {"type": "neural", "file": f"{case}.json"}}
    return site_from_tables(tables, folder / "site.toml")


def _train(case: str, folder: Path, **options: int) -> None:
    site = _site(case, folder)
    first = site.calendar.midnight(TYPICAL_DAY)
    network = network_for(Archive.load(site), first, NeuralOptions(type="neural", **options), seed=0)
    save_network(network, folder / f"{case}.json")


def _request(site: Site, planner: str) -> Request:
    planning = Planning(site.planners[planner], rigid=True)
    return request_for(Archive.load(site), site.calendar.midnight(TYPICAL_DAY), planning)


def _costs(case: str, folder: Path, forecast: int) -> Floats:
    """For each drawn day: the ideal cost, that of each plan as the plant settles it, and the repair's."""
    site = _site(case, folder, forecast)
    backtest = Backtest(
        Archive.load(site), days(site, 1, TYPICAL_DAY), samples=range(forecast * DRAWS, (forecast + 1) * DRAWS)
    )
    policies = [site.policy("hindsight"), *(site.policy("schedule", name) for name in PLANS.values())]
    records = [replace(backtest, options=policy).run() for policy in policies]
    if causes := [cause for record in records for cause in record.summary().get("fallback_plans", {})]:
        raise RuntimeError(causes[0])
    repair = make_plan(_request(site, "neural")).repair_cost
    return np.array([*(record.scores() for record in records), [repair] * DRAWS])


def _row(name: str, costs: Floats) -> list[str]:
    ideal, neural, exact, benchmark, repair = costs.mean(axis=1)
    gaps = 100 * (costs[1] - costs[2]) / exact
    gap = f"{gaps.mean():+.2f} ± {1.96 * gaps.std() / len(gaps) ** 0.5:.2f} %"
    saved = f"{100 * (benchmark - neural) / (benchmark - ideal):.1f} %"
    return [name, *(f"{cost:.1f}" for cost in (ideal, neural, exact, benchmark)), f"{repair:.4f}", gap, saved]


def you(pool: Pool) -> Iterator[str]:
    rows = []
    with TemporaryDirectory() as scratch:
        list(pool.run(partial(_train, case, Path(scratch)) for case in CASES))
        for case in CASES:
            own, *others = pool.run(partial(_costs, case, Path(scratch), at) for at in range(1 + FORECASTS))
            rows += [_row(f"`{case}`, its own forecast", own), _row(f"`{case}`, other forecasts", np.hstack(others))]
    headers = ["", "ideal", *PLANS, "repair", "neural over exact", "extra cost removed"]
    yield markdown("You's Table 2: mean cost of a day, GBP", headers, [*rows, ["the paper", *PAPER]])


def _planning_ms(site: Site, planner: str, repeats: int) -> float:
    request, started = _request(site, planner), process_time()
    for _ in range(repeats):
        if cause := make_plan(request).fallback:
            raise RuntimeError(cause)
    return 1000 * (process_time() - started) / repeats


def speed() -> list[Figure]:
    """A network plans no faster for being trained well, so these are trained briefly."""
    figures = []
    with TemporaryDirectory() as scratch:
        for case in CASES:
            _train(case, Path(scratch), batches=100)
            site = _site(case, Path(scratch))
            _planning_ms(site, "neural", 1)  # reads the file
            exact, neural = _planning_ms(site, "stochastic", 1), _planning_ms(site, "neural", 50)
            figures.append(Figure.ratio(f"{case}: exact plan's time over neural's", exact, neural, "ms", at_least=100))
    return figures
