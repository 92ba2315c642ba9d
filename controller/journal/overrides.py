"""Operators' overrides in the journal: those that stand, and a log of every change."""

import json
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from twin.base.calendar import stamp
from twin.site.overrides import Override


class SavedOverrides(NamedTuple):
    """What a restart goes on from."""

    standing: Mapping[str, Override] = MappingProxyType({})
    marks: Sequence[str] = ()
    """A digest of each of the latest messages that were obeyed, oldest first."""
    followed: str = ""
    """In a shadow daemon, a digest of the last list that it took over."""


class Change(NamedTuple):
    event: Literal["set", "cancelled", "ended", "dropped"]
    name: str
    source: str
    override: Override


def encode_overrides(overrides: Mapping[str, Override]) -> list[dict[str, Any]]:
    return [override.encode(name) for name, override in overrides.items()]


def decode_overrides(listed: Iterable[Mapping[str, Any]]) -> dict[str, Override]:
    overrides = {}
    for each in map(dict, listed):
        name = each.pop("id")
        if each.get("from") == stamp(0):  # it holds at once, and no time was known
            del each["from"]
        overrides[name] = Override.model_validate(each)
    return overrides


def write_saved(db: sqlite3.Connection, saved: SavedOverrides) -> None:
    body = saved._asdict() | {"standing": encode_overrides(saved.standing)}
    db.execute("REPLACE INTO overrides VALUES (1, ?)", (json.dumps(body),))


def read_saved(db: sqlite3.Connection) -> SavedOverrides:
    for (text,) in db.execute("SELECT body FROM overrides").fetchall():
        body = json.loads(text)
        return SavedOverrides(decode_overrides(body["standing"]), body["marks"], body["followed"])
    return SavedOverrides()


def write_changes(db: sqlite3.Connection, changes: Iterable[Change], time: int) -> None:
    rows = [(time, event, source, json.dumps(override.encode(name))) for event, name, source, override in changes]
    db.executemany("INSERT INTO override_log VALUES (NULL, ?, ?, ?, ?)", rows)
