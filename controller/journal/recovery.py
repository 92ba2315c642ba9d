"""The snapshot that a restarted daemon goes on from, put together from the end of its journal."""

import json
import sqlite3
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.core.decision import Decision
from controller.core.forecast_intake import MOST_REMEMBERED, digest
from controller.core.move_suppression import MoveSuppression
from controller.core.snapshot import Snapshot
from controller.forecasting.history import History, Stretch
from controller.journal.learnt import decode_stretches
from controller.journal.playback import REACH
from controller.journal.tables import Start, corrections_of, decode_correction, decode_decision, unpacked
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import decode_slopes
from twin.base.calendar import DAY, Calendar, parse_duration
from twin.base.errors import InputError
from twin.messaging.messages import MAX_FORECAST_DAYS, Forecast, Rejected, Setpoints
from twin.messaging.plan import Plan
from twin.series.track import Track
from twin.site.model import Site


def recover(db: sqlite3.Connection, site: Site, path: Path) -> Snapshot:
    """The site may have changed since the journal was written. `path` names the journal in errors."""
    query = "SELECT * FROM decisions ORDER BY id DESC LIMIT 1"
    row, history = db.execute(query).fetchone(), History(site)
    if row is None:
        _revise(db, history, db.execute("SELECT max(time) FROM forecasts").fetchone()[0] or 0, MAX_FORECAST_DAYS)
        return Snapshot(history.stretches(), _plans(db, site), heard=_heard(db))
    (decision_id, time, start_id, slopes_id), texts = row[:4], row[4:7]
    corrections = corrections_of(db, decision_id)
    last = decode_decision(*(decode_correction(corrections[-1][1], texts) if corrections else texts))
    history.restore(_history(db, start_id, time, site.calendar))
    checkpoint = db.execute("SELECT states FROM checkpoint WHERE start_id >= ?", (start_id,)).fetchone()
    # Forecasts may have come after the last decision. Format 1 did not mark any as live, so all are taken again.
    _revise(db, history, time, 1 if checkpoint else MAX_FORECAST_DAYS)
    history.record(site.calendar.step_at(time), {})
    states = json.loads(checkpoint[0]) if checkpoint else _states_of_format_1(db, last, site)
    slopes = _slopes(db, slopes_id, site, path)
    return Snapshot(history.stretches(), _plans(db, site), slopes, last, states, _heard(db, time))


def _history(db: sqlite3.Connection, start_id: int, time: int, calendar: Calendar) -> Iterator[Stretch]:
    """What the last controller started with, and what it learnt since."""
    body, first = db.execute("SELECT body, history FROM starts WHERE id = ?", (start_id,)).fetchone()
    query = "SELECT learnt FROM decisions WHERE start_id = ? AND time >= ? ORDER BY id"
    blobs = [first, *(blob for (blob,) in db.execute(query, (start_id, time - REACH)))]
    stretches = (stretch for blob in blobs for stretch in decode_stretches(blob))
    keys = tomllib.loads(Start.decode(body).site_text)
    then = replace(calendar, zone=ZoneInfo(keys["timezone"]), seconds=parse_duration(keys["interval"]))
    return stretches if then == calendar else _resampled(stretches, then, calendar, time)


def _resampled(stretches: Iterator[Stretch], then: Calendar, now: Calendar, time: int) -> Iterator[Stretch]:
    """The same values on other intervals. They are joined first, since a new interval may span many stretches."""
    first, count = then.step_at(time - REACH), 2 * REACH // then.seconds
    joined: dict[tuple[bool, Any, str], Any] = {}
    for layer, series, start, values, is_live in stretches:
        row = joined.setdefault((is_live, layer, series), np.full(count, np.nan))
        places = start - first + np.arange(len(values))
        kept = (places >= 0) & (places < count) & ~np.isnan(values)
        row[places[kept]] = values[kept]
    step = now.step_at(then.start(first))
    for (is_live, layer, series), row in sorted(joined.items()):
        track = Track.regular(then.start(first), then.seconds, row)
        yield Stretch(layer, series, step, track.over(now.start(step), now.seconds, 2 * REACH // now.seconds), is_live)


def _revise(db: sqlite3.Connection, history: History, time: int, days: int) -> None:
    query = "SELECT body, time FROM forecasts WHERE time BETWEEN ? AND ? ORDER BY id"
    for body, received in db.execute(query, (time - days * DAY, time + DAY)):
        history.revise(Forecast.decode(unpacked(body)), history.site.calendar.step_at(received))


def _heard(db: sqlite3.Connection, time: int | None = None) -> dict[str, int]:
    """The forecasts that the recovered history holds, oldest first."""
    time = time or db.execute("SELECT max(time) FROM forecasts").fetchone()[0] or 0
    query = "SELECT body, time FROM forecasts WHERE time BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
    rows = db.execute(query, (time - MAX_FORECAST_DAYS * DAY, time + DAY, MOST_REMEMBERED))
    return dict(reversed([(digest(unpacked(body)), received) for body, received in rows]))


def _states_of_format_1(db: sqlite3.Connection, last: Decision, site: Site) -> dict[str, Any]:
    """It has no checkpoint, but its decisions give the last levels, and the times at which setpoints changed."""
    moves, seen = MoveSuppression(site), last.observation
    query = "SELECT setpoints FROM decisions WHERE time BETWEEN ? AND ? ORDER BY id"
    for (setpoints,) in db.execute(query, (seen.time - 7 * DAY, seen.time)):
        moves.commit(Setpoints.decode(setpoints.encode()))
    return {"moves": moves.get_state(), "validator": {key: (level, seen.time) for key, level in seen.levels.items()}}


def _slopes(db: sqlite3.Connection, slopes_id: int | None, site: Site, path: Path) -> Slopes | None:
    for (body,) in db.execute("SELECT body FROM slopes WHERE id = ?", (slopes_id,)):
        with suppress(InputError):  # the site has changed
            return decode_slopes(unpacked(body), site, path)
    return None


def _plans(db: sqlite3.Connection, site: Site) -> list[Plan]:
    """The last few, oldest first. Those on other intervals than the site's are of no use to it."""
    plans = list[Plan]()
    for (body,) in db.execute("SELECT body FROM plans ORDER BY id DESC LIMIT 4").fetchall():
        with suppress(Rejected):
            plan = Plan.decode(unpacked(body), site.calendar)
            if plans and plan.first >= plans[0].first:  # the history started over after it
                break
            plans.insert(0, plan)
    return plans
