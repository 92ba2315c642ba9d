"""You's experiments. Each day is planned the day before, kept to whatever happens, and settled by the plant."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np

from benchmarks.figures import days
from benchmarks.neural import EXACT, hub_in
from benchmarks.papers.charts import chart
from benchmarks.papers.you_records import BIAS, UNSEEN_YEAR, recorded_hub
from benchmarks.runs import markdown, run
from controller.core.cycle import Controller
from controller.planning.book import Planning
from controller.planning.neural.networkfile import save_network
from controller.planning.planners import make_plan
from controller.policies import make_policy
from dispatchd.workflows.comparison import Backtest
from dispatchd.workflows.periods import TYPICAL_DAY
from dispatchd.workflows.plan import request_for
from dispatchd.workflows.train_planner import network_for
from simulators.backtest.loop import close_loop
from simulators.backtest.pool import Pool
from simulators.backtest.record import Record
from simulators.plant.plant import Plant
from twin.base.arrays import Floats
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import NeuralOptions

BIASED_DAYS, DRAWN_DAYS = 42, 25
EXACT_EVERY = 7
"""The two-stage program takes most of the time, so it plans only one day of the year in so many."""
LARGE_EVERY = 4
"""Likewise for all planners on the larger hub."""
YEAR = [UNSEEN_YEAR + timedelta(day) for day in range(365)]
MONTHS = np.array([day.month for day in YEAR])
MAY = np.flatnonzero(MONTHS == 5)
NETWORKS = {
    "neural": {"type": "neural", "past_days": 365},
    "preset": {"type": "neural", "preset": "you", "file": "preset.json"},
}
LABELS = {"forecast": "benchmark", "neural": "neural", "preset": "the paper's network"}


@dataclass(frozen=True)
class Settled:
    """One day under one planner."""

    hourly: Floats
    payments: dict[str, float]
    """For imbalance, and to the owners of the cars and tanks."""
    repair_cost: float = 0.0
    planning_s: float = 0.0


Days = Sequence[Mapping[str, Settled]]
"""By day and planner, with `hindsight` for the ideal."""


def _train(site: Site, planner: str, day: date) -> None:
    options = site.planner_of(site.policy("schedule", planner))
    assert isinstance(options, NeuralOptions)
    network = network_for(Archive.load(site), site.calendar.midnight(day), options, seed=0)
    save_network(network, site.path.parent / options.file)


def _settled(record: Record) -> Settled:
    payments = {"imbalance": sum(record.columns["imbalance_cost"])}
    for kind in ("car", "tank"):
        payments[f"{kind}s"] = sum(sum(bills) for name, bills in record.bills.items() if name.startswith(kind))
    return Settled(np.array(record.columns["cost"]), payments, record.repair_cost)


def _kept_to(archive: Archive, plan: Plan) -> Record:
    if plan.fallback:
        raise RuntimeError(plan.fallback)
    policy, record = make_policy(archive.site.policy("schedule"), archive), Record(archive.site)
    policy.planning = None
    controller = Controller(archive, policy)
    controller.commit_plan(plan)
    close_loop(Plant(archive, plan.steps), controller, record)
    return record


def _day(archive: Archive, day: date, planners: Sequence[str]) -> dict[str, Settled]:
    """All planners share one request, since fitting the forecaster takes longer than most of them do."""
    site, steps = archive.site, days(archive.site, 1, day)
    results = {"hindsight": _settled(Backtest(archive, steps, site.policy("hindsight")).run())}
    options = {name: site.planner_of(site.policy("schedule", name)) for name in ("forecast", *planners)}
    request = request_for(archive, steps.start, Planning(options["forecast"], rigid=True))
    for name, own in options.items():
        started = process_time()
        plan = make_plan(replace(request, options=own))
        seconds = process_time() - started
        results[name] = replace(_settled(_kept_to(archive, plan)), planning_s=seconds)
    return results


def _costs(results: Days, planner: str) -> Floats:
    return np.array([day[planner].hourly.sum() for day in results])


def _removed(ideal: Floats, benchmark: Floats, costs: Floats) -> str:
    """The share of the benchmark's extra cost, with the 95 % interval of a ratio of paired means."""
    extra, saved = benchmark - ideal, benchmark - costs
    share = saved.sum() / extra.sum()
    error = (saved - share * extra).std(ddof=1) / extra.mean() / len(extra) ** 0.5
    return f"{100 * share:.1f} ± {196 * error:.1f} %"


def _row(name: str, costs: Mapping[str, Floats], planners: Sequence[str]) -> list[str]:
    ideal, benchmark = costs["hindsight"], costs["forecast"]
    cells = [f"{costs[p].mean():.1f} ({_removed(ideal, benchmark, costs[p])})" if p in costs else "" for p in planners]
    return [name, str(len(ideal)), f"{ideal.mean():.1f}", f"{benchmark.mean():.1f}", *cells]


def _by_planner(results: Days) -> dict[str, Floats]:
    return {name: _costs(results, name) for name in results[0] if all(name in day for day in results)}


def _first_days(pool: Pool, site: Site, planners: Sequence[str]) -> dict[str, Floats]:
    archive = Archive.load(site)
    return _by_planner(list(pool.run(partial(_day, archive, day, planners) for day in YEAR[:BIASED_DAYS])))


def bias(pool: Pool) -> Iterator[str]:
    """One network, trained on the first records, plans all three: the bias reaches it through the forecaster."""
    planners, rows = ("stochastic", "neural"), []
    with TemporaryDirectory() as scratch:
        for name, size in {"+8 % by day, -8 % by night": BIAS, "the reverse": -BIAS, "none": 0.0}.items():
            site = recorded_hub("hub", Path(scratch), size, seasons=False, planners={})
            if not rows:
                _train(site, "neural", UNSEEN_YEAR)
            rows.append(_row(name, _first_days(pool, site, planners), planners))
        site = recorded_hub("hub", Path(scratch), -BIAS, seasons=False, planners={"stochastic": EXACT})
        rows.append(_row("the reverse, on 60 scenarios", _first_days(pool, site, ["stochastic"]), planners))

        site = hub_in("hub", Path(scratch))
        _train(site, "neural", TYPICAL_DAY)
        policies = {name: {"type": "schedule", "planner": name} for name in ("forecast", *planners)}
        policies["hindsight"] = {"type": "hindsight"}
        records = run(pool, site, days(site, 1, TYPICAL_DAY), policies, DRAWN_DAYS)
        if causes := [cause for record in records.values() for cause in record.fallback_plans]:
            raise RuntimeError(causes[0])
        scores = {name: np.array(record.scores()) for name, record in records.items()}
        rows.append(_row("none, with the noise stated, on 60 scenarios", scores, planners))
    yield markdown("A biased forecast", ["bias of the load", "days", "ideal", "benchmark", *planners], rows)


def _unseen_year(pool: Pool, case: str, networks: Sequence[str], with_exact: bool, every: int = 1) -> Days:
    with TemporaryDirectory() as scratch:
        site = recorded_hub(case, Path(scratch), BIAS, seasons=True, planners=NETWORKS)
        list(pool.run(partial(_train, site, name, UNSEEN_YEAR) for name in networks))
        archive = Archive.load(site)
        exact = [["stochastic"] * (with_exact and not at % EXACT_EVERY) for at in range(len(YEAR))]
        jobs = [partial(_day, archive, day, [*networks, *more]) for day, more in zip(YEAR, exact, strict=True)]
        return list(pool.run(jobs[::every]))


def year(pool: Pool) -> Iterator[str]:
    hub = _unseen_year(pool, "hub", list(NETWORKS), with_exact=True)
    large = _unseen_year(pool, "hub-large", ["neural"], with_exact=False, every=LARGE_EVERY)
    planners = ("neural", "preset", "stochastic")
    sets = {
        "`hub`": hub,
        f"`hub`, one day in {EXACT_EVERY}": hub[::EXACT_EVERY],
        f"`hub-large`, one day in {LARGE_EVERY}": large,
    }
    rows = [_row(name, _by_planner(results), planners) for name, results in sets.items()]
    rows.append(["the paper", "365", "393.9", "428.4", "", "406.5 (63.5 %)", ""])
    yield markdown("You's Table 2", ["", "days", "ideal", "benchmark", *planners], rows)

    paper = ["27", "12", "11", "", "+18.2 %", "+56 %", "0.0012", "0.006"]
    columns = [_details(hub, large, name) for name in LABELS]
    rows = [[key, *(own[key] for own in columns), theirs] for key, theirs in zip(columns[0], paper, strict=True)]
    yield markdown("You's sections 4.1 to 4.6", ["", "benchmark", "neural", "preset", "the paper"], rows)
    _draw(hub, large)


def _monthly(results: Days, planner: str, every: int) -> Floats:
    """A day's mean cost above the ideal, from results for one day in `every`."""
    months = MONTHS[::every] - 1
    return np.bincount(months, _costs(results, planner) - _costs(results, "hindsight")) / np.bincount(months)


def _details(hub: Days, large: Days, planner: str) -> dict[str, str]:
    def cheaper_months(results: Days, every: int) -> str:
        is_compared = planner != "forecast" and planner in results[0]
        return (
            str(np.sum(_monthly(results, planner, every) < _monthly(results, "forecast", every))) if is_compared else ""
        )

    cheaper_days = np.sum((_costs(hub, planner) < _costs(hub, "forecast"))[MAY])
    own, may = [day[planner] for day in hub], [hub[at][planner].payments for at in MAY]
    seconds = [np.median([day[name].planning_s for day in hub]) for name in (planner, "forecast")]
    return {
        "cheaper days in May, of 31": str(cheaper_days) if planner != "forecast" else "",
        "cheaper months": cheaper_months(hub, 1),
        "the same on `hub-large`": cheaper_months(large, LARGE_EVERY),
        **{f"a day in May: {key}": f"{np.mean([day[key] for day in may]):.2f}" for key in may[0]},
        "a day's repair cost": f"{np.mean([day.repair_cost for day in own]):z.4f}",
        "time to plan, over the benchmark's": f"{seconds[0] / seconds[1]:.2f}",
    }


def _draw(hub: Days, large: Days) -> None:
    with chart("you-days", 2) as (hourly, daily):
        first = hub[MAY[0]]
        for name, label in LABELS.items():
            hourly.plot(range(24), first[name].hourly - first["hindsight"].hourly, label=label)
            daily.plot(range(1, 32), (_costs(hub, name) - _costs(hub, "hindsight"))[MAY])
        hourly.set(title="Fig. 4: 1 May", xlabel="hour", ylabel="cost above the ideal, GBP")
        daily.set(title="Fig. 5: May", xlabel="day", ylabel="cost above the ideal, GBP", ylim=0)
        hourly.legend()
    with chart("you-months", 2) as panels:
        years = ("Fig. 7: hub", hub, 1), ("Fig. 8: hub-large", large, LARGE_EVERY)
        for axes, (title, results, every) in zip(panels, years, strict=True):
            for name in (name for name in LABELS if name in results[0]):
                axes.plot(range(1, 13), _monthly(results, name, every), marker="o", markersize=3, label=LABELS[name])
            axes.set(title=title, xlabel="month of the unseen year", ylabel="cost above the ideal, GBP a day", ylim=0)
            axes.set_xticks(range(1, 13))
        panels[0].legend(loc="lower center", ncols=3)


TABLES = {"bias": bias, "year": year}
