"""How many rounds separate operators need, and how near they come to the central optimum."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median
from time import process_time

import numpy as np

from benchmarks.figures import Figure, days
from benchmarks.runs import markdown
from controller.coordination.day import Day, Dispatch
from controller.coordination.operator import Agreement
from controller.coordination.power_side import PowerSide, Settings
from controller.coordination.splitting import Tables
from controller.coordination.whole import coordinate_whole
from simulators.backtest.pool import Pool
from tests.controller.coordination.systems import case, guo, random_system, with_site
from twin.base.arrays import Floats
from twin.site.archive import Archive
from twin.site.model import Site

SEEDS = range(30)


@dataclass(frozen=True)
class Trial:
    power: PowerSide
    shares: list[Agreement]
    central: Dispatch
    gap: float
    """The score over the central optimum's, in per cent."""
    imbalance_kw: float
    seconds: float
    central_seconds: float

    @property
    def rounds(self) -> int:
        return len(self.power.history)

    @property
    def counts(self) -> list[int]:
        """The iterations of each interval."""
        assert self.power.status == "agreed", self.power.problem
        return list(self.power.report()["iterations_by_interval"])

    @property
    def values(self) -> dict[str, Floats]:
        """Every operator's dispatch."""
        values = {key: row for share in self.shares for key, row in share.dispatch.values.items()}
        return values | {"cost": np.sum([share.dispatch.values["cost"] for share in self.shares], axis=0)}


def trial(site: Site, tables: Tables, settings: Settings) -> Trial:
    steps, started = days(site, 1), process_time()
    power, shares = coordinate_whole(site, tables, steps, settings)
    agreed = process_time()
    central = Day(Archive.load(site), steps).optimum()
    gap = 100 * (sum(share.dispatch.score for share in shares) - central.score) / abs(central.score)
    imbalance = max([power.history[-1].power_kw, *(share.imbalance_kw for share in shares)])
    return Trial(power, shares, central, gap, imbalance, agreed - started, process_time() - agreed)


def rounds() -> list[Figure]:
    figures = []
    for count in (2, 20):
        found, name = trial(*with_site(random_system(1, count)), Settings()), f"{count} heat operators"
        figures += [
            Figure(f"{name}: rounds", found.rounds, found.power.status),
            Figure(f"{name}: % off the central optimum", abs(found.gap), "scores", at_most=0.1),
            Figure.ratio(f"{name}: time over one central solve", found.seconds, found.central_seconds, "s"),
        ]
    return figures


def _row(name: str, systems: list[tuple[Site, Tables]], settings: Settings) -> list[str]:
    trials = [trial(site, tables, settings) for site, tables in systems]
    agreed = [each for each in trials if each.power.status == "agreed"]
    head = [name, f"`{settings.method}`", f"{len(agreed)} of {len(trials)}"]
    if not agreed:
        return [*head, "", "", ""]
    counts = [n for each in agreed for n in ([each.rounds] if settings.method == "augmented" else each.counts)]
    spread = f" ({min(counts)} to {max(counts)})" * (len(counts) > 1)
    gap, imbalance = max((each.gap for each in agreed), key=abs), max(each.imbalance_kw for each in agreed)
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
    del systems["`city`"]  # it has a table of its own
    systems["random"] = systems["random"][:6]
    rows += [_row(name, each, Settings("double-lambda")) for name, each in systems.items()]
    yield markdown("Coordination", ["system", "method", "agreed", "rounds", "worst gap, %", "worst balance, kW"], rows)
