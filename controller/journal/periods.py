"""Which site file held when."""

import tomllib
from dataclasses import dataclass, replace
from typing import Any

from controller.journal.reader import Reader
from controller.journal.tables import Start
from twin.site.model import Site

_ONLY_FOR_THE_DAEMON = ("signals", "outputs", "service")


@dataclass(frozen=True)
class SitePeriod:
    """Intervals in a row under one site file. An interval belongs to the file of its first decision."""

    start: Start
    site: Site
    ids: range
    steps: range


def site_periods(journal: Reader, ids: range) -> list[SitePeriod]:
    """Oldest first, and without gaps. They reach back only as far as the site kept its intervals and its currency."""
    latest = journal.site(journal.start(journal.entry(ids[-1]).start_id))
    calendar, firsts = latest.calendar, list[tuple[int, int, Start]]()
    for start_id, own in journal.by_start(ids):
        site = journal.site(start := journal.start(start_id))
        if (site.interval, site.timezone, site.currency) != (latest.interval, latest.timezone, latest.currency):
            firsts.clear()
            continue
        if firsts:
            begun = calendar.step_at(journal.entry(own.start - 1).time)
            own = journal.between(calendar.start(begun + 1), float("inf"), own)
        if own and not (firsts and _essence(start) == _essence(firsts[-1][2])):
            firsts.append((own.start, calendar.step_at(journal.entry(own.start).time), start))
    ends = [first[:2] for first in firsts[1:]] + [(ids.stop, calendar.step_at(journal.entry(ids[-1]).time) + 1)]
    return [
        SitePeriod(start, journal.site(start), range(first_id, end_id), range(first_step, end_step))
        for (first_id, first_step, start), (end_id, end_step) in zip(firsts, ends, strict=True)
    ]


def _essence(start: Start) -> tuple[Start, dict[str, Any]]:
    """A restart, or an edit of comments or topics, begins no new period."""
    tables = {key: table for key, table in tomllib.loads(start.site_text).items() if key not in _ONLY_FOR_THE_DAEMON}
    return replace(start, site_text="", states={}), tables
