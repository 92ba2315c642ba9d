"""Works out a series' keys from its download. It reports what it infers, and asks for what it cannot."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dispatchd.workflows.read import where_from
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.calendar import format_duration, stamp
from twin.base.errors import InputError, quoted, suggest
from twin.base.tomlfile import table_from_options
from twin.base.units import Quantity, money_in, parse_unit, unit_in, unit_named
from twin.series.reading.counters import looks_like_counter
from twin.series.reading.hints import AsAssignments, Hints
from twin.series.reading.reading import Reading
from twin.series.reading.series import read_series
from twin.series.reading.words import Vocabulary
from twin.series.samples import on_whole_minutes, track_of
from twin.series.spec import Series
from twin.series.track import Track

_KEYS = "column unit scale counter timezone time_column stamps date_order decimal missing sheet where max_gap"
_WORDS = {
    "prices": Vocabulary("rrp lmp rate", "price preis prijs prix precio prezzo pris cena hinta spot"),
    "load": Vocabulary("load last", "consum demand usage import verbrauch bezug verbruik afname conso forbru"),
    "pv": Vocabulary("pv", "solar photovolta yield produc genera erzeug"),
}
_FORECAST = Vocabulary("fc", "forecast prognos voorspel prévision")
_PRICES = {"{}/MWh": (15, 400), "ct/kWh": (2, 60), "{}/kWh": (0.015, 0.6)}
"""The typical prices that each unit can mean, in euros or the like."""


@dataclass(frozen=True)
class Download:
    """One series of a first site: its values, and how its files were understood."""

    keys: dict[str, Any]
    """The keys of its table in the site file, except `file`."""
    track: Track
    step: int
    zone: str | None
    summary: str
    notes: list[str]


def settings_from(settings: Sequence[str], roles: Collection[str]) -> dict[str, dict[str, Any]]:
    """`load.unit=kWh` and the like, by series."""
    keys: dict[str, dict[str, Any]] = {role: {} for role in roles}
    for setting in settings:
        name, equals, text = setting.partition("=")
        role, _, key = name.partition(".")
        if not equals or role not in roles or key not in _KEYS.split():
            hint = (
                suggest(name, [f"{role}.{key}" for role in roles for key in _KEYS.split()])
                if equals
                else "Add its value."
            )
            raise InputError(argument("set"), f"{quoted(setting)} is not a setting such as load.unit=kWh", hint)
        value: Any = text
        if key == "where":
            value = keys[role].get(key, {}) | where_from([text], f"{argument('set')} {name}")
        elif key == "counter":
            value = {"true": True, "false": False}.get(text.lower(), text)
        elif key == "unit":
            value = unit_named(text) or text
        elif key in ("scale", "missing"):
            with suppress(ValueError):
                value = float(text)
        keys[role][key] = value
    return keys


def read_download(role: str, paths: Sequence[Path], timezone: str | None, given: dict[str, Any]) -> Download:
    style, keys = AsAssignments(f"{role}."), ({"timezone": timezone} if timezone else {}) | given

    def table() -> Series:
        return table_from_options(Series, {"file": "", "column": "", "unit": "kWh"} | keys, style.name)

    hints = table().hints(style)
    columns = [keys["column"]] if "column" in keys else []
    notes: list[str] = []

    def narrow(names: list[str]) -> list[str]:
        if len(names) > 1:
            notes[:] = [f"it is the likeliest of {len(names)} columns of numbers ({style.name('column')}=NAME)"]
        return _likely_columns(role, names)

    reading = read_series(paths, columns, hints, narrow)
    reading = on_whole_minutes(reading, hints, ZoneInfo(timezone) if timezone else UTC)
    ((name, column),) = reading.columns.items()
    values = column.values[~np.isnan(column.values)]
    if len(values) < 2:
        raise InputError(reading.place, f"column {quoted(name)} has too few values", "Name one that has more.")
    if "unit" not in keys:
        keys["unit"] = _unit(role, name, reading, values, hints, notes)
    measure = table().measure
    if measure.quantity is not (wanted := Quantity.PRICE if role == "prices" else Quantity.POWER):
        problem = f"column {quoted(name)} is in {keys['unit']}, and {argument(role)} needs a {wanted}"
        raise InputError(reading.place, problem, f"Check the order of the files, or give {style.name('column')}=NAME.")
    if "counter" not in keys and measure.is_energy and looks_like_counter(values):
        keys["counter"] = True
    if "scale" not in keys and role != "prices" and values.max() <= 0 and values.any():
        keys["scale"] = -1.0
        notes.append(f"no value is above zero, so the sign is turned ({style.name('scale')}=1 keeps it)")
    keys = {"column": name, "unit": keys["unit"]} | keys | ({"known": "ahead"} if role == "prices" else {})
    track, origin = track_of(reading, name, table())
    span = f"{stamp(track.starts[0])} to {stamp(track.ends[-1])}"
    summary = f"column {quoted(name)} in {keys['unit']}, every {format_duration(origin.step)} from {span}"
    notes = [*origin.notes, *notes, *(f"warning: {doubt}" for doubt in origin.doubts)]
    return Download(keys, track, origin.step, reading.zone, summary, notes)


def _likely_columns(role: str, names: list[str]) -> list[str]:
    """Each test narrows the choice, if any column passes it."""
    wanted = Quantity.PRICE if role == "prices" else Quantity.POWER
    for test in (
        lambda name: (unit := unit_in(name)) is not None and parse_unit(unit).quantity is wanted,
        lambda name: not _FORECAST(name),
        _WORDS[role],
    ):
        names = list(filter(test, names)) or names
    return names


def _unit(role: str, name: str, reading: Reading, values: Floats, hints: Hints, notes: list[str]) -> str:
    stated = reading.columns[name].unit
    if stated and unit_named(stated):
        return stated
    typical = float(np.median(np.abs(values)))
    if role == "prices":
        money = money_in(f"{stated or ''} {name}")
        choices = [unit.format(money or "EUR") for unit, (low, high) in _PRICES.items() if low <= typical <= high]
        # A column that is said to be in euros is not in cents.
        choices = [unit for unit in choices if not (money and unit == "ct/kWh")]
        if len(choices) == 1 and money in (None, "EUR", "GBP", "USD", "CHF", "$"):
            other = hints.spell("unit", "UNIT")
            notes.append(f"the file states no full unit: prices near {typical:.3g} are taken as {choices[0]} ({other})")
            return choices[0]
        choices = choices or [f"{money or 'EUR'}/MWh"]
    else:
        choices = ["kWh", "Wh"] if looks_like_counter(values) else ["kW", "kWh", "W"]
    options = " or ".join(hints.spell("unit", unit) for unit in choices)
    raise InputError(
        reading.place, f"column {quoted(name)} states no unit, and is near {typical:.6g}", f"Give it, as {options}."
    )
