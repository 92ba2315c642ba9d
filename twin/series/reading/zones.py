"""From what a clock showed to instants, through both clock changes. Instants here are microseconds."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from twin.base.arrays import Ints
from twin.base.calendar import DAY, HOUR

SECOND = 1_000_000
NO_OFFSET = 10**6
_EPOCH = datetime(1970, 1, 1)
_NAMES_BY_HOURS = {
    -8: "PST",
    -7: "PDT MST",
    -6: "MDT CST",
    -5: "CDT EST",
    -4: "EDT",
    0: "Z UTC GMT WET",
    1: "CET MEZ BST WEST",
    2: "CEST MESZ EET",
    3: "EEST",
    8: "AWST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])([0-9]{1,2})(?::?([0-9]{2}))?(?: [A-Z]{3,5}|\[[\w/]+\])?")
_PAIRS = {"ce(s)?t/ce(s)?t|mez/mesz": "Europe/Brussels", "eet/eest": "Europe/Helsinki", "wet/west": "Europe/Lisbon"}


def abbreviations(zone: str | None) -> dict[str, int]:
    """Offsets by name. The user's zone has the last word, since CST is not the same in Chicago and Shanghai."""
    names = {name: hours * HOUR for hours, each in _NAMES_BY_HOURS.items() for name in each.split()}
    for moment in (datetime(2024, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7) if zone):
        names[str(moment.tzname())] = int((moment.utcoffset() or timedelta()).total_seconds())
    return names


def offset_of(text: str, names: Mapping[str, int]) -> int | None:
    """Seconds east of UTC, for `Z`, `+01:00`, `GMT+2` or `(CEST)`."""
    text = text.strip(" ()").upper()
    if found := _OFFSET.fullmatch(text):
        seconds = int(found[2]) * HOUR + int(found[3] or 0) * 60
        return None if seconds > 14 * HOUR or seconds % 900 else seconds if found[1] == "+" else -seconds
    return names.get(text)


def zone_in(text: str) -> tzinfo | None:
    """The zone that a column's name states. A lone `CET` states none: it is written for summer time as well."""
    for pair, key in _PAIRS.items():
        if re.search(pair, text, re.IGNORECASE):
            return ZoneInfo(key)
    for key in re.findall(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+", text[:200]):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(key)
    found = re.search(r"(?:utc|gmt)(?![a-z/])( ?[-+][0-9:]+)?", text, re.IGNORECASE)
    if found and not re.search("bst|local", text, re.IGNORECASE):
        offset = offset_of(found[1], {}) if found[1] else 0
        return None if offset is None else fixed(offset)
    return None


def fixed(seconds: int) -> tzinfo:
    return timezone(timedelta(seconds=seconds))


def wall_text(wall: int) -> str:
    return f"{_EPOCH + timedelta(microseconds=int(wall)):%Y-%m-%d %H:%M}"


def offsets_at(wall: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The offsets before and after any clock change at each time. The first is more in an hour that comes twice, and
    less in one that is skipped."""

    def ask(seconds: Ints, fold: int) -> Ints:
        moments = ((_EPOCH + timedelta(seconds=each)).replace(fold=fold) for each in seconds.tolist())
        return np.array([(zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments], np.int64)

    days = wall // (DAY * SECOND)
    first = days.min()
    days -= first
    used = np.flatnonzero(np.bincount(days))
    morning, night = np.zeros((2, used[-1] + 1), np.int64)
    morning[used], night[used] = ask((used + first) * DAY, 0), ask((used + first + 1) * DAY - 1, 1)
    before, after = morning[days], night[days]
    changing = np.flatnonzero(before != after)
    minutes, which = np.unique(wall[changing] // (60 * SECOND), return_inverse=True)
    before[changing], after[changing] = ask(60 * minutes, 0)[which], ask(60 * minutes, 1)[which]
    return before, after


def second_passes(wall: Ints, twice: Ints) -> Ints:
    """Of the rows in an hour that comes `twice`, those of its second pass. Only the order of the rows can tell."""
    steps = np.diff(wall)
    if np.sum(steps < 0) > np.sum(steps > 0):
        twice = twice[::-1]
    days = wall[twice] // (DAY * SECOND)
    order = np.argsort(days, kind="stable")
    second = []
    for rows in np.split(twice[order], np.flatnonzero(np.diff(days[order])) + 1):
        back = np.flatnonzero(np.diff(wall[rows]) < 0)
        if len(back) == 1:
            second.append(rows[back[0] + 1 :])
        else:  # hourly, or sorted by the clock: a time's first row is its first pass
            second.append(np.delete(rows, np.unique(wall[rows], return_index=True)[1]))
    return np.concatenate(second)
