"""A home whose load moves every minute: the fast loop against a battery's own self-consumption mode."""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.figures import days
from benchmarks.runs import markdown
from dispatchd.workflows.comparison import Backtest
from simulators.backtest.pool import Pool
from twin.base.calendar import DAY
from twin.series.track import Track
from twin.site.archive import Archive
from twin.sitefile import site_from_tables

SITE_FILE = Path(__file__).parents[2] / "shared/cases/moving-load.toml"
FLAT, SPOT = "flat tariff", "German prices"
VAT, FEES = 1.19, 0.20
LEFTOVER = 0.08
"""What a kWh in the battery at the end counts for, in EUR: the flat tariff's export price."""


def home(tariff: str) -> tuple[Archive, range]:
    """Three days. For 2024's prices the home is moved back 52 weeks, and exports at the bare day-ahead price."""
    tables = tomllib.loads(SITE_FILE.read_text())
    tables["policies"] = {"loop": {"type": "slopes", "correct_every": "1s"}}
    if tariff == FLAT:
        site = site_from_tables(tables, SITE_FILE)
        return Archive.load(site), days(site, 3, date(2025, 6, 2))
    source = {"file": "../data/de-2024-15min.csv", "column": "day_ahead_price_eur_per_mwh"}
    tables["series"]["spot"] = source | {"unit": "EUR/MWh", "known": "ahead"}
    tables["devices"]["grid"] |= {"price": {"series": "spot", "times": VAT, "add": FEES}, "export_price": "spot"}
    archive = Archive.load(site := site_from_tables(tables, SITE_FILE))
    moved = {
        name: Track(track.starts - 364 * DAY, track.ends - 364 * DAY, track.values)
        for name, track in archive.actuals.items()
        if name != "spot"
    }
    return replace(archive, actuals=archive.actuals | moved), days(site, 3, date(2024, 6, 3))


def self_consumption(archive: Archive, steps: range, battery_kw: float = 5) -> tuple[float, float]:
    """The cost and final level, with none of the plant's code: the battery takes any surplus and covers any lack."""
    start, minutes = archive.calendar.start(steps.start), 15 * len(steps)
    series = {name: track.over(start, 60, minutes) for name, track in archive.actuals.items()}
    level, meter = 5.0, []
    for lack in series["load"] - series["sun"]:
        power = np.clip(lack, -min(battery_kw, 60 * (10 - level) / 0.95), min(battery_kw, 60 * level * 0.95))
        level -= (power / 0.95 if power > 0 else power * 0.95) / 60
        meter.append(lack - power)
    buy, sell = (VAT * series["spot"] + FEES, series["spot"]) if "spot" in series else (0.32, 0.08)
    return float(np.sum(buy * np.maximum(meter, 0) + sell * np.minimum(meter, 0)) / 60), float(level)


def controlled(archive: Archive, steps: range, policy: str) -> tuple[float, float]:
    """The same under a policy, in steps of a minute."""
    record = Backtest(archive, steps, archive.site.policy(policy), tick=60).run()
    return record.summary()["cost"], record.columns["battery.energy_kwh"][-1]


def score(cost: float, level: float) -> float:
    return cost - LEFTOVER * (level - 5)


def table(_: Pool) -> Iterator[str]:
    for tariff in (FLAT, SPOT):
        archive, steps = home(tariff)
        runs = {
            "no battery": self_consumption(archive, steps, battery_kw=0),
            "self-consumption": self_consumption(archive, steps),
            "`slopes`, no fast loop": controlled(archive, steps, "slopes"),
            "`slopes`, fast loop": controlled(archive, steps, "loop"),
        }
        idle = score(*runs["no battery"])
        rows = [[name, *(f"{each:.3f}" for each in (*run, idle - score(*run)))] for name, run in runs.items()]
        yield markdown(f"moving load, {tariff}", ["control", "cost, EUR", "final level, kWh", "saving, EUR"], rows)
