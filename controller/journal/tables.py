"""The journal's format, in SQLite."""

import json
import sqlite3
import zlib
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path

from controller.core.decision import Decision, Observation
from twin.base.errors import InputError
from twin.messaging.messages import Rejected, Setpoints

FORMAT = 1
APPLICATION_ID = 0x44535044
FILE_NAME = "journal.sqlite"
UNREADABLE = (ValueError, TypeError, KeyError, IndexError, zlib.error, Rejected)
"""What a damaged entry raises."""
LARGEST_ENTRY = 2**29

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
    steady: bool = True
    shadow: bool = False
    period: list[int] | None = None
    """A backtest's first step, and the one after its last."""
    draw: int = 0
    """The seed of a backtest's profiles."""
    held: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    """Each setpoint that it inherited, and when that last changed."""


def create(db: sqlite3.Connection, site_name: str) -> None:
    db.executescript(_SCHEMA)
    db.execute("INSERT INTO site VALUES (?)", (site_name,))
    db.commit()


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
    return json.dumps(asdict(decision.observation)), decision.setpoints.encode(), json.dumps(decision.expected)


def decode_decision(observation: str, setpoints: str, expected: str) -> Decision:
    fields = json.loads(observation)
    seen = Observation(**fields | {"notes": tuple(fields["notes"])})
    return Decision(seen, Setpoints.decode(setpoints.encode()), json.loads(expected))


def packed(body: str | bytes) -> bytes:
    return zlib.compress(body.encode() if isinstance(body, str) else body, 1)


def unpacked(blob: bytes) -> bytes:
    stream = zlib.decompressobj()
    body = stream.decompress(blob, LARGEST_ENTRY)
    if not stream.eof:
        raise ValueError("an entry is cut short, or too large")
    return body
