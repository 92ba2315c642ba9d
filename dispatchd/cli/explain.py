"""`explain`: one decision of a journal, in words."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime, time, timedelta
from typing import Any

from controller.journal.explanation import Changes, Explanation, Threshold, explain
from controller.journal.playback import Moment, moments
from controller.journal.reader import Entry, Reader, open_journal
from dispatchd.cli.display import console, print_table
from dispatchd.cli.replay import Source
from twin.base.calendar import FIRST_YEAR, LAST_YEAR, stamp
from twin.base.errors import InputError, quoted, suggest
from twin.base.schema import LARGEST
from twin.devices.storage import Storage
from twin.lp.duals import Duals
from twin.messaging.messages import Mode
from twin.site.model import Site

FORMAT = 1
CHANGES_SHOWN = 3
_UNITS = {"kwh": "kWh", "kw": "kW", "kvar": "kvar", "c": "°C"}


def explain_decision(source: Source, at: str, settings: Sequence[str], as_json: bool) -> None:
    with open_journal(source.path, source.run, source.site_folder) as journal:
        entry = _entry_at(journal, at)
        moment = next(moments(journal, range(entry.id, entry.id + 1)))
        supposed = dict(_setting(moment, text) for text in settings)
        found = explain(moment, supposed)
    if as_json:
        print(json.dumps(_as_data(found), indent=2))
    else:
        _tell(moment, found, bool(supposed))


def _entry_at(journal: Reader, text: str) -> Entry:
    """A time of day alone is the last such time in the journal."""
    last = journal.entry(journal.ids[-1])
    zone, until = journal.site(journal.start(last.start_id)).calendar.zone, last.decision.setpoints.valid_until
    try:
        if clock := re.fullmatch(r"([0-9]{1,2}):([0-9]{2})", text.strip()):
            asked = datetime.combine(datetime.fromtimestamp(until, zone), time(int(clock[1]), int(clock[2])), zone)
            asked = (asked - timedelta(days=asked.timestamp() >= until)).replace(tzinfo=None)
        else:
            asked = datetime.fromisoformat(text.strip())
        if not FIRST_YEAR <= asked.year <= LAST_YEAR:
            raise ValueError
    except ValueError:
        raise InputError("--at", f"{quoted(text)} is not a time", "Write 17:00, or 2024-03-11T17:00.") from None
    if asked.tzinfo is None:
        asked = asked.replace(tzinfo=zone)
        if asked.utcoffset() != (later := asked.replace(fold=1)).utcoffset():
            hint = f"Add the offset: {asked.isoformat(timespec='minutes')} or {later.isoformat(timespec='minutes')}."
            raise InputError("--at", f"the clocks changed at {quoted(text)}", hint)
    if (entry := journal.in_force_at(asked.timestamp())) is None:
        raise InputError("--at", f"no decision was in force at {stamp(asked.timestamp())}", journal.coverage())
    return entry


def _setting(moment: Moment, text: str) -> tuple[str, float]:
    site, (name, _, number) = moment.controller.site, text.partition("=")
    known = [*(each for each in site.series_in_use if site.series[each].known != "after"), *site.states]
    if name not in known:
        raise InputError("--set", f"{quoted(name)} is nothing that a decision sees", suggest(name, known))
    if not moment.controller.policy.suppresses_moves:
        raise InputError("--set", f"{moment.start.policy} follows a plan, whatever it sees", "Try 'dispatchd replay'.")
    try:
        value = float(number)
        if not abs(value) <= LARGEST:
            raise ValueError
    except ValueError:
        hint = f"Write {name}=VALUE, within ±{LARGEST:g}."
        raise InputError("--set", f"{quoted(number)} is not a usable number", hint) from None
    return name, site.series[name].measure.to_standard(value, site.calendar.hours) if name in site.series else value


def _as_data(found: Explanation) -> dict[str, Any]:
    setpoints = found.decision.setpoints
    return {
        "format": FORMAT,
        "time": stamp(setpoints.time),
        "mode": setpoints.mode,
        "notes": setpoints.notes,
        "seen": {**found.seen, **found.decision.observation.levels},
        "setpoints": setpoints.values,
        "expected": found.decision.expected,
        **(asdict(found.duals) if found.duals else {}),
        "thresholds": [asdict(threshold) for threshold in found.thresholds],
        "changes": found.changes,
    }


def _tell(moment: Moment, found: Explanation, is_supposed: bool) -> None:
    site, decision = moment.controller.site, found.decision
    setpoints, seen = decision.setpoints, decision.observation
    local = datetime.fromtimestamp(setpoints.time, site.calendar.zone)
    print(f"{site.name}, {local:%a %Y-%m-%d %H:%M %Z} ({stamp(setpoints.time)})")
    _section(
        f"{moment.start.policy} decided in mode '{setpoints.mode}'{', and only watched' * moment.start.shadow}.",
        [
            f"{note[0].upper()}{note[1:]}." if note.startswith(("the ", "no ")) else f"{note}."
            for note in setpoints.notes
        ],
    )
    if found.changes:
        _section("With what you set," if is_supposed else "Unlike in the journal,", [f"{_moves(found.changes, None)}."])
    elif is_supposed:
        print("What you set changes no setpoint.\n")

    rows = [[name, _in_own_unit(site, name, value), _origin(moment, name)] for name, value in found.seen.items()]
    for key, level in seen.levels.items():
        if site.states[key].measured:
            rows.append([key, _amount(key, level), "measured" if key in seen.readings else "estimated"])
    print_table(["it saw", "", ""], rows)
    rows = [[key, _amount(key, value), _meaning(site, key, value)] for key, value in setpoints.values.items()]
    for key in (f"{name}.power_kw" for name in site.main_grids):
        if key in decision.expected:
            rows.append([key, _amount(key, decision.expected[key]), "expected at the meter"])
    print_table(["it decided", "", ""], rows)

    if setpoints.mode == Mode.FALLBACK:
        print("These are the site's safe setpoints, so no price or limit lies behind them.")
        return
    if not moment.is_whole:
        print("Its slopes have been trimmed from the journal. Raise 'journal_mb' to keep more.")
        return
    if situation := setpoints.situation:
        words = f"The rule was in state '{situation.state}', with a surplus of {situation.surplus_kw:,.1f} kW."
        _section(words, ["It ranks its goals, and puts no price on stored energy."])
    elif found.duals:
        _section("What energy was worth", list(_worths(site, found, found.duals)))
    if found.duals:
        _section("Limits that bound", list(_limits(site, found.duals, not situation)) or ["None."])
    if moment.controller.policy.suppresses_moves:
        lines = [_threshold(site, threshold) for threshold in found.thresholds]
        _section("What price would have changed it", lines or ["No price follows a series that is known in time."])
    else:
        print(f"{moment.start.policy} follows a plan that it made earlier, so no price now would have changed it.")


def _section(heading: str, lines: Sequence[str]) -> None:
    print(heading)
    for line in lines:
        print(textwrap.fill(line, min(console().width, 120), initial_indent="- ", subsequent_indent="  "))
    print()


def _origin(moment: Moment, name: str) -> str:
    site = moment.controller.site
    if name in site.planned:
        return "planned"
    if site.series[name].known == "after":
        return "forecast, since it is known only afterwards"
    is_measured = name in moment.entry.decision.observation.series
    return "published" if site.series[name].known == "ahead" else "measured" if is_measured else "forecast"


def _meaning(site: Site, key: str, value: float) -> str:
    name, _, field = key.partition(".")
    if site.controls[key].ceiling:
        return "an upper limit"
    if field == "power_kw" and isinstance(site.parts[name], Storage):
        return "rest" if abs(value) < 1e-3 else "discharge" if value > 0 else "charge"
    return ""


def _worths(site: Site, found: Explanation, duals: Duals) -> Iterator[str]:
    for place, price in duals.prices.items():
        yield f"One more kWh of {place} would have cost {_price(site, price)}."
    for key, worth in duals.worth.items():
        name, _, field = key.partition(".")
        if not site.states[key].measured and abs(worth) < 5e-5:
            continue
        end = _amount(key, found.decision.expected[key])
        store = site.parts[name]
        if not isinstance(store, Storage) or field != "energy_kwh":
            unit = _unit(key) or "unit"
            yield f"{key} ends at {end}. One {unit} more would be worth {_price(site, worth)} later."
            continue
        buys = worth * store.charge_efficiency - store.wear_cost
        sells = worth / store.discharge_efficiency + store.wear_cost
        yield (
            f"{name} ends at {end}, where a stored kWh is worth {_price(site, worth)} later. After losses and wear, "
            f"charging pays while {store.carrier} costs under {_price(site, buys)}, and discharging while it costs "
            f"over {_price(site, sells)}."
        )


def _limits(site: Site, duals: Duals, is_priced: bool) -> Iterator[str]:
    for limit in sorted(duals.limits, key=lambda limit: -limit.saving):
        gain = f" One {limit.unit} more room would have saved {_price(site, limit.saving)}."
        yield f"{limit.owner} {limit.words}.{gain if limit.saving >= 5e-5 and is_priced else ''}"


def _threshold(site: Site, threshold: Threshold) -> str:
    name, price = threshold.series, _in_own_unit(site, threshold.series, threshold.price)
    if not threshold.changes:
        return f"No {'rise' if threshold.rises else 'fall'} in {name} changes it, as far as {price}."
    return f"With {name} at {price} or {'more' if threshold.rises else 'less'}, {_moves(threshold.changes)}."


def _moves(changes: Changes, most: int | None = CHANGES_SHOWN) -> str:
    largest = sorted(changes.items(), key=lambda item: -abs(item[1][1] - item[1][0]))[:most]
    moves = [f"{key} goes from {_number(before)} to {_amount(key, after)}" for key, (before, after) in largest]
    return ", ".join(moves + [f"and {len(changes) - len(moves)} more change"] * (len(moves) < len(changes)))


def _in_own_unit(site: Site, name: str, value: float) -> str:
    series = site.series[name]
    own = series.measure.from_standard(value, site.calendar.hours)
    return f"{round(own, 6) + 0.0:,.7g} {series.unit}"


def _price(site: Site, amount: float) -> str:
    return f"{round(amount, 4) + 0.0:,.4f} {site.currency}"


def _unit(key: str) -> str:
    return _UNITS.get(key.rpartition("_")[2], "")


def _number(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}".rstrip("0").rstrip(".")


def _amount(key: str, value: float) -> str:
    return f"{_number(value)} {_unit(key)}".strip()
