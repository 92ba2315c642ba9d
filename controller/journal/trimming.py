"""Keeps a journal under its limit. SQLite reuses the pages that are freed."""

import sqlite3

from controller.journal.tables import BULK, CORRECTIONS, FINE, LASTING, used_bytes

NEARLY_FULL = 0.85
CORRECTIONS_SHARE = 0.1
"""Corrections fill whatever room is free, but only this share of a journal is theirs when decisions need the rest."""


def make_room(db: sqlite3.Connection, megabytes: int, only_corrections: bool = False) -> None:
    """Frees the oldest tenth of a table for as long as the journal is near its limit."""
    limit = megabytes * 2**20
    for _ in range(10):
        if used_bytes(db) < NEARLY_FULL * limit:
            return
        fine, lasting = _bulk(db, FINE), _bulk(db, LASTING)
        if fine + lasting > CORRECTIONS_SHARE * limit:
            table = FINE if fine > CORRECTIONS_SHARE * limit / 2 else LASTING
        elif only_corrections:
            return
        else:
            table = max((name for name in BULK if name not in CORRECTIONS), key=lambda name: _bulk(db, name))
        low, high = _ends(db, table)
        db.execute(
            f"DELETE FROM {table} WHERE id <= ? AND id < ?", (low + (high - low) // 10, high - (table == "plans"))
        )


def _ends(db: sqlite3.Connection, table: str) -> tuple[int, int]:
    low, high = db.execute(f"SELECT (SELECT min(id) FROM {table}), (SELECT max(id) FROM {table})").fetchone()
    return low or 0, high or 0


def _bulk(db: sqlite3.Connection, table: str) -> float:
    """A table's size, judged from its newest rows. Only the oldest are ever deleted, so their ids count them."""
    low, high = _ends(db, table)
    (typical,) = db.execute(
        f"SELECT avg({BULK[table]}) FROM (SELECT * FROM {table} ORDER BY id DESC LIMIT 20)"
    ).fetchone()
    return (high - low + 1) * (typical or 0.0)
