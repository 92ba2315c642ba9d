"""The journal: every observation, plan and setpoint, and the slopes used, in SQLite, written before they are published.

No failure here may stop control. A write that fails is counted and the next is tried; a damaged file is renamed.
"""

import fcntl
import json
import logging
import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

from controller.core import Decision, Observation
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import decode_slopes, encode_slopes
from twin.calendar import DAY
from twin.errors import InputError, RunError, quoted
from twin.messages import Forecast, Rejected, Setpoints
from twin.plan import Plan
from twin.site import Site

log = logging.getLogger(__name__)
Result = TypeVar("Result")

FORMAT = 1
APPLICATION_ID = 0x44535044
_SCHEMA = f"""
BEGIN;
CREATE TABLE site (name TEXT NOT NULL);
CREATE TABLE slopes (id INTEGER PRIMARY KEY AUTOINCREMENT, body BLOB NOT NULL);
CREATE TABLE forecasts (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, series TEXT NOT NULL, body BLOB NOT NULL);
CREATE TABLE plans (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE decisions (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, slopes_id INTEGER,
    observation TEXT NOT NULL, setpoints TEXT NOT NULL, expected TEXT NOT NULL
);
CREATE INDEX decisions_by_time ON decisions (time);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
"""
_BULK = {"decisions": "observation || setpoints || expected", "slopes": "body", "forecasts": "body", "plans": "body"}
_UNREADABLE = (ValueError, TypeError, KeyError, zlib.error, Rejected)


class Journal:
    def __init__(self, folder: Path, site: Site, on_error: Callable[[], None] = lambda: None) -> None:
        self.path = folder / "journal.sqlite"
        self.site = site
        self._on_error = on_error
        self._db: sqlite3.Connection | None = None
        self._slopes: tuple[Slopes, int | None] | None = None
        self._failing = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(folder, f"cannot be used ({error.strerror})", "Give --state a writable folder.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise RunError(f"another daemon is already running on {folder}. Stop it, or use another --state.") from None
        try:
            self._guarded(lambda db: db)
        except InputError:
            self.close()
            raise

    @property
    def size(self) -> int:
        return sum(file.stat().st_size for file in self._files() if file.exists())

    def write(self, decision: Decision, slopes: Slopes | None) -> None:
        def insert(db: sqlite3.Connection) -> tuple[Slopes, int | None] | None:
            saved = self._slopes if self._slopes and self._slopes[0] is slopes else None
            if slopes is not None and saved is None:
                body = zlib.compress(encode_slopes(slopes).encode(), 1)
                saved = slopes, db.execute("INSERT INTO slopes (body) VALUES (?)", (body,)).lastrowid
            texts = json.dumps(asdict(decision.observation)), decision.setpoints.encode(), json.dumps(decision.expected)
            db.execute(
                "INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?)",
                (decision.observation.time, saved and saved[1], *texts),
            )
            return saved

        self._slopes = self._guarded(insert)

    def write_forecast(self, forecast: Forecast, time: int) -> None:
        row = (time, ",".join(sorted(forecast.values)), zlib.compress(forecast.encode().encode(), 1))
        self._guarded(lambda db: db.execute("INSERT INTO forecasts VALUES (NULL, ?, ?, ?)", row))

    def write_plan(self, plan: Plan) -> None:
        calendar = self.site.calendar
        row = (calendar.start(plan.first), zlib.compress(plan.encode(calendar).encode(), 1))
        self._guarded(lambda db: db.execute("INSERT INTO plans VALUES (NULL, ?, ?)", row))

    def plans(self) -> list[Plan]:
        """The last few, oldest first. Those on other intervals than the site's are of no use to it."""

        def read(db: sqlite3.Connection) -> list[Plan]:
            plans = list[Plan]()
            for (body,) in db.execute("SELECT body FROM plans ORDER BY id DESC LIMIT 4").fetchall():
                with suppress(Rejected):
                    plan = Plan.decode(zlib.decompress(body), self.site.calendar)
                    if plans and plan.first >= plans[0].first:  # the history started over after it
                        break
                    plans.insert(0, plan)
            return plans

        return self._guarded(read) or []

    def replay(
        self, days: int, on_forecast: Callable[[Forecast, int], None], on_decision: Callable[[Decision], None]
    ) -> Slopes | None:
        """Goes through the last days, oldest first, and gives the last slopes if they still fit the site."""

        def read(db: sqlite3.Connection) -> Slopes | None:
            last = db.execute("SELECT time, slopes_id FROM decisions ORDER BY id DESC LIMIT 1").fetchone()
            end, slopes_id = last or (db.execute("SELECT max(time) FROM forecasts").fetchone()[0] or 0, None)
            for forecast, received in _forecasts(db, end - days * DAY, end):
                on_forecast(forecast, received)
            query = (
                "SELECT observation, setpoints, expected FROM decisions WHERE time BETWEEN ? AND ? ORDER BY time, id"
            )
            for seen, setpoints, expected in db.execute(query, (end - days * DAY, end)):
                fields = json.loads(seen)
                observation = Observation(**fields | {"notes": tuple(fields["notes"])})
                on_decision(Decision(observation, Setpoints.decode(setpoints.encode()), json.loads(expected)))
            for (body,) in db.execute("SELECT body FROM slopes WHERE id = ?", (slopes_id,)):
                with suppress(InputError):  # the site has changed
                    self._slopes = decode_slopes(zlib.decompress(body), self.site, self.path), slopes_id
                    return self._slopes[0]
            return None

        return self._guarded(read)

    def trim(self) -> None:
        """Frees the oldest tenth of the bulkiest table while the file is near its limit. SQLite reuses the pages."""

        def trim(db: sqlite3.Connection) -> None:
            for _ in range(10):
                pages, free, size = (
                    db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size")
                )
                if (pages - free) * size < 0.85 * self.site.service.journal_mb * 2**20:
                    return
                table = max(_BULK, key=lambda name: _bulk(db, name))
                low, high = db.execute(f"SELECT min(id), max(id) FROM {table}").fetchone()
                db.execute(
                    f"DELETE FROM {table} WHERE id <= ? AND id < ?",
                    (low + (high - low) // 10, high - (table == "plans")),
                )

        if self._db is not None:
            self._guarded(trim, proves_health=False)

    def close(self) -> None:
        self._disconnect()
        os.close(self._lock)

    def _guarded(self, work: Callable[[sqlite3.Connection], Result], proves_health: bool = True) -> Result | None:
        """Runs one transaction. If the file turns out damaged, it runs again on a new one."""
        for _ in ("old file", "new file"):
            try:
                db = self._db = self._db or self._open()
                with db:
                    result = work(db)
            except (sqlite3.Error, OSError, *_UNREADABLE) as error:
                self._on_error()
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
                if (damaged or isinstance(error, _UNREADABLE)) and self._set_aside(error):
                    continue
                if not self._failing:
                    log.error("%s cannot be written (%s). Control goes on without it.", self.path, error)
                self._failing = True
                return None
            if self._failing and proves_health:
                log.info("%s is being written again", self.path)
                self._failing = False
            return result
        return None

    def _open(self) -> sqlite3.Connection:
        if self.path.exists():
            self._inspect()
        db = sqlite3.connect(self.path, timeout=0.1)
        try:
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")  # a published decision must survive a power cut
            db.execute(f"PRAGMA wal_autocheckpoint = {min(20 * self.site.service.journal_mb, 1000)}")
            db.execute("PRAGMA journal_size_limit = 0")
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                db.executescript(_SCHEMA)
                db.execute("INSERT INTO site VALUES (?)", (self.site.name,))
                db.commit()
        except sqlite3.Error:
            db.close()
            raise
        return db

    def _inspect(self) -> None:
        """Looks at an existing file read-only, so that a damaged or foreign one is left exactly as it was."""
        db = sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True, timeout=0.1)
        try:
            version, application = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("user_version", "application_id"))
            if application != APPLICATION_ID:
                if db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                    raise ValueError("it is some other database")
                return
            if version > FORMAT:
                raise InputError(self.path, f"its format {version} is newer than this dispatchd reads", "Upgrade it.")
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(quoted(verdict))
            (name,) = db.execute("SELECT name FROM site").fetchone()
            if name != self.site.name:
                raise InputError(self.path, f"it belongs to site {quoted(name)}", "Give each site its own --state.")
        finally:
            db.close()

    def _set_aside(self, cause: Exception) -> bool:
        suffix = f".damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{time.time_ns() % 10**9:09}"
        try:
            for file in self._files():
                with suppress(FileNotFoundError):
                    file.rename(file.with_name(file.name.replace(self.path.name, self.path.name + suffix)))
        except OSError:
            return False
        self._disconnect()
        log.error("the journal is damaged (%s). It is kept as %s%s, and a new one begins.", cause, self.path, suffix)
        return True

    def _disconnect(self) -> None:
        if self._db is not None:
            with suppress(sqlite3.Error):
                self._db.close()
        self._db = self._slopes = None

    def _files(self) -> list[Path]:
        return [self.path.with_name(self.path.name + ending) for ending in ("-wal", "-shm", "")]


def _bulk(db: sqlite3.Connection, table: str) -> float:
    """A table's size, judged from its newest rows."""
    typical = f"SELECT avg(length({_BULK[table]})) FROM (SELECT * FROM {table} ORDER BY id DESC LIMIT 20)"
    return db.execute(f"SELECT (SELECT count(*) FROM {table}) * ({typical})").fetchone()[0] or 0.0


def _forecasts(db: sqlite3.Connection, start: int, end: int) -> Iterator[tuple[Forecast, int]]:
    """Those received since `start`. Before the last day, the last of each hour is enough to measure errors against."""
    query = """SELECT body, time FROM forecasts WHERE id IN (
        SELECT max(id) FROM forecasts WHERE time BETWEEN ?1 AND ?2 + ?3
        GROUP BY series, CASE WHEN time > ?2 - ?3 THEN -id ELSE time / 3600 END
    ) ORDER BY id"""
    for body, received in db.execute(query, (start, end, DAY)):
        yield Forecast.decode(zlib.decompress(body)), received
