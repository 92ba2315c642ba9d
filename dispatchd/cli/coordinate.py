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
from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Offer, Quote
from controller.coordination.operator import Agreement, Operator, feeders_of
from controller.coordination.power_side import PowerSide, Settings
from controller.coordination.remote import Channel, follow, lead
from controller.coordination.splitting import Tables, site_files
from controller.coordination.whole import coordinate_whole
from controller.daemon import systemd
from dispatchd.cli.backtest import TYPICAL_DAY
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.periods import parse_day
from dispatchd.cli.train import _latest_day
from simulators.report.results import FORMAT, write_columns
from twin.base.arrays import Floats
from twin.base.calendar import stamp
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable, read_text, replacing
from twin.base.tomlfile import LIMIT_MB
from twin.devices.grid import Grid
from twin.messaging.broker import Broker
from twin.site.archive import Archive
from twin.site.model import Site
from twin.sitefile import load_site, parse_site

FAILURE = "failure.json"


@dataclass(frozen=True)
class Remote:
    broker: Broker
    leads: bool
    timeout: int
    publishes: bool


def split_site(site_file: Path, out: Path) -> None:
    site, tables = _read(site_file)
    check_writable(out)
    files = {out / f"{name}.toml": text for name, text in site_files(site, tables, out).items()}
    for path in filter(Path.exists, files):
        raise InputError(path, "this file exists", "Remove it, or choose another folder.")
    for path, text in files.items():
        with replacing(path) as file:
            file.write(text)
        print(path)
    print("The first is the power operator's: run it with --lead.")


def coordinate_site(site_file: Path, day: str | None, settings: Settings, out: Path | None) -> None:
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
    _keep(out, summary, agreements)
    _print(summary, agreements, out)


def coordinate_operator(site_file: Path, day: str | None, settings: Settings, out: Path | None, how: Remote) -> None:
    """One operator, whose partners are other processes."""
    systemd.start_logging(verbose=False)
    site = load_site(site_file)
    partners = {str(grid.operator) for grid in feeders_of(site).values()}
    if not partners:
        hint = "Write each operator's own file with --split, or give a grid the key 'operator'."
        raise InputError(site_file, "it has no feeder to another operator", hint)
    if len(partners) > 1 and not how.leads:
        raise InputError(site_file, "only the power operator has feeders to several others", "Add --lead.")
    if how.publishes and day is None:
        raise InputError("--publish", "a position is for a real day", "Add --day.")
    operator = Operator(*_day_of(site, day, out))
    asyncio.run(_lead(operator, settings, out, how) if how.leads else _follow(operator, partners, out, how))


async def _lead(operator: Operator, settings: Settings, out: Path | None, how: Remote) -> None:
    side, summary = PowerSide(operator, settings, time.time_ns() // 10**6), _head(operator.site, operator.day.steps)
    channel = Channel(how.broker, operator.site.name, side.partners, Offer)

    def keep() -> None:
        assert side.agreement is not None
        summary.update(side.report() | _money([side.agreement]))
        _keep(out, summary, [side.agreement])

    async with channel.open(how.timeout):
        unconfirmed = await lead(side, channel, how.timeout, keep)
        if side.agreement is None:
            _fail(out, summary | side.report(), side.problem)
        if unconfirmed:
            summary["unconfirmed"] = unconfirmed
            keep()
        if how.publishes:
            await channel.publish(side.agreement, how.timeout)
    _print(summary, [side.agreement], out)


async def _follow(operator: Operator, partners: set[str], out: Path | None, how: Remote) -> None:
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

    def keep() -> None:
        assert side.agreement is not None
        summary.update(report() | _money([side.agreement]))
        _keep(out, summary, [side.agreement])

    async with channel.open(how.timeout):
        problem = await follow(side, channel, how.timeout, keep)
        if side.agreement is None:
            _fail(out, summary | report(), problem)
        if how.publishes:
            await channel.publish(side.agreement, how.timeout)
    _print(summary, [side.agreement], out)


def _read(site_file: Path) -> tuple[Site, Tables]:
    text = read_text(site_file, LIMIT_MB)
    site = parse_site(text, site_file)
    for name, device in site.devices.items():
        if isinstance(device, Grid) and device.operator and name.startswith("feeder-") and device.position:
            problem = "this is one operator's own file, with a feeder to another"
            raise InputError(f"{site_file}, devices.{name}", problem, "Add --broker, or give the whole site's file.")
    return site, tomllib.loads(text)


def _day_of(site: Site, day: str | None, out: Path | None) -> tuple[Archive, range]:
    calendar = site.calendar
    first = calendar.midnight(TYPICAL_DAY if day is None else parse_day("--day", day))
    if out is not None:
        check_writable(out)
    archive = Archive.load(site)
    if day is None and archive.actuals.keys() & set(site.series_in_use):
        first = _latest_day(archive)
    return archive, range(first, calendar.day_start(first, days_on=1))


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
        for each in agreements
    }
    first = agreements[0]  # the power operator is at every feeder
    return {
        "cost": sum(each.dispatch.cost for each in agreements),
        "score": sum(each.dispatch.score for each in agreements),
        "operators": operators,
        "prices": dict(zip(first.operator.feeders, first.prices.tolist(), strict=True)),
    }


def _keep(out: Path | None, summary: Mapping[str, Any], agreements: Sequence[Agreement]) -> None:
    """No earlier file is replaced until every new one is whole."""
    if out is None:
        return
    dispatch: dict[str, Floats] = {"cost": np.sum([each.dispatch.values["cost"] for each in agreements], axis=0)}
    for each in agreements:  # a feeder has one name at both ends, and is given as the first operator's meter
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
        sentences.append("Linear costs and stores need --method augmented")
    if out is not None:
        with replacing(out / FAILURE) as file:
            print(json.dumps({**summary, "problem": problem}, indent=2), file=file)
    kept = out is not None and (out / "summary.json").exists()
    sentences.append(f"The last agreed dispatch, in {out}, is kept" if kept else "No dispatch is given out")
    raise RunError(". ".join(sentences) + ".")


def _print(summary: Mapping[str, Any], agreements: Sequence[Agreement], out: Path | None) -> None:
    currency, rounds = summary["currency"], summary["iterations"]
    print(f"{summary['site']}, {summary['day']}: agreed in {rounds} round{'s' * (rounds != 1)}, ", end="")
    print(f"to within {summary['residuals']['power_kw']:.2g} kW\n")
    rows = [
        [name, *(f"{round(each[key], 2) + 0.0:,.2f}" for key in ("cost", "paid_at_feeders"))]
        for name, each in summary["operators"].items()
    ]
    if "central_cost" in summary:
        rows += [
            ["together", f"{summary['cost']:,.2f}", ""],
            ["central optimum", f"{summary['central_cost']:,.2f}", ""],
        ]
    print_table(["operator", f"own cost, {currency}", "paid at feeders"], rows, numeric=True)
    if "central_cost" in summary and len(agreements) == 1:
        print("This site has no heat side, so one operator runs all of it.")
    if summary.get("central_gap", 0) > 0.005:
        print(f"The central search ran out of time, so its optimum may be {summary['central_gap']:,.2f} lower.")
    for name in summary.get("unconfirmed", ()):
        print(f"{name} made its offer, but has not confirmed the agreement. Check that it holds the position.")
    if out is not None:
        print(f"The dispatch is in {out}")
