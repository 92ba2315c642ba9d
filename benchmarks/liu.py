"""Curtailed wind: the four-state rule beside its rivals, and the two objectives."""

import csv
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.figures import SITE_FILE, days
from benchmarks.runs import FORTNIGHTS, markdown, run
from dispatchd.workflows.periods import TYPICAL_DAY
from simulators.backtest.pool import Pool
from simulators.backtest.record import Record
from twin.cases import case_folder
from twin.site.model import Site
from twin.sitefile import site_from_tables

Tables = dict[str, Any]

CITY = case_folder("city") / "site.toml"
GERMANY = SITE_FILE.parents[1] / "data/de-2024-15min.csv"
WINDS = {"`city`": 1, "variant: twice the wind": 2}
SAMPLED_DAYS = 5


def city(case: str = "city", wind_scale: float = 1, networks: bool = True, stores: bool = True) -> Tables:
    tables = tomllib.loads((case_folder(case) / "site.toml").read_text())
    tables["series"]["wind"]["scale"] = wind_scale
    if not networks:
        del tables["networks"]
        for device in tables["devices"].values():
            device.pop("node", None)
    if not stores:
        tables["devices"] = {n: d for n, d in tables["devices"].items() if d["type"] not in ("storage", "converter")}
    return tables


def site_of(tables: Tables, path: Path = CITY) -> Site:
    return site_from_tables(tables, path)


def _built_in(*names: str) -> dict[str, dict[str, str]]:
    return {name: {"type": name} for name in names}


def _wind(record: Record) -> list[str]:
    """Taken and curtailed, in MWh a run."""
    to_mwh = record.site.calendar.hours / 1000 / len(record.ends)
    return [f"{abs(sum(record.columns[f'wind.{field}'])) * to_mwh:,.1f}" for field in ("power_kw", "curtailed_kw")]


def _side_by_side(title: str, records: Mapping[str, Record]) -> str:
    best, rows = records["hindsight"].summary()["score"], []
    for name, record in records.items():
        summary = record.summary()
        states = " / ".join(map(str, summary.get("situations", {}).values()))
        excess = f"{100 * (summary['score'] / best - 1):.2f} %"
        faults = summary["violations"] + summary["modes"].get("fallback", 0)
        rows.append([f"`{name}`", f"{summary['score']:,.0f}", excess, *_wind(record), faults, states])
    headers = ["policy", "score", "excess", "taken", "curtailed", "faults", "release / boiler / tank / battery"]
    return markdown(f"{title}: the bound is within {records['hindsight'].summary()['gap']:,.0f}", headers, rows)


def sampled(pool: Pool) -> Iterator[str]:
    for title, scale in WINDS.items():
        site, policies = site_of(city(wind_scale=scale)), _built_in("situation", "slopes", "hindsight")
        yield _side_by_side(title, run(pool, site, days(site, 1, TYPICAL_DAY), policies, SAMPLED_DAYS))


def fortnight(pool: Pool) -> Iterator[str]:
    """Germany's onshore wind of 2024, scaled to the city's mean, in its windiest two weeks."""
    with GERMANY.open() as file:
        wind = np.array([float(row["wind_onshore_actual_mw"] or "nan") for row in csv.DictReader(file)])
    daily = np.nanmean(wind.reshape(366, -1), axis=1)
    first = date(2024, 1, 1) + timedelta(int(np.convolve(daily, np.ones(14), "valid").argmax()))
    tables: Tables = city(networks=False) | {"timezone": "Europe/Berlin"}
    scale = float(np.mean(tables["series"]["wind"]["profile"]) / daily.mean())
    columns = {"column": "wind_onshore_actual_mw", "forecast": "wind_onshore_forecast_mw"}
    tables["series"]["wind"] = {"unit": "MW", "file": str(GERMANY), "scale": scale} | columns
    site = site_of(tables)
    records = run(pool, site, days(site, 14, first), _built_in("situation", "slopes", "hindsight"))
    yield _side_by_side(f"Real wind, 14 days from {first}", records)


def trade_off(pool: Pool) -> Iterator[str]:
    """On the campus in July, where negative prices make curtailment pay."""
    first, rows = FORTNIGHTS[1], []
    tables, reference = tomllib.loads(SITE_FILE.read_text()), {"reference_day": first, "reference_days": 14}
    for weight in (0, 0.25, 0.5, 0.75, 1):
        site = site_of(tables | {"objective": reference | {"curtailment_weight": weight}}, SITE_FILE)
        cells = []
        for record in run(pool, site, days(site, 14, first), _built_in("hindsight", "slopes")).values():
            summary = record.summary()
            judged = summary["objective"]
            cells += [f"{summary['score']:,.0f}", f"{summary['curtailed_kwh']:,.0f}", f"{judged['satisfaction']:.3f}"]
        rows.append([weight, f"{judged['curtailment_price']:.4f}", *cells])
    headers = [head for p in ("hindsight", "slopes") for head in (f"`{p}`: score", "curtailed kWh", "satisfaction")]
    title = f"Spans of {judged['cost_span']:,.2f} {site.currency} and {judged['curtailment_span_kwh']:,.0f} kWh a day"
    yield markdown(title, ["weight", "price per kWh", *headers], rows)
