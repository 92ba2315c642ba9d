"""The journal's format, in SQLite."""

import json
import sqlite3
import zlib
from collections.abc import Iterable
from contextlib import closing
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any

from controller.core.decision import Decision, Observation
from controller.notes import Code, Note
from twin.base.errors import InputError
from twin.messaging.messages import Rejected, Setpoints

FORMAT = 2
"""Format 1 had no checkpoint, and its notes had no codes. Its entries are read as they are."""
APPLICATION_ID = 0x44535044
FILE_NAME = "journal.sqlite"
UNREADABLE = (ValueError, TypeError, KeyError, IndexError, zlib.error, Rejected)
"""What a damaged entry raises."""
LARGEST_ENTRY = 2**29

_CHECKPOINT = "CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), start_id INTEGER, states TEXT NOT NULL)"
_SCHEMA = f"""
BEGIN;
CREATE TABLE site (name TEXT NOT NULL);
CREATE TABLE starts (id INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT NOT NULL, history BLOB NOT NULL);
CREATE TABLE slopes (id INTEGER PRIMARY KEY AUTOINCREMENT, body BLOB NOT NULL);
CREATE TABLE forecasts (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, series TEXT NOT NULL, body BLOB NOT NULL);
CREATE TABLE plans (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, after_id INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE decisions (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, start_id INTEGER NOT NULL, slopes_id INTEGER,
    observation TEXT NOT NULL, setpoints TEXT NOT NULL, expected TEXT NOT NULL, learnt BLOB NOT NULL
);
{_CHECKPOINT};
CREATE INDEX decisions_by_time ON decisions (time);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
"""
BULK = {
    "decisions": "length(observation || setpoints || expected) + length(learnt)",
    "starts": "length(body) + length(history)",
    "slopes": "length(body)",
    "forecasts": "length(body)",
    "plans": "length(body)",
}
"""The size of a row in each table that grows."""


@dataclass(frozen=True)
class Start:
    """How a controller was set up. Each start of the daemon, and each reload, makes a new one."""

    site_file: str
    site_text: str
    policy: str
    planner: str | None = None
    seed: int = 0
    piecewise_constant: bool = True
    shadow: bool = False
    period: list[int] | None = None
    """A backtest's first step, and the one after its last."""
    draw: int = 0
    """The seed of a backtest's profiles."""
    learns: bool = True
    """False in format 1, whose decisions were made with a plainer forecaster, and are replayed with it."""
    states: dict[str, Any] = field(default_factory=dict)
    """Those of the snapshot that it went on from, as far as they bear on a decision."""

    @classmethod
    def decode(cls, body: str) -> "Start":
        keys = json.loads(body)
        if "held" in keys:  # format 1
            keys["piecewise_constant"], keys["states"] = keys.pop("steady"), {"moves": keys.pop("held")}
            keys["learns"] = False
        return cls(**keys)


def create(db: sqlite3.Connection, site_name: str) -> None:
    db.executescript(_SCHEMA)
    db.execute("INSERT INTO site VALUES (?)", (site_name,))
    db.commit()


def migrate(db: sqlite3.Connection) -> None:
    """Lets a journal of format 1 take entries of this one. Nothing in it is rewritten."""
    if db.execute("PRAGMA user_version").fetchone()[0] == 1:
        db.executescript(f"BEGIN; {_CHECKPOINT}; PRAGMA user_version = {FORMAT}; COMMIT;")


def open_read_only(path: Path, timeout: float) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=timeout)


def as_one_file(path: Path) -> bytes:
    """A journal that its daemon has closed, in a form that needs no write-ahead log beside it."""
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = DELETE")
        return db.serialize()


def is_journal(db: sqlite3.Connection, path: Path) -> bool:
    """Refuses one of a newer format."""
    version, application = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("user_version", "application_id"))
    if application == APPLICATION_ID and version > FORMAT:
        raise InputError(path, f"its format {version} is newer than this dispatchd reads", "Upgrade it.")
    return application == APPLICATION_ID


def used_bytes(db: sqlite3.Connection) -> int:
    pages, free, size = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size"))
    return (pages - free) * size


def encode_decision(decision: Decision) -> tuple[str, str, str]:
    seen = {each.name: getattr(decision.observation, each.name) for each in fields(Observation)}
    seen["notes"] = [astuple(note) for note in decision.observation.notes]
    if decision.notes != decision.observation.notes:
        seen["decision_notes"] = [astuple(note) for note in decision.notes]
    return json.dumps(seen), decision.setpoints.encode(), json.dumps(decision.expected)


def decode_decision(observation: str, setpoints: str, expected: str) -> Decision:
    seen, sent = json.loads(observation), Setpoints.decode(setpoints.encode())
    own, notes = seen.pop("decision_notes", None), _notes(seen.pop("notes"))
    if own is None and len(sent.notes) != len(notes):  # format 1
        own = sent.notes
    return Decision(Observation(**seen, notes=notes), sent, json.loads(expected), notes if own is None else _notes(own))


def _notes(stored: Iterable[Any]) -> tuple[Note, ...]:
    return tuple(Note(Code.OTHER, each) if isinstance(each, str) else Note(Code(each[0]), *each[1:]) for each in stored)


def packed(body: str | bytes) -> bytes:
    return zlib.compress(body.encode() if isinstance(body, str) else body, 1)


def unpacked(blob: bytes) -> bytes:
    stream = zlib.decompressobj()
    body = stream.decompress(blob, LARGEST_ENTRY)
    if not stream.eof:
        raise ValueError("an entry is cut short, or too large")
    return body
