"""Reads a journal, also while a daemon is writing it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from controller.core.decision import Decision
from controller.forecasting.history import Stretch
from controller.journal import tables
from controller.journal.learnt import decode_stretches
from controller.journal.tables import CORRECTIONS, FILE_NAME, LASTING, Precedent, Start, unpacked
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import decode_slopes
from twin.base.arguments import argument
from twin.base.calendar import stamp
from twin.base.errors import InputError, quoted, suggest
from twin.messaging.plan import Plan
from twin.site.model import Site
from twin.site.overrides import Override
from twin.sitefile import parse_site

_PAGE = 500


@dataclass(frozen=True)
class Entry:
    """One decision, or a correction, which has the `id` of its decision. Its parts are decoded when asked for."""

    id: int
    time: int
    start_id: int
    slopes_id: int | None
    _row: tuple[Any, ...]

    @cached_property
    def decision(self) -> Decision:
        return tables.decode_decision(*self._row[:3])

    @property
    def learnt(self) -> list[Stretch]:
        return decode_stretches(self._row[3]) if self._row[3:] else []

    @property
    def precedent(self) -> Precedent | None:
        return tables.decode_precedent(self._row[0])

    @property
    def overrides(self) -> dict[str, Override]:
        """The operators'. Ask a decision, since its corrections have the same."""
        return tables.decode_operators(self._row[0])

    def corrected(self, time: int, body: bytes) -> "Entry":
        return replace(self, time=time, _row=tables.decode_correction(body, self._row[:3]))


class Reader:
    """An open journal: its entries, and the sites, slopes and plans that they refer to."""

    def __init__(self, db: sqlite3.Connection, path: Path, folder: Path | None) -> None:
        self.path = path
        self._db, self._folder = db, folder
        self._sites: dict[tuple[str, str], Site] = {}
        # The entries of a start that has been trimmed away cannot be understood.
        query = "SELECT min(id), max(id) FROM decisions WHERE start_id >= (SELECT min(id) FROM starts)"
        first, last = db.execute(query).fetchone()
        if first is None:
            raise InputError(path, "this journal holds no decision yet", "Let the daemon run for an interval.")
        self.ids = range(first, last + 1)
        self._has_corrections = tables.version(db) >= 3

    @cached_property
    def timeline(self) -> range:
        """The entries since time last went back, as it does when a plant is run again on the same journal."""
        pairs = "SELECT id, time, lag(time) OVER (ORDER BY id) AS before FROM decisions WHERE id BETWEEN ? AND ?"
        (first,) = self._one(f"SELECT max(id) FROM ({pairs}) WHERE time < before", self.ids[0], self.ids[-1])
        return range(first or self.ids[0], self.ids.stop)

    def entries(self, ids: range) -> Iterator[Entry]:
        """A page at a time, since a reader that lingers makes the daemon's write-ahead log grow."""
        query = "SELECT * FROM decisions WHERE id >= ? AND id < ? ORDER BY id LIMIT ?"
        first = ids.start
        while rows := self._db.execute(query, (first, ids.stop, _PAGE)).fetchall():
            yield from (Entry(row[0], row[1], row[2], row[3], row[4:]) for row in rows)
            first = rows[-1][0] + 1

    def entry(self, number: int) -> Entry:
        (entry,) = self.entries(range(number, number + 1))
        return entry

    def corrections(self, entry: Entry, fine: bool = True) -> Iterator[Entry]:
        """Those of a decision that are still kept. Without `fine`, only the first of each minute."""
        rows = tables.corrections_of(self._db, entry.id, fine) if self._has_corrections else ()
        return (entry.corrected(*row) for row in rows)

    def with_corrections(self, ids: range, fine: bool = True) -> Iterator[Entry]:
        for entry in self.entries(ids):
            yield entry
            yield from self.corrections(entry, fine)

    def count(self, ids: range, fine: bool = True) -> int:
        """How many entries `with_corrections` gives."""
        names = (CORRECTIONS if fine else [LASTING]) if self._has_corrections else ()
        query = "SELECT count(*) FROM {} WHERE decision_id >= ? AND decision_id < ?"
        return len(ids) + sum(self._one(query.format(name), ids.start, ids.stop)[0] for name in names)

    def between(self, begin: float, end: float, ids: range | None = None) -> range:
        """The entries from `begin` until before `end`, among `ids` or else on the last timeline."""
        ids = self.timeline if ids is None else ids
        query = "SELECT min(id), max(id) FROM decisions WHERE time >= ? AND time < ? AND id >= ? AND id < ?"
        first, last = self._one(query, begin, end, ids.start, ids.stop)
        return range(0) if first is None else range(first, last + 1)

    def in_force_at(self, instant: float) -> Entry | None:
        """Where corrections have been thinned, it is the last before `instant` that is kept."""
        query = "SELECT max(id) FROM decisions WHERE time <= ?1 AND time > ?1 - 3600 AND id >= ?2"
        (number,) = self._one(query, instant, self.ids.start)
        if number is None:
            return None
        entry = [each for each in self.with_corrections(range(number, number + 1)) if each.time <= instant][-1]
        return entry if instant < entry.decision.setpoints.valid_until else None

    def same_start(self, entry: Entry) -> range:
        """The entries of its controller, up to itself."""
        (first,) = self._one("SELECT min(id) FROM decisions WHERE start_id = ?", entry.start_id)
        return range(first, entry.id + 1)

    def by_start(self, ids: range) -> list[tuple[int, range]]:
        """Each start among these entries, with those that are its own."""
        query = "SELECT start_id, min(id), max(id) FROM decisions WHERE id >= ? AND id < ? GROUP BY start_id ORDER BY 2"
        return [(start, range(low, high + 1)) for start, low, high in self._db.execute(query, (ids.start, ids.stop))]

    def start(self, start_id: int) -> Start:
        return Start.decode(self._one("SELECT body FROM starts WHERE id = ?", start_id)[0])

    def history(self, start_id: int) -> list[Stretch]:
        return decode_stretches(self._one("SELECT history FROM starts WHERE id = ?", start_id)[0])

    def site(self, start: Start) -> Site:
        """The site as it was then. Only its networks' tables and charging logs are read from their files."""
        if (key := (start.site_file, start.site_text)) not in self._sites:
            path = Path(start.site_file)
            try:
                self._sites[key] = parse_site(start.site_text, self._folder / path.name if self._folder else path)
            except InputError as error:
                place, problem, hint = error.args
                raise InputError(
                    place, problem, f"{hint} If the site has moved, give {argument('site_folder')}."
                ) from None
        return self._sites[key]

    def slopes(self, slopes_id: int, site: Site) -> Slopes | None:
        """None if they have been trimmed away."""
        row = self._one("SELECT body FROM slopes WHERE id = ?", slopes_id)
        return row and decode_slopes(unpacked(row[0]), site, self.path)

    def plan_id(self, entry: Entry) -> int | None:
        """The last plan that had begun when the entry was decided."""
        return self._one("SELECT max(id) FROM plans WHERE time <= ? AND after_id < ?", entry.time, entry.id)[0]

    def plan(self, plan_id: int, site: Site) -> Plan:
        return Plan.decode(unpacked(self._one("SELECT body FROM plans WHERE id = ?", plan_id)[0]), site.calendar)

    def coverage(self) -> str:
        first, last = (self.entry(self.timeline[at]).decision.setpoints for at in (0, -1))
        return f"The journal runs from {stamp(first.time)} to {stamp(last.valid_until)}."

    def _one(self, query: str, *values: float) -> Any:
        return self._db.execute(query, values).fetchone()


@contextmanager
def open_journal(source: Path, run: str | None = None, site_folder: Path | None = None) -> Iterator[Reader]:
    """`source` is a journal, or a folder with one. `run` chooses among the policies of a backtest."""
    path = _find(source, run)
    try:
        with closing(tables.open_read_only(path, timeout=10)) as db:
            if not tables.is_journal(db, path):
                raise InputError(path, "this is not a journal of dispatchd", _where())
            yield Reader(db, path, site_folder)
    except (sqlite3.Error, *tables.UNREADABLE) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
            raise InputError(path, f"it cannot be opened ({error})", "Run this as the user who owns it.") from None
        raise InputError(path, f"this is not a whole journal ({error})", _where()) from error


def _find(source: Path, run: str | None) -> Path:
    if not source.is_dir():
        if not source.is_file():
            raise InputError(source, "there is no such file or folder", _where())
        return source
    found = {path.stem: path for path in sorted(source.glob("*.sqlite"))}
    if not found:
        raise InputError(source, "this folder holds no journal", _where())
    if run is not None:
        if run not in found:
            raise InputError(argument("run"), f"{source} holds no run called {quoted(run)}", suggest(run, found))
        return found[run]
    usual = [found[name] for name in (Path(FILE_NAME).stem, "slopes") if name in found]
    if not usual and len(found) > 1:
        raise InputError(
            source, "this folder holds several runs", f"Choose one with {argument('run')}: {', '.join(found)}."
        )
    return (usual or list(found.values()))[0]


def _where() -> str:
    state, out = argument("state"), argument("out")
    return f"Name the {state} folder of 'dispatchd run', or the {out} folder of 'backtest' or 'demo'."
