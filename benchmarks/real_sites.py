"""The default policy on real sites and public benchmarks, which lie beside the checkout."""

import tomllib
from collections.abc import Iterator
from datetime import date
from functools import partial
from time import process_time
from typing import Any

import numpy as np

from benchmarks.figures import SITE_FILE, Figure, days
from benchmarks.runs import markdown
from dispatchd.workflows.comparison import Backtest
from simulators.backtest.pool import Pool
from twin.site.archive import Archive
from twin.site.model import Site
from twin.sitefile import site_from_tables

BUSINESSES = ("metalworks", "school", "furniture")
MONTHS = (3, 6, 9, 11)
YEARLY = {"peak_charge": 150, "peak_period": "year"}


def _site(name: str, **grid: Any) -> Site:
    path = SITE_FILE.with_name(f"{name}.toml")
    tables = tomllib.loads(path.read_text())
    tables["devices"]["grid"] |= grid
    return site_from_tables(tables, path)


def _run(site: Site, policy: str, start: date, end: date) -> dict[str, float]:
    archive, started = Archive.load(site), process_time()
    record = Backtest(archive, days(site, (end - start).days, start), site.policy(policy)).run()
    summary, last = record.summary(), record.columns["battery.energy_kwh"][-1]
    return {"score": summary["score"], "cost": summary["cost"], "last_kwh": last, "cpu_s": process_time() - started}


def _rules(site: Site, start: date, end: date) -> tuple[float, float]:
    """The scores with no battery, and with one that stays full and shaves above the lowest peak that it could have
    held in the last 30 days, or above the period's peak so far."""
    archive, steps, hours = Archive.load(site), days(site, (end - start).days, start), site.calendar.hours
    store, grid, per_day = (
        site.devices["battery"].model_dump(),
        site.devices["grid"].model_dump(),
        site.calendar.per_day,
    )
    loads = np.nan_to_num(archive.actual("load", steps.start - 30 * per_day, len(steps) + 30 * per_day))
    prices = archive.actual("price", steps.start, len(steps)) + grid["import_fee"]["add"]

    def shave(load: np.ndarray, threshold: Any, level: Any) -> tuple[np.ndarray, Any]:
        """For one threshold or many: the imports by interval, and the last level."""
        imports = []
        for kw in load:
            room, stock = (
                (store["capacity_kwh"] - level) / store["charge_efficiency"],
                level * store["discharge_efficiency"],
            )
            power = np.clip(
                threshold - kw,
                -np.minimum(store["discharge_kw"], stock / hours),
                np.minimum(store["charge_kw"], room / hours),
            )
            level = level + hours * np.where(
                power > 0, power * store["charge_efficiency"], power / store["discharge_efficiency"]
            )
            imports.append(kw + power)
        return np.array(imports), level

    def score(imports: np.ndarray, level: float) -> float:
        wear = store["wear_cost"] * np.abs(imports - loads[-len(steps) :]).sum()
        kept = store["leftover_value"] * (level - store["initial_kwh"])
        return float(hours * (prices @ imports + wear) + grid["peak_charge"] * imports.max() - kept)

    level, peak, imports = store["initial_kwh"], 0.0, []
    for first in range(30 * per_day, len(loads), per_day):
        past = loads[first - 30 * per_day : first]
        tried = np.linspace(0, past.max() or loads[first], 400)
        is_held = shave(past, tried, np.full(len(tried), store["capacity_kwh"]))[0].max(axis=0) <= tried + 1e-6
        for at in range(first, min(first + per_day, len(loads))):
            (imported,), level = shave(loads[at : at + 1], max(tried[is_held.argmax()], peak), level)
            peak = max(peak, imported)
            imports.append(imported)
    return score(loads[-len(steps) :], store["initial_kwh"]), score(np.array(imports), float(level))


def _savings(pool: Pool, title: str, periods: dict[str, tuple[date, date]], **grid: Any) -> str:
    cases = [(name, _site(name, **grid), label, *span) for name in BUSINESSES for label, span in periods.items()]
    policies = ("hindsight", "slopes", "mpc")
    runs = pool.run(partial(_run, site, policy, start, end) for _, site, _, start, end in cases for policy in policies)
    savings = []
    for _, site, _, start, end in cases:
        idle, threshold = _rules(site, start, end)
        savings.append([*(idle - next(runs)["score"] for _ in policies), idle - threshold])
    rows = [
        [name, label, *(f"{each:,.0f}" for each in own)]
        for (name, _, label, *_), own in zip(cases, savings, strict=True)
    ]
    totals = np.sum(savings, axis=0)
    rows.append(["share", "", *(f"{100 * each / totals[0]:.0f} %" for each in totals)])
    return markdown(title, ["site", "period", *policies, "threshold"], rows)


def months(pool: Pool) -> Iterator[str]:
    periods = {date(2024, m, 1).strftime("%B"): (date(2024, m, 1), date(2024, m + 1, 1)) for m in MONTHS}
    yield _savings(pool, "Savings against no battery, in EUR", periods)


def years(pool: Pool) -> Iterator[str]:
    yield _savings(pool, "With 150 EUR a kW and year", {"2024": (date(2024, 1, 1), date(2025, 1, 1))}, **YEARLY)


def new_york(pool: Pool) -> Iterator[str]:
    zones = ("nyc", "west")
    runs = pool.run(
        partial(_run, _site(f"nyiso-{zone}"), "slopes", date(2019, 1, 1), date(2020, 1, 1)) for zone in zones
    )
    yield markdown(
        "New York, 2019", ["zone", "USD"], [[z, f"{-r['cost']:,.0f}"] for z, r in zip(zones, runs, strict=True)]
    )


def solar_home(pool: Pool) -> Iterator[str]:
    periods = [(date(2011, 11, 29), date(2011, 12, 29)), (date(2012, 1, 1), date(2012, 6, 29))]
    cases = [(policy, *span) for span in periods for policy in ("hindsight", "slopes", "mpc")]
    runs = pool.run(partial(_run, _site("solar-home"), *case) for case in cases)
    rows = [
        [f"{start} to {end}", policy, f"{found['cost'] / (end - start).days:.4f}", f"{found['last_kwh']:.2f}"]
        for (policy, start, end), found in zip(cases, runs, strict=True)
    ]
    yield markdown("The solar home", ["period", "policy", "EUR a day", "final kWh"], rows)


def month_against_mpc() -> list[Figure]:
    """The whole closed loop, with the plant and every training."""
    if SITE_FILE.stem != "campus":
        return []
    ours, mpc = (
        _run(_site("metalworks"), name, date(2024, 3, 1), date(2024, 4, 1))["cpu_s"] for name in ("slopes", "mpc")
    )
    return [Figure.ratio("metalworks, a month's CPU time: default / mpc", ours, mpc, "s", at_most=0.2)]
