"""The journal's format, in SQLite."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any

from controller.core.decision import Decision, Observation
from controller.journal.overrides import decode_overrides, encode_overrides
from controller.notes import Code, Note
from twin.base.errors import InputError
from twin.messaging.messages import Rejected, Setpoints
from twin.site.overrides import Override

FORMAT = 4
"""Format 3 had no overrides. Format 2 also kept corrections among the decisions. Format 1 also had no checkpoint, and
its notes had no codes. The entries of each are read as they are."""
APPLICATION_ID = 0x44535044
FILE_NAME = "journal.sqlite"
UNREADABLE = (ValueError, TypeError, KeyError, IndexError, zlib.error, Rejected)
"""What a damaged entry raises."""
LARGEST_ENTRY = 2**29

Texts = tuple[str, str, str]
"""A decision's observation, setpoints and expectations, as JSON."""

LASTING, FINE = CORRECTIONS = "corrections", "fine_corrections"
"""The first correction of each minute, and the others, which make room sooner."""
LASTING_EVERY = 60

_CORRECTIONS = "".join(
    f"CREATE TABLE {table} (id INTEGER PRIMARY KEY, decision_id INTEGER NOT NULL, time INTEGER NOT NULL, body BLOB);"
    f"CREATE INDEX {table}_by_decision ON {table} (decision_id);"
    for table in CORRECTIONS
)
_CHECKPOINT = "CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), start_id INTEGER, states TEXT NOT NULL)"
_OVERRIDES = """
CREATE TABLE IF NOT EXISTS overrides (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS override_log (id INTEGER PRIMARY KEY, time INTEGER, event TEXT, source TEXT, body TEXT);
"""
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
{_CORRECTIONS}
{_OVERRIDES}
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
    "override_log": "length(body || source) + 30",
    **dict.fromkeys(CORRECTIONS, "length(body) + 40"),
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
    step: int | None = None
    """The seconds in each step of a backtest's plant."""

    @classmethod
    def decode(cls, body: str) -> "Start":
        keys = json.loads(body)
        if "held" in keys:  # format 1
            keys["piecewise_constant"], keys["states"] = keys.pop("steady"), {"moves": keys.pop("held")}
            keys["learns"] = False
        return cls(**keys)


@dataclass(frozen=True, slots=True)
class Precedent:
    """What a decision took over from the one before it. With this it can be made again once that one is gone."""

    time: float
    """Of the decision before."""
    states: dict[str, Any]
    """Those of the snapshot that bear on a decision, but for the policy's own, which a correction leaves alone."""


def create(db: sqlite3.Connection, site_name: str) -> None:
    db.executescript(_SCHEMA)
    db.execute("INSERT INTO site VALUES (?)", (site_name,))
    db.commit()


def migrate(db: sqlite3.Connection) -> None:
    """Lets a journal of an earlier format take entries of this one. Nothing in it is rewritten."""
    if (found := version(db)) < FORMAT:
        added = "".join([f"{_CHECKPOINT};", _CORRECTIONS, _OVERRIDES][found - 1 :])
        db.executescript(f"BEGIN; {added} PRAGMA user_version = {FORMAT}; COMMIT;")


def version(db: sqlite3.Connection) -> int:
    number: int = db.execute("PRAGMA user_version").fetchone()[0]
    return number


def open_read_only(path: Path, timeout: float) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=timeout)


def as_one_file(path: Path) -> bytes:
    """A journal that its daemon has closed, in a form that needs no write-ahead log beside it."""
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = DELETE")
        return db.serialize()


def is_journal(db: sqlite3.Connection, path: Path) -> bool:
    """Refuses one of a newer format."""
    application = db.execute("PRAGMA application_id").fetchone()[0]
    if application == APPLICATION_ID and version(db) > FORMAT:
        raise InputError(path, f"its format {version(db)} is newer than this dispatchd reads", "Upgrade it.")
    return application == APPLICATION_ID


def used_bytes(db: sqlite3.Connection) -> int:
    pages, free, size = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size"))
    return (pages - free) * size


def encode_decision(
    decision: Decision, precedent: Precedent | None = None, overrides: Mapping[str, Override] | None = None
) -> Texts:
    """Each decision holds the operators' `overrides` in full, so that it needs no earlier entry."""
    seen = {each.name: getattr(decision.observation, each.name) for each in fields(Observation)}
    seen["notes"] = [astuple(note) for note in decision.observation.notes]
    if decision.notes != decision.observation.notes:
        seen["decision_notes"] = [astuple(note) for note in decision.notes]
    if precedent is not None:
        seen["precedent"] = precedent.time, precedent.states
    if overrides:
        seen["operators"] = encode_overrides(overrides)
    return json.dumps(seen), decision.setpoints.encode(), json.dumps(decision.expected)


def decode_decision(observation: str, setpoints: str, expected: str) -> Decision:
    seen, sent = json.loads(observation), Setpoints.decode(setpoints.encode())
    seen.pop("precedent", None)
    seen.pop("operators", None)
    own, notes = seen.pop("decision_notes", None), _notes(seen.pop("notes"))
    if own is None and len(sent.notes) != len(notes):  # format 1
        own = sent.notes
    return Decision(Observation(**seen, notes=notes), sent, json.loads(expected), notes if own is None else _notes(own))


def decode_precedent(observation: str) -> Precedent | None:
    """None if the decision before it is the row before it."""
    stored = json.loads(observation).get("precedent")
    return Precedent(*stored) if stored else None


def decode_operators(observation: str) -> dict[str, Override]:
    """The overrides that a decision had beside the site file's own."""
    return decode_overrides(json.loads(observation).get("operators", ())) if '"operators"' in observation else {}


def encode_correction(own: Texts, corrected: Texts) -> bytes:
    """Most of a correction's text is in the decision that it corrects, which therefore serves as its dictionary."""
    stream = zlib.compressobj(wbits=-15, memLevel=4, zdict="\n".join(corrected).encode())
    body = "\n".join(own).encode()
    return stream.compress(body) + stream.flush() + zlib.crc32(body).to_bytes(4)


def decode_correction(blob: bytes, corrected: Texts) -> Texts:
    body = zlib.decompressobj(-15, "\n".join(corrected).encode()).decompress(blob[:-4], LARGEST_ENTRY)
    if zlib.crc32(body).to_bytes(4) != blob[-4:]:
        raise ValueError("a correction is damaged")
    observation, setpoints, expected = body.decode().split("\n")
    return observation, setpoints, expected


def corrections_of(db: sqlite3.Connection, decision_id: int, fine: bool = True) -> list[tuple[int, bytes]]:
    """The time and body of each that is still kept, in order."""
    each = (f"SELECT time, body FROM {table} WHERE decision_id = ?1" for table in (CORRECTIONS if fine else [LASTING]))
    return db.execute(f"{' UNION ALL '.join(each)} ORDER BY time", (decision_id,)).fetchall()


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
