"""Writes a site to start from: a bundled one, or one with a battery around a user's own downloads."""

import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from math import ceil, floor, log10
from pathlib import Path
from typing import Any

import numpy as np

from dispatchd.workflows.downloads import Download, read_download, settings_from
from twin.base.arguments import argument
from twin.base.calendar import HOUR, format_duration, stamp
from twin.base.errors import InputError
from twin.base.files import check_writable, replacing
from twin.base.schema import LARGEST
from twin.base.tomlfile import table_from_options
from twin.base.units import parse_unit
from twin.cases import case_folder
from twin.series.spec import Series
from twin.sitefile import parse_site

_MOST_DAYS = 14
_CURRENCIES = {"p": "GBP", "c": "USD", "$": "USD", "öre": "SEK", "øre": "DKK"}
_SITE = """\
format = 1
name = "{name}"
timezone = "{timezone}"
interval = "{interval}"
currency = "{currency}"
{series}
[devices.grid]
type = "grid"
carrier = "electricity"
import_kw = {grid_kw:g}  # room for the load's peak and the battery: put your connection's limit here
export_kw = {grid_kw:g}
price = "prices"
import_fee = 0.0  # network fees and taxes on each kWh that you import

[devices.load]
type = "load"
carrier = "electricity"
power = "load"
{pv}
[devices.battery]  # the battery to try
type = "storage"
carrier = "electricity"
capacity_kwh = {battery_kwh:g}
initial_kwh = 0
charge_kw = {battery_kw:g}
discharge_kw = {battery_kw:g}
charge_efficiency = 0.95
discharge_efficiency = 0.95
wear_cost = 0.0  # for each kWh in or out
"""
_PV = """
[devices.pv]
type = "renewable"
carrier = "electricity"
power = "pv"
"""
_LOOPED_POLICIES = ("slopes", "mpc")
_LOOP = 'correct_every = "1s"  # the fast loop: it follows the meter inside the interval\n'


@dataclass(frozen=True)
class FirstSite:
    """A site file that was written around a user's downloads."""

    path: Path
    downloads: Mapping[str, Download]
    assumptions: list[str]
    """The interval, zone, currency and battery that it was given, in words."""
    start: date
    end: date
    """Days that every series covers, for a first backtest."""


def write_case(case: str, folder: Path) -> list[Path]:
    """Copies a bundled site, turns its fast loop on, and overwrites nothing."""
    copies = {path: folder / path.name for path in sorted(case_folder(case).iterdir()) if path.is_file()}
    check_writable(folder)
    for copy in filter(Path.exists, copies.values()):
        raise InputError(copy, "this file already exists", "Choose another folder, or move it.")
    for source, copy in copies.items():
        with replacing(copy) as file:
            text = source.read_text(encoding="utf-8")
            file.write(_with_fast_loop(text) if source.name == "site.toml" else text)
    return list(copies.values())


def _with_fast_loop(text: str) -> str:
    for name in _LOOPED_POLICIES:
        table = f'[policies.{name}]\ntype = "{name}"\n'
        text = text.replace(table, table + _LOOP) if table in text else f"{text}\n{table}{_LOOP}"
    return text


def write_first_site(
    folder: Path,
    files: Mapping[str, Sequence[Path]],
    timezone: str | None,
    battery: tuple[float | None, float | None],
    settings: Sequence[str],
) -> FirstSite:
    """`files` are by series: `prices`, `load` and perhaps `pv`. Nothing is written unless the site will run."""
    for role in (role for role in ("prices", "load") if role not in files):
        hint = f"Give both {argument('prices')} FILE and {argument('load')} FILE."
        raise InputError(argument(role), "this option is missing", hint)
    if timezone is not None:
        table_from_options(Series, {"unit": "1", "file": "", "column": "", "timezone": timezone})
    check_writable(folder)
    copies = _copies(folder, [path for paths in files.values() for path in paths])
    keys = settings_from(settings, files)
    downloads = {role: read_download(role, paths, timezone, keys[role]) for role, paths in files.items()}
    names = {role: [copies[path].name for path in paths] for role, paths in files.items()}
    text, summary = _site_text(folder, downloads, names, timezone, battery)
    site = parse_site(text, folder / "site.toml")
    first, end = _common_days(downloads, site.calendar.zone)

    folder.mkdir(parents=True, exist_ok=True)
    for source, copy in copies.items():
        if not copy.exists():
            shutil.copyfile(source, copy)
    with replacing(site.path) as file:
        file.write(text)
    return FirstSite(site.path, downloads, summary, first, end)


def _copies(folder: Path, sources: Sequence[Path]) -> dict[Path, Path]:
    """Where each download will be copied to. One that is already in the folder stays in place."""
    copies: dict[Path, Path] = {}
    for source in dict.fromkeys(sources):
        copy = folder / re.sub(r"[*\\\x00-\x1f\ud800-\udfff]", "_", source.name)
        copies[source] = copy.with_name(f"{len(copies) + 1}-{copy.name}") if copy in copies.values() else copy
    new = [copy for source, copy in copies.items() if source.resolve() != copy.resolve()]
    for path in (folder / "site.toml", *new):
        if os.path.lexists(path):
            raise InputError(path, "this file already exists", "Choose another folder, or move it.")
    return copies


def _site_text(
    folder: Path,
    downloads: Mapping[str, Download],
    names: Mapping[str, list[str]],
    timezone: str | None,
    battery: tuple[float | None, float | None],
) -> tuple[str, list[str]]:
    zone = timezone or next((each.zone for each in downloads.values() if each.zone), "UTC")
    finest = min(each.step for each in downloads.values())
    interval = next((each for each in (HOUR, HOUR // 2) if finest >= each), HOUR // 4)
    unit = downloads["prices"].keys["unit"]
    currency = parse_unit(unit).currency or _CURRENCIES.get(unit.partition("/")[0], "EUR")
    load = downloads["load"].track
    mean = float(np.average(np.abs(load.values), weights=load.ends - load.starts))
    kwh, kw = battery
    sizes = {argument("battery_kwh"): kwh, argument("battery_kw"): kw}
    for option, size in sizes.items():
        if size is not None and not 0 < size <= LARGEST:
            raise InputError(option, f"{size:g} is not a size", f"Give a number above 0, up to {LARGEST:g}.")
    kw = kw or (kwh / 2 if kwh else _rounded_up(max(mean, 1)))
    kwh = kwh or 2 * kw
    peak = max(float(np.abs(each.track.values).max()) for role, each in downloads.items() if role != "prices")
    series = ""
    for role, download in downloads.items():
        table = {"file": names[role] if len(names[role]) > 1 else names[role][0]} | download.keys
        series += f"\n[series.{role}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
    text = _SITE.format(
        name=re.sub(r"[^A-Za-z0-9_-]+", "-", folder.resolve().name).strip("-")[:64] or "site",
        timezone=zone,
        interval=format_duration(interval),
        currency=currency,
        series=series,
        grid_kw=_rounded_up(1.2 * peak + kw),
        pv=_PV * ("pv" in downloads),
        battery_kwh=kwh,
        battery_kw=kw,
    )
    zone_source = "" if timezone else f" ({argument('timezone')})"
    return _with_fast_loop(text), [
        f"site: every {format_duration(interval)} in {zone}{zone_source}, in {currency}",
        f"battery: {kwh:g} kWh and {kw:g} kW ({', '.join(sizes)}), beside a mean load of {mean:.4g} kW",
    ]


def _rounded_up(value: float) -> float:
    """Rounds up to two significant digits."""
    size = 10.0 ** (floor(log10(value)) - 1)
    return ceil(value / size - 1e-9) * size


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _common_days(downloads: Mapping[str, Download], zone: tzinfo) -> tuple[date, date]:
    """The last days, two weeks at most, of the longest run of whole days that every series covers."""
    runs = [(0, 2**62)]
    for download in downloads.values():
        own = download.track.runs()
        runs = [(max(a, c), min(b, d)) for a, b in runs for c, d in own if max(a, c) < min(b, d)]
    start, stop = max(runs, key=lambda run: run[1] - run[0], default=(HOUR * 48, HOUR * 48))
    first, end = (
        datetime.fromtimestamp(start - 1, zone).date() + timedelta(1),
        datetime.fromtimestamp(stop, zone).date(),
    )
    if first >= end:
        spans = (
            f"{role} from {stamp(d.track.starts[0])} to {stamp(d.track.ends[-1])}" for role, d in downloads.items()
        )
        problem = f"the files share no whole day without a long gap: {', and '.join(spans)}"
        hint = f"Download the same weeks of each, or bridge gaps: {argument('set')} load.max_gap=12h."
        raise InputError(argument("load"), problem, hint)
    # Spare days at both ends: the load is forecast from earlier days, and the last day needs the next one's prices.
    end -= timedelta((end - first).days > 7)
    return max(first + timedelta(min((end - first).days // 4, 7)), end - timedelta(_MOST_DAYS)), end
