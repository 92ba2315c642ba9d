"""The daemon's journal on disk, in which each interval's decision and each plan is written before it is published.

No failure here may stop control. A write that fails is counted and the next is tried; a damaged file is renamed.
"""

import fcntl
import json
import logging
import os
import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

from controller.core.cycle import Controller
from controller.core.decision import Decision
from controller.core.snapshot import Snapshot
from controller.journal import tables
from controller.journal.overrides import Change, SavedOverrides, read_saved, write_changes, write_saved
from controller.journal.recovery import recover
from controller.journal.tables import UNREADABLE, Precedent, Start
from controller.journal.trimming import make_room
from controller.journal.writer import Writer, write_forecast, write_plans
from twin.base.arguments import argument
from twin.base.errors import InputError, RunError, quoted
from twin.messaging.messages import Forecast
from twin.messaging.plan import Plan
from twin.site.model import Site
from twin.site.overrides import Override

log = logging.getLogger(__name__)
Result = TypeVar("Result")


class Journal:
    """Holds a state folder's lock and its database. One thread at a time may use it."""

    def __init__(self, folder: Path, site: Site, on_error: Callable[[], None] = lambda: None) -> None:
        self.path = folder / tables.FILE_NAME
        self.site = site
        self._on_error = on_error
        self._db: sqlite3.Connection | None = None
        self._writer: Writer | None = None
        self._failing = False
        self._saved_overrides = SavedOverrides()
        self._identities: list[tuple[int, int] | None] = []
        try:
            self._lock = _locked(folder)
        except BlockingIOError:
            hint = f"Stop it, or use another {argument('state')}."
            raise RunError(f"another daemon is already running on {folder}. {hint}") from None
        except OSError as error:
            hint = f"Give {argument('state')} a writable folder."
            raise InputError(folder, f"cannot be used ({error.strerror})", hint) from None
        try:
            self._guarded(lambda db: db)
        except InputError:
            self.close()
            raise

    @property
    def size(self) -> int:
        return sum(map(_size_of, self._files()))

    @property
    def is_displaced(self) -> bool:
        """Whether its open files have been deleted or moved. SQLite would go on writing to them, and say nothing."""
        return self._db is not None and self._identities != list(map(_identity, self._files()))

    @property
    def holds_corrections(self) -> bool:
        return self._writer is not None and self._writer.holds_corrections

    def hold(self, decision: Decision, precedent: Precedent | None, controller: Controller) -> bool:
        """Keeps a correction in memory until the next write or checkpoint. False if it needs a `write` of its own."""
        if (writer := self._writer) is None or writer.controller is not controller:
            # A new writer starts with the whole history, which is too much to try again every second.
            return self._failing
        return writer.hold(decision, precedent)

    def write(
        self,
        decision: Decision,
        precedent: Precedent | None,
        controller: Controller,
        start: Start,
        states: Mapping[str, Any],
        overrides: Mapping[str, Override] | None = None,
    ) -> None:
        """`states` are those of the controller's snapshot, and `overrides` those that it has from operators."""

        def insert(db: sqlite3.Connection) -> Writer:
            if (writer := self._writer) is not None:
                writer.flush()
            if writer is None or writer.start is not start:
                writer = Writer(db, controller, start)
                write_saved(db, self._saved_overrides)  # the file may be new, or a write may have failed
            writer.follow(controller, overrides or {})
            writer.write(decision, precedent)
            db.execute("REPLACE INTO checkpoint VALUES (1, ?, ?)", (writer.start_id, json.dumps(states)))
            return writer

        self._writer = self._guarded(insert)

    def write_checkpoint(self, states: Mapping[str, Any], durably: bool = True) -> None:
        """Keeps the corrections and what readings have changed. Unless `durably`, it survives a kill but perhaps not a
        power cut, and costs no fsync."""

        def update(db: sqlite3.Connection) -> Writer | None:
            if self._writer is not None:
                self._writer.flush()
            db.execute("UPDATE checkpoint SET states = ?", (json.dumps(states),))
            return self._writer

        self._writer = self._guarded(update, durably=durably)

    def write_forecast(self, forecast: Forecast, time: int) -> None:
        self._guarded(lambda db: write_forecast(db, forecast, time))

    def write_plans(self, plans: Sequence[Plan]) -> None:
        self._guarded(lambda db: write_plans(db, plans, self.site.calendar))

    def write_overrides(self, saved: SavedOverrides, changes: Sequence[Change], time: int) -> None:
        def update(db: sqlite3.Connection) -> bool:
            write_saved(db, saved)
            write_changes(db, changes, time)
            return True

        self._saved_overrides = saved
        if not self._guarded(update):
            self._writer = None  # so that the next decision writes them again
        self.trim()

    def saved_overrides(self) -> SavedOverrides:
        """The overrides, as the last daemon left them."""
        self._saved_overrides = self._guarded(read_saved) or SavedOverrides()
        return self._saved_overrides

    def snapshot(self) -> Snapshot:
        """Where the journal ends."""
        return self._guarded(lambda db: recover(db, self.site, self.path)) or Snapshot()

    def trim(self) -> None:
        if self._db is not None:
            self._guarded(lambda db: make_room(db, self.site.service.journal_mb), proves_health=False)

    def close(self) -> None:
        self._disconnect()
        os.close(self._lock)

    def _guarded(
        self, work: Callable[[sqlite3.Connection], Result], proves_health: bool = True, durably: bool = True
    ) -> Result | None:
        """Runs one transaction. If the file turns out damaged, it runs again on a new one."""
        for _ in ("old file", "new file"):
            try:
                if self._db is None or self.is_displaced:
                    self._connect()
                db = self._db
                assert db is not None
                db.execute(f"PRAGMA synchronous = {'FULL' if durably else 'NORMAL'}")
                with db:
                    result = work(db)
            except (sqlite3.Error, OSError, InputError, *UNREADABLE) as error:
                if isinstance(error, InputError) and not self._identities:  # at the start, a foreign file is refused
                    raise
                self._on_error()
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
                if (damaged or isinstance(error, UNREADABLE)) and self._set_aside(error):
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

    def _connect(self) -> None:
        if _identity(self.path.parent) != _identity(self._lock):
            old, self._lock = self._lock, _locked(self.path.parent)
            os.close(old)
        if self._db is None:
            self._db = self._open()
        else:
            self._put_back(self._db)
        self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()  # which makes the write-ahead log
        self._identities = list(map(_identity, self._files()))

    def _put_back(self, db: sqlite3.Connection) -> None:
        """A deleted file can still be read for as long as it is open, so nothing is lost."""
        draft = self.path.with_name(f".{self.path.name}.tmp")
        try:
            if is_gone := not self.path.exists():
                draft.unlink(missing_ok=True)
                with closing(sqlite3.connect(draft)) as copy:
                    db.backup(copy)
            self._disconnect()
            if is_gone:
                for file in self._files():
                    file.unlink(missing_ok=True)
                draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._on_error()
        log.error("%s was deleted or moved under the daemon, and is in its place again", self.path)
        self._db = self._open()

    def _open(self) -> sqlite3.Connection:
        if self.path.exists():
            self._inspect()
        db = sqlite3.connect(self.path, timeout=0.1, check_same_thread=False)
        try:
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA wal_autocheckpoint = {min(20 * self.site.service.journal_mb, 1000)}")
            db.execute("PRAGMA journal_size_limit = 0")
            if not tables.version(db):
                tables.create(db, self.site.name)
            tables.migrate(db)
        except sqlite3.Error:
            db.close()
            raise
        return db

    def _inspect(self) -> None:
        """Looks at an existing file read-only, so that a damaged or foreign one is left exactly as it was."""
        db = tables.open_read_only(self.path, timeout=0.1)
        try:
            if not tables.is_journal(db, self.path):
                if db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                    raise ValueError("it is some other database")
                return
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(quoted(verdict))
            (name,) = db.execute("SELECT name FROM site").fetchone()
            if name != self.site.name:
                raise InputError(
                    self.path, f"it belongs to site {quoted(name)}", f"Give each site its own {argument('state')}."
                )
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
        self._db = self._writer = None

    def _files(self) -> list[Path]:
        return [self.path.with_name(self.path.name + ending) for ending in ("-wal", "-shm", "")]


def _locked(folder: Path) -> int:
    """Makes the folder, and gives a descriptor that holds its lock."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _identity(file: Path | int) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _size_of(file: Path) -> int:
    try:
        return file.stat().st_size
    except OSError:
        return 0
