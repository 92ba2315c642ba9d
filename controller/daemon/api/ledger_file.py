"""Keeps the ledger in the state folder. It only feeds the page, so no failure here may stop anything."""

import json
import logging
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from controller.daemon.api.savings import Peaks, Savings
from twin.base.calendar import DAY

log = logging.getLogger(__name__)

FILE_NAME = "ledger.db"
FORMAT = 1
_TABLES = f"""
PRAGMA user_version = {FORMAT};
CREATE TABLE IF NOT EXISTS intervals (start INTEGER PRIMARY KEY, body TEXT);
CREATE TABLE IF NOT EXISTS savings (id INTEGER PRIMARY KEY, body TEXT);
"""


@dataclass(frozen=True)
class Row:
    """One interval, with the mode and notes of its last decision."""

    values: dict[str, float | None]
    mode: str
    notes: list[str]


class LedgerFile:
    """It writes in a thread of its own, so that a slow disk holds up neither the event loop nor the journal."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="ledger")
        self._is_failing = False

    def read(self) -> tuple[dict[int, Row], Savings]:
        """One that is damaged, or of another format, is set aside."""
        if not self._path.exists():
            return {}, Savings()
        try:
            with closing(sqlite3.connect(self._path)) as db:
                if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
                    raise ValueError(f"its format is {version}")
                stored = db.execute("SELECT start, body FROM intervals ORDER BY start")
                rows = {start: Row(**json.loads(body)) for start, body in stored}
                saved = json.loads(db.execute("SELECT body FROM savings").fetchone()[0])
            peaks = {grid: Peaks(**each) for grid, each in saved["peaks"].items()}
            return rows, Savings(saved["by_day"], saved["stock"], peaks)
        except (sqlite3.Error, ValueError, TypeError, KeyError) as error:
            log.warning("%s cannot be read (%s), so the page's history and savings start anew", self._path, error)
            with suppress(OSError):
                self._path.replace(self._path.with_suffix(".db.unreadable"))
            return {}, Savings()

    def write(self, start: int, row: Row, savings: Savings) -> None:
        self._thread.submit(self._write, start, json.dumps(vars(row)), json.dumps(asdict(savings)))

    def close(self) -> None:
        self._thread.shutdown()

    def _write(self, start: int, row: str, savings: str) -> None:
        try:
            with closing(sqlite3.connect(self._path)) as db, db:
                db.executescript(f"BEGIN; {_TABLES}")
                db.execute("DELETE FROM intervals WHERE start <= ? OR start > ?", (start - DAY, start))
                db.execute("REPLACE INTO intervals VALUES (?, ?)", (start, row))
                db.execute("REPLACE INTO savings VALUES (1, ?)", (savings,))
            self._is_failing = False
        except sqlite3.Error as error:
            if not self._is_failing:
                log.warning("%s cannot be written (%s), so a restart would lose the page's savings", self._path, error)
            self._is_failing = True
