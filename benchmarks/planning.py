"""The day-ahead planners' tables, and how planning grows."""

import tomllib
import tracemalloc
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np

from benchmarks.figures import NOISE, SITE_FILE, Figure, days, timed
from benchmarks.runs import FORTNIGHTS, markdown, run
from controller.planning.book import Planning
from controller.planning.costs import Costs
from controller.planning.planners import make_plan
from controller.planning.request import Request
from dispatchd.workflows.periods import TYPICAL_DAY
from dispatchd.workflows.plan import request_for
from simulators.backtest.pool import Pool
from simulators.backtest.record import Record
from twin.cases import case_folder
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import StochasticOptions
from twin.sitefile import load_site, site_from_tables

AVERSE = {"type": "stochastic", "risk": {"alpha": 0.8, "weight": 0.5}}


def _planned_campus(name: str = "campus", series: Mapping[str, Any] = {}, **top: Any) -> Site:
    path = SITE_FILE.with_name(f"{name}.toml")
    tables = tomllib.loads(path.read_text()) | top
    tables["devices"]["grid"]["position"] = "planned"
    del tables["series"]["position"]
    tables["series"] |= series
    return site_from_tables(tables, path)


def campus(pool: Pool) -> Iterator[str]:
    site = _planned_campus()
    policies = {"the ideal": {"type": "hindsight"}} | {
        f"`{planner}` with `{policy}`": {"type": policy, "planner": planner}
        for policy in ("schedule", "slopes")
        for planner in ("forecast", "stochastic")
    }
    runs = [run(pool, site, days(site, 14, first), policies) for first in FORTNIGHTS]
    scores = np.array([[records[name].scores()[0] for records in runs] for name in policies])
    extra = (scores - scores[0]).sum(axis=1)
    rows = [
        [name, *(f"{money:,.2f}" for money in (*own, more)), f"{100 * (1 - more / extra[1]):.1f} %"]
        for name, own, more in zip(policies, scores, extra, strict=True)
    ]
    yield markdown("A planned position", ["", "March", "July", "November", "extra cost", "removed"], rows)


def _request(case: str, **options: Any) -> Request:
    site = load_site(case_folder(case) / "site.toml")
    planning = Planning(StochasticOptions(type="stochastic", **options))
    return request_for(Archive.load(site), site.calendar.midnight(TYPICAL_DAY), planning)


def _market(pool: Pool, title: str, site: Site, steps: range) -> str:
    policy = {"type": "slopes", "retrain_every": "1d", "stress_levels": 1}
    planners = {"risk-neutral": "stochastic", "averse": "averse"}
    policies = {"the ideal": {"type": "hindsight"}} | {n: policy | {"planner": p} for n, p in planners.items()}
    records, rows = run(pool, site, steps, policies), []
    ideal = _daily(records["the ideal"], "cost")
    for name, record in records.items():
        cost, imbalance = _daily(record, "cost"), _daily(record, "imbalance_cost")
        figures = (cost.mean, cost.cvar(0.95), imbalance.mean, imbalance.cvar(0.95), cost.mean - ideal.mean)
        rows.append([name, *(f"{figure:,.2f}" for figure in figures)])
    return markdown(title, ["planner", "mean cost", "worst 5 %", "imbalance cost", "its worst 5 %", "extra"], rows)


def _daily(record: Record, column: str) -> Costs:
    calendar = record.site.calendar
    dates = calendar.local_seconds(np.array([calendar.step_at(time) for time in record.times])) // 86400
    amounts = np.bincount(dates - dates[0], record.columns[column])
    return Costs(amounts, np.full(len(amounts), 1 / len(amounts)))


def germany(pool: Pool) -> Iterator[str]:
    site = _planned_campus("campus-15min", planners={"averse": AVERSE})
    yield _market(pool, "Germany, 2024", site, days(site, 366, date(2024, 1, 1)))


def belgium(pool: Pool) -> Iterator[str]:
    """The same campus at Belgium's prices, over the last quarter of 2024."""
    market = {"file": "../data/be-2024-2025-15min.csv", "unit": "EUR/MWh", "max_gap": "1d"}
    series = {
        "price": market | {"column": "day_ahead_price_eur_per_mwh", "known": "ahead"},
        "imbalance": market | {"column": "imbalance_price_eur_per_mwh", "known": "after"},
    }
    site = _planned_campus("campus-15min", series, planners={"averse": AVERSE})
    yield _market(pool, "Belgium, October to December 2024", site, days(site, 92, date(2024, 10, 1)))


def growth() -> list[Figure]:
    efforts = []
    for count in (10, 100):
        request = _request("hub", scenarios=count)
        seconds = timed(lambda request=request: make_plan(request))
        tracemalloc.start()
        make_plan(request)
        efforts.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    (seconds, memory), (more_seconds, more_memory) = efforts
    return [
        Figure.ratio("planning time, ten times the scenarios", more_seconds, seconds, "s"),
        Figure.ratio("planning memory, ten times the scenarios", more_memory, memory, "MB", at_most=10 * NOISE),
    ]
