"""Lets power and heat operators settle a day's dispatch by exchanging prices, in one process or over a broker."""

import asyncio
import json
import time
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from controller.coordination.day import Day
from controller.coordination.double_lambda import power_side
from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Offer, Quote
from controller.coordination.operator import Agreement, Operator, feeders_of
from controller.coordination.power_side import Settings
from controller.coordination.remote import Channel, follow, lead
from controller.coordination.splitting import Tables, site_files
from controller.coordination.whole import coordinate_whole
from dispatchd.workflows import periods
from dispatchd.workflows.callbacks import Progress, no_progress
from simulators.report.results import FORMAT, write_columns
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.calendar import stamp
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable, read_text, replacing
from twin.base.tomlfile import LIMIT_MB
from twin.messaging.broker import Broker
from twin.site.archive import Archive
from twin.site.model import Site
from twin.sitefile import load_site, parse_site

FAILURE = "failure.json"


@dataclass(frozen=True)
class Remote:
    """How one operator meets the others."""

    broker: Broker
    leads: bool
    timeout: int
    publishes: bool


@dataclass(frozen=True)
class Coordinated:
    """An agreed day."""

    summary: Mapping[str, Any]
    """As in `summary.json`."""
    agreements: Sequence[Agreement]
    """One for each operator that ran in this process."""


def split_site(site_file: Path, out: Path) -> list[Path]:
    """Writes each operator's own site file, the power operator's first."""
    site, tables = _read(site_file)
    check_writable(out)
    files = {
        out / f"{name}.toml": text
        for name, text in site_files(site, tables, out, Archive.load(site).price_scale()).items()
    }
    for path in filter(Path.exists, files):
        raise InputError(path, "this file exists", "Remove it, or choose another folder.")
    for path, text in files.items():
        with replacing(path) as file:
            file.write(text)
    return list(files)


def coordinate_site(
    site_file: Path, day: periods.Day | None, settings: Settings, out: Path | None, progress: Progress = no_progress
) -> Coordinated:
    """All operators in this process, and the central optimum beside them."""
    site, tables = _read(site_file)
    archive, steps = _day_of(site, day, out)
    with progress("coordinating", None):
        whole = Day(archive, steps)
        power, agreements = coordinate_whole(site, tables, steps, settings)
        summary = _head(site, steps) | power.report()
        if power.status != "agreed":
            _fail(out, summary, power.problem)
        central = whole.optimum()
    summary |= _money(agreements) | {"central_cost": central.cost, "central_score": central.score}
    summary |= {"central_gap": whole.program.gap}
    _write(out, summary, agreements)
    return Coordinated(summary, agreements)


def coordinate_operator(
    site_file: Path, day: periods.Day | None, settings: Settings, out: Path | None, how: Remote
) -> Coordinated:
    """One operator, whose partners are other processes."""
    site = load_site(site_file)
    partners = {str(grid.operator) for grid in feeders_of(site).values()}
    if not partners:
        hint = f"Write each operator's own file with {argument('split')}, or give a grid the key 'operator'."
        raise InputError(site_file, "it has no feeder to another operator", hint)
    if len(partners) > 1 and not how.leads:
        raise InputError(site_file, "only the power operator has feeders to several others", f"Add {argument('lead')}.")
    if how.publishes and day is None:
        raise InputError(argument("publish"), "a position is for a real day", f"Add {argument('day')}.")
    operator = Operator(*_day_of(site, day, out))
    return asyncio.run(_lead(operator, settings, out, how) if how.leads else _follow(operator, partners, out, how))


async def _lead(operator: Operator, settings: Settings, out: Path | None, how: Remote) -> Coordinated:
    side, summary = power_side(operator, settings, time.time_ns() // 10**6), _head(operator.site, operator.day.steps)
    channel = Channel(how.broker, operator.site.name, side.partners, Offer)

    def save() -> None:
        assert side.agreement is not None
        summary.update(side.report() | _money([side.agreement]))
        _write(out, summary, [side.agreement])

    async with channel.open(how.timeout):
        unconfirmed = await lead(side, channel, how.timeout, save)
        if side.agreement is None:
            _fail(out, summary | side.report(), side.problem)
        if unconfirmed:
            summary["unconfirmed"] = unconfirmed
            save()
        if how.publishes:
            await channel.publish(side.agreement, how.timeout)
    return Coordinated(summary, [side.agreement])


async def _follow(operator: Operator, partners: set[str], out: Path | None, how: Remote) -> Coordinated:
    side, summary = HeatSide(operator), _head(operator.site, operator.day.steps)
    channel = Channel(how.broker, operator.site.name, partners, Quote)

    def report() -> dict[str, Any]:
        if (last := side.last) is None:
            return {"iterations": 0, "residuals": None}
        return {
            "iterations": last.round,
            "tolerance_kw": last.tolerance_kw,
            "residuals": {"power_kw": last.residual_kw},
        }

    def save() -> None:
        assert side.agreement is not None
        summary.update(report() | _money([side.agreement]))
        _write(out, summary, [side.agreement])

    async with channel.open(how.timeout):
        problem = await follow(side, channel, how.timeout, save)
        if side.agreement is None:
            _fail(out, summary | report(), problem)
        if how.publishes:
            await channel.publish(side.agreement, how.timeout)
    return Coordinated(summary, [side.agreement])


def _read(site_file: Path) -> tuple[Site, Tables]:
    text = read_text(site_file, LIMIT_MB)
    site = parse_site(text, site_file)
    for name, meter in site.meters.items():
        if site.devices[name].operator and name.startswith("feeder-") and meter.position:
            problem = "this is one operator's own file, with a feeder to another"
            hint = f"Add {argument('broker')}, or give the whole site's file."
            raise InputError(f"{site_file}, devices.{name}", problem, hint)
    return site, tomllib.loads(text)


def _day_of(site: Site, day: periods.Day | None, out: Path | None) -> tuple[Archive, range]:
    first = site.calendar.midnight(periods.TYPICAL_DAY if day is None else periods.parse_day("day", day))
    if out is not None:
        check_writable(out)
    archive = Archive.load(site)
    if day is None and archive.actuals.keys() & set(site.series_in_use):
        first = periods.day_or_latest(archive, None)
    steps = periods.day_from(site, first)
    return archive.with_feeds(steps), steps


def _head(site: Site, steps: range) -> dict[str, Any]:
    day = str(site.calendar.day_of(steps.start))
    return {"format": FORMAT, "site": site.name, "currency": site.currency, "day": day, "intervals": len(steps)}


def _money(agreements: Sequence[Agreement]) -> dict[str, Any]:
    operators = {
        each.operator.site.name: {
            "cost": each.dispatch.cost,
            "paid_at_feeders": float((each.imports * each.prices).sum()) * each.operator.site.calendar.hours,
            "imbalance_kw": each.imbalance_kw,
        }
        | (
            {"marginal_prices": {at: row.tolist() for at, row in each.marginal_prices.items()}}
            if each.marginal_prices
            else {}
        )
        for each in agreements
    }
    first = agreements[0]  # the power operator is at every feeder
    return {
        "cost": sum(each.dispatch.cost for each in agreements),
        "score": sum(each.dispatch.score for each in agreements),
        "operators": operators,
        "prices": dict(zip(first.operator.feeders, first.prices.tolist(), strict=True)),
    }


def _write(out: Path | None, summary: Mapping[str, Any], agreements: Sequence[Agreement]) -> None:
    """No earlier file is replaced until every new one is whole."""
    if out is None:
        return
    dispatch: dict[str, Floats] = {"cost": np.sum([each.dispatch.values["cost"] for each in agreements], axis=0)}
    for each in agreements:  # a feeder has the same name at both ends: keep the first operator's values
        dispatch |= {key: values for key, values in each.dispatch.values.items() if key not in dispatch}
    tables = {f"{each.operator.site.name}-position.csv": each.forecast().values for each in agreements}
    day = agreements[0].operator.day
    times = [stamp(day.site.calendar.start(step)) for step in day.steps]
    with ExitStack() as drafts:
        print(json.dumps(summary, indent=2), file=drafts.enter_context(replacing(out / "summary.json")), flush=True)
        for name, table in (tables | {"dispatch.csv": dispatch}).items():
            file = drafts.enter_context(replacing(out / name))
            write_columns(file, {"time": times} | {key: (row.round(9) + 0.0).tolist() for key, row in table.items()})
            file.flush()
    (out / FAILURE).unlink(missing_ok=True)


def _fail(out: Path | None, summary: Mapping[str, Any], problem: str) -> NoReturn:
    sentences = [problem]
    if residuals := summary["residuals"]:
        gap = f", and prices {residuals['price']:.3g} {summary['currency']}/kWh" if "price" in residuals else ""
        apart = f"boundary power is {residuals['power_kw']:.4g} kW apart (tolerance {summary['tolerance_kw']:.3g})"
        sentences.append(f"Residuals: {apart}{gap}")
    if summary.get("method") == "double-lambda" and summary["iterations"]:
        sentences.append(f"{argument('method')} augmented sees the whole day, and may do better")
    if out is not None:
        with replacing(out / FAILURE) as file:
            print(json.dumps({**summary, "problem": problem}, indent=2), file=file)
    kept = out is not None and (out / "summary.json").exists()
    sentences.append(f"The last agreed dispatch, in {out}, is kept" if kept else "No dispatch is given out")
    raise RunError(". ".join(sentences) + ".")
