"""How many rounds separate operators need, and how near they come to the central optimum."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median
from time import process_time

from benchmarks.figures import Figure, days
from benchmarks.runs import markdown
from controller.coordination.day import Day
from controller.coordination.power_side import PowerSide, Settings
from controller.coordination.splitting import Tables
from controller.coordination.whole import coordinate_whole
from simulators.backtest.pool import Pool
from tests.controller.coordination.systems import case, guo, random_system, with_site
from twin.site.archive import Archive
from twin.site.model import Site

SEEDS = range(30)
PAPERS_ROUNDS = 200
"""Where the paper's update is given up."""


@dataclass(frozen=True)
class Trial:
    power: PowerSide
    gap: float
    """The score over the central optimum's, in per cent."""
    imbalance_kw: float
    seconds: float
    central_seconds: float

    @property
    def rounds(self) -> int:
        return len(self.power.history)


def _trial(site: Site, tables: Tables, settings: Settings) -> Trial:
    steps, started = days(site, 1), process_time()
    power, shares = coordinate_whole(site, tables, steps, settings)
    agreed = process_time()
    central = Day(Archive.load(site), steps).optimum().score
    gap = 100 * (sum(share.dispatch.score for share in shares) - central) / abs(central)
    imbalance = max([power.history[-1].power_kw, *(share.imbalance_kw for share in shares)])
    return Trial(power, gap, imbalance, agreed - started, process_time() - agreed)


def rounds() -> list[Figure]:
    figures = []
    for count in (2, 20):
        trial, name = _trial(*with_site(random_system(1, count)), Settings()), f"{count} heat operators"
        figures += [
            Figure(f"{name}: rounds", trial.rounds, trial.power.status),
            Figure(f"{name}: % off the central optimum", abs(trial.gap), "scores", at_most=0.1),
            Figure.ratio(f"{name}: time over one central solve", trial.seconds, trial.central_seconds, "s"),
        ]
    return figures


def _row(name: str, systems: list[tuple[Site, Tables]], settings: Settings) -> list[str]:
    trials = [_trial(site, tables, settings) for site, tables in systems]
    agreed = [trial for trial in trials if trial.power.status == "agreed"]
    head = [name, f"`{settings.method}`", f"{len(agreed)} of {len(trials)}"]
    if not agreed:
        return [*head, "", "", ""]
    counts = [trial.rounds for trial in agreed]
    spread = f" ({min(counts)} to {max(counts)})" * (len(counts) > 1)
    gap, imbalance = max((trial.gap for trial in agreed), key=abs), max(trial.imbalance_kw for trial in agreed)
    return [*head, f"{median(counts):.0f}{spread}", f"{gap:+.4f}", f"{imbalance:.2f}"]


def tables(pool: Pool) -> Iterator[str]:
    systems = {
        "`city`": [case("city")],
        "Guo's CHP problem, in kW": [with_site(guo())],
        "Guo's CHP problem, in MW": [with_site(guo(1000))],
        "random": [with_site(random_system(seed, 2 + seed % 4 // 2)) for seed in SEEDS],
        "random, quadratic, no stores": [
            with_site(random_system(seed, stores=False)) for seed in SEEDS[:9] if seed % 3
        ],
    }
    rows = [_row(name, each, Settings()) for name, each in systems.items()]
    del systems["random"]  # stores and linear costs are beyond the paper's update
    rows += [_row(name, each, Settings("double-lambda", PAPERS_ROUNDS)) for name, each in systems.items()]
    yield markdown("Coordination", ["system", "method", "agreed", "rounds", "worst gap, %", "worst balance, kW"], rows)
