"""Finds one decision in a journal, and works out what lay behind it."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, time, timedelta
from typing import Any

from controller.journal.explanation import Explanation, explain
from controller.journal.playback import Moment, moment_of
from controller.journal.reader import Entry, Reader
from dispatchd.workflows.journals import Source
from twin.base.arguments import argument
from twin.base.calendar import FIRST_YEAR, LAST_YEAR, stamp
from twin.base.errors import InputError, quoted, suggest
from twin.base.schema import LARGEST
from twin.site.overrides import Override

FORMAT = 1


def explain_decision(source: Source, at: str, settings: Sequence[str] = ()) -> tuple[Moment, Explanation]:
    """`at` is a local time, as 17:00, 17:00:23 or 2024-03-11T17:00. A setting, `NAME=VALUE`, replaces what was seen."""
    with source.open() as journal:
        entry = _entry_at(journal, at)
        moment = moment_of(journal, entry)
        return moment, explain(moment, dict(_setting(moment, text) for text in settings))


def overrides_at(moment: Moment) -> dict[str, Override]:
    """Those in force or to come, since one that is to come may already be filling a store."""
    return {name: each for name, each in moment.controller.site.overrides.items() if moment.entry.time < each.until}


def _entry_at(journal: Reader, text: str) -> Entry:
    """A time of day alone is the last such time in the journal."""
    last = journal.entry(journal.ids[-1])
    zone, until = journal.site(journal.start(last.start_id)).calendar.zone, last.decision.setpoints.valid_until
    try:
        if clock := re.fullmatch(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?", text.strip()):
            asked = datetime.combine(
                datetime.fromtimestamp(until, zone), time(int(clock[1]), int(clock[2]), int(clock[3] or 0)), zone
            )
            asked = (asked - timedelta(days=asked.timestamp() >= until)).replace(tzinfo=None)
        else:
            asked = datetime.fromisoformat(text.strip())
        if not FIRST_YEAR <= asked.year <= LAST_YEAR:
            raise ValueError
    except ValueError:
        raise InputError(argument("at"), f"{quoted(text)} is not a time", "Write 17:00, or 2024-03-11T17:00.") from None
    if asked.tzinfo is None:
        asked = asked.replace(tzinfo=zone)
        if asked.utcoffset() != (later := asked.replace(fold=1)).utcoffset():
            hint = f"Add the offset: {asked.isoformat(timespec='minutes')} or {later.isoformat(timespec='minutes')}."
            raise InputError(argument("at"), f"the clocks changed at {quoted(text)}", hint)
    if (entry := journal.in_force_at(asked.timestamp())) is None:
        raise InputError(argument("at"), f"no decision was in force at {stamp(asked.timestamp())}", journal.coverage())
    return entry


def _setting(moment: Moment, text: str) -> tuple[str, float]:
    site, (name, _, number) = moment.controller.site, text.partition("=")
    known = [*(each for each in site.series_in_use if site.series[each].known != "after"), *site.states]
    if name not in known:
        raise InputError(argument("set"), f"{quoted(name)} is nothing that a decision sees", suggest(name, known))
    if not moment.controller.policy.suppresses_moves:
        raise InputError(
            argument("set"), f"{moment.start.policy} follows a plan, whatever it sees", "Try 'dispatchd replay'."
        )
    try:
        value = float(number)
        if not abs(value) <= LARGEST:
            raise ValueError
    except ValueError:
        hint = f"Write {name}=VALUE, within ±{LARGEST:g}."
        raise InputError(argument("set"), f"{quoted(number)} is not a usable number", hint) from None
    return name, site.series[name].measure.to_standard(value, site.calendar.hours) if name in site.series else value


def as_data(found: Explanation) -> dict[str, Any]:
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
        **({"reserve": asdict(found.reserve)} if found.reserve else {}),
    }
