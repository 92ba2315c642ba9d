"""`explain`: one decision of a journal, in words."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from math import isnan

from controller.forecasting.history import Layer
from controller.journal.explanation import Changes, Explanation, Threshold
from controller.journal.playback import Moment
from controller.learning.closed_form.reserve import Reserve
from dispatchd.cli.display import console, print_table
from dispatchd.workflows.explain import as_data, explain_decision, overrides_at
from dispatchd.workflows.journals import Source
from twin.base.calendar import stamp
from twin.base.keys import Key, Role
from twin.base.units import Quantity
from twin.lp.duals import Duals
from twin.messaging.messages import Mode
from twin.site.model import Site
from twin.site.overrides import Override

CHANGES_SHOWN = 3
_UNITS = {"degC": "°C", "1": ""}
"""The units of keys that are shown in another way."""


def run_explain(source: Source, at: str, settings: Sequence[str], as_json: bool) -> None:
    moment, found = explain_decision(source, at, settings)
    if as_json:
        listed = [each.encode(name) for name, each in overrides_at(moment).items()]
        print(json.dumps(as_data(found) | ({"overrides": listed} if listed else {}), indent=2))
    else:
        _tell(moment, found, bool(settings))


def _tell(moment: Moment, found: Explanation, is_supposed: bool) -> None:
    site, decision = moment.controller.site, found.decision
    setpoints, seen = decision.setpoints, decision.observation
    local = datetime.fromtimestamp(setpoints.time, site.calendar.zone)
    print(f"{site.name}, {local:%a %Y-%m-%d %H:%M %Z} ({stamp(setpoints.time)})")
    _section(
        f"{moment.start.policy} decided in mode '{setpoints.mode}'{', and only watched' * moment.start.shadow}.",
        [_sentence(site, note) for note in setpoints.notes],
    )
    if overrides := overrides_at(moment):
        known = [_override(name, each, setpoints.time) for name, each in overrides.items()]
        _section("Overrides that it knew of", known)
    if found.changes:
        _section("With what you set," if is_supposed else "Unlike in the journal,", [f"{_moves(found.changes, None)}."])
    elif is_supposed:
        print("What you set changes no setpoint.\n")

    rows = [[name, _in_own_unit(site, name, value), _origin(moment, name)] for name, value in found.seen.items()]
    for key, level in seen.levels.items():
        if site.states[key].measured:
            rows.append([key, _amount(key, level), "measured" if key in seen.readings else "estimated"])
    print_table(["it saw", "", ""], rows)
    rows = [[key, _amount(key, value), _meaning(site, Key(key), value)] for key, value in setpoints.values.items()]
    for key in (Key.of(name, "power_kw") for name in site.main_grids):
        if key in decision.expected:
            rows.append([key, _amount(key, decision.expected[key]), "expected at the meter"])
    print_table(["it decided", "", ""], rows)

    for heading, lines in _reasons(moment, found):
        if lines:
            _section(heading, lines)
        else:
            print(heading)


def as_lines(moment: Moment, found: Explanation) -> list[str]:
    """The same as whole sentences, for the live page."""
    site, setpoints = moment.controller.site, found.decision.setpoints
    ordered = {k: v for k, v in setpoints.values.items() if v or Key(k).role is not Role.SHEDDING}
    decided = (f"{k} {_amount(k, v)} ({_meaning(site, Key(k), v)})".removesuffix(" ()") for k, v in ordered.items())
    seen = (f"{name} {_in_own_unit(site, name, value)} ({_origin(moment, name)})" for name, value in found.seen.items())
    lines = [_sentence(site, note) for note in setpoints.notes]
    lines += [
        f"It {verb}: {text}." for verb, text in (("decided", ", ".join(decided)), ("saw", ", ".join(seen))) if text
    ]
    for heading, own in _reasons(moment, found):
        lines += [heading] * heading.endswith(".") + [line for line in own if line != "None."]
    return lines


def _reasons(moment: Moment, found: Explanation) -> Iterator[tuple[str, Sequence[str]]]:
    """Headings with their lines, and sentences that stand alone."""
    site, setpoints = moment.controller.site, found.decision.setpoints
    if setpoints.mode == Mode.FALLBACK:
        yield "These are the site's safe setpoints, so no price or limit lies behind them.", ()
        return
    if not moment.is_whole:
        yield "Its slopes have been trimmed from the journal. Raise 'journal_mb' to keep more.", ()
        return
    if situation := setpoints.situation:
        words = f"The rule was in state '{situation.state}', with a surplus of {situation.surplus_kw:,.1f} kW."
        yield words, ["It ranks its goals, and puts no price on stored energy."]
    elif found.duals:
        yield "What energy was worth", list(_worths(site, found, found.duals))
    if found.reserve:
        yield "What is held back for the peak", list(_reserve(site, found.reserve))
    if found.duals:
        yield "Limits that bound", list(_limits(site, found.duals, not situation)) or ["None."]
    if moment.controller.policy.suppresses_moves:
        lines = [_threshold(site, threshold) for threshold in found.thresholds]
        yield "What price would have changed it", lines or ["No price follows a series that is known in time."]
    else:
        yield f"{moment.start.policy} follows a plan that it made earlier, so no price now would have changed it.", ()


def _override(name: str, override: Override, time: float) -> str:
    since = f" from {stamp(override.start)}" if override.start > time else ""
    note = f' Its note: "{override.note}"' if override.note else ""
    return f"{name}, set by {override.source}, keeps {override.words}{since} until {stamp(override.until)}.{note}"


def _sentence(site: Site, note: str) -> str:
    """A name from the site file keeps its case, even at the start."""
    first_word = note.partition(" ")[0]
    return f"{note}." if first_word in site.series or first_word in site.fields else f"{note[:1].upper()}{note[1:]}."


def _section(heading: str, lines: Sequence[str]) -> None:
    print(heading)
    for line in lines:
        print(textwrap.fill(line, min(console().width, 120), initial_indent="- ", subsequent_indent="  "))
    print()


def _origin(moment: Moment, name: str) -> str:
    site = moment.controller.site
    if name in site.planned:
        return "planned"
    seen, history = moment.entry.decision.observation, moment.controller.history
    step = site.calendar.step_at(seen.time)
    if name in site.price_scale.series and name not in moment.controller.forecaster.prices.highest(step, seen.series):
        return "unknown: none was received"
    if name in seen.inferred:
        has_sensor = name in seen.series and site.series[name].known != "after"
        return "measured, and corrected by the meter" if has_sensor else "worked out from the measured powers"
    if site.series[name].known == "after":
        return "forecast, since it is known only afterwards"
    is_measured = name in seen.series
    if not is_measured and isnan(history.read(Layer.FORECAST, step, step + 1)[history.rows[name], 0]):
        return "missing, and estimated"
    return "published" if site.series[name].known == "ahead" else "measured" if is_measured else "forecast"


def _meaning(site: Site, key: Key, value: float) -> str:
    if site.controls[key].ceiling:
        return "an upper limit"
    if key.role is Role.POWER and key.part in site.stores:
        return "rest" if abs(value) < 1e-3 else "discharge" if value > 0 else "charge"
    return ""


def _worths(site: Site, found: Explanation, duals: Duals) -> Iterator[str]:
    for place, price in duals.prices.items():
        yield f"One more kWh of {place} would have cost {_price(site, price)}."
    for key in map(Key, duals.worth):
        name, worth = key.part, duals.worth[key]
        is_timer = site.parts[name].has_commitments and key.unit == "1"
        if is_timer or (not site.states[key].measured and abs(worth) < 5e-5):
            continue
        end = _amount(key, found.decision.expected[key])
        store = site.stores.get(name)
        if store is None or key.role is not Role.STORED_ENERGY:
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


def _reserve(site: Site, reserve: Reserve) -> Iterator[str]:
    yield (
        f"The peak at {reserve.grid} is {reserve.peak_kw:,.0f} kW so far, and is likely to end the billing period at "
        f"about {reserve.likely_peak_kw:,.0f} kW."
    )
    if reserve.held_kwh <= site.states[Key.of(reserve.store, "energy_kwh")].lower:
        yield f"{reserve.store} holds nothing back, since no higher peak threatens before it could charge again."
    else:
        yield (
            f"{reserve.store} holds back up to {reserve.held_kwh:,.0f} kWh against a higher one. That energy is worth "
            f"{_price(site, reserve.worth)} a kWh, and would be worth {_price(site, reserve.worth_without_peak)} "
            "with no peak to defend."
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
    digits = 6 if series.measure.quantity is Quantity.PRICE or abs(own) < 0.1 else 3
    return f"{round(own, digits) + 0.0:,.7g} {series.unit}".removesuffix(" 1")


def _price(site: Site, amount: float) -> str:
    return f"{round(amount, 4) + 0.0:,.4f} {site.currency}"


def _unit(key: str) -> str:
    unit = Key(key).unit
    return _UNITS.get(unit, unit)


def _number(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}".rstrip("0").rstrip(".")


def _amount(key: str, value: float) -> str:
    return f"{_number(value)} {_unit(key)}".strip()
