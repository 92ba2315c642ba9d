"""Writes entries to an open journal. Transactions are the caller's."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

from controller.core.cycle import Controller
from controller.core.decision import Decision
from controller.forecasting.history import Stretch
from controller.journal.learnt import Follower, encode_stretches
from controller.journal.tables import (
    FINE,
    LASTING,
    LASTING_EVERY,
    Precedent,
    Start,
    Texts,
    encode_correction,
    encode_decision,
    packed,
)
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import encode_slopes
from twin.base.calendar import Calendar
from twin.messaging.messages import Forecast, Setpoints
from twin.messaging.plan import Plan
from twin.site.overrides import Override


class _Row(NamedTuple):
    """The last decision that was written as one."""

    id: int | None
    setpoints: Setpoints
    texts: Texts
    plan: Plan | None


def precedent_of(controller: Controller) -> Precedent | None:
    """For the decision that it makes next."""
    if controller.last is None:
        return None
    states = {name: state for name, state in controller.decision_states().items() if name != "policy"}
    return Precedent(controller.last.setpoints.time, states)


class Writer:
    """Writes the decisions of one controller. After a transaction that failed, take a new one.

    A correction is stored beside the decision that it corrects, and nothing else depends on it, so it can be deleted.
    One that comes with anything new, such as a forecast, slopes or a plan, is therefore stored as a decision.
    """

    def __init__(self, db: sqlite3.Connection, controller: Controller, start: Start) -> None:
        self.controller, self.start = controller, start
        self._overrides: Mapping[str, Override] = {}
        self._db, self._follower = db, Follower(controller.history)
        body = json.dumps(asdict(replace(start, states=controller.decision_states())))
        row = body, encode_stretches(self._follower.news())
        self.start_id = db.execute("INSERT INTO starts VALUES (NULL, ?, ?)", row).lastrowid
        self.slopes: Slopes | None = None
        self.slopes_id: int | None = None
        self._learnt: list[Stretch] = []
        self._row: _Row | None = None
        self._held: list[tuple[Decision, Precedent]] = []

    @property
    def holds_corrections(self) -> bool:
        return bool(self._held)

    def follow(self, controller: Controller, overrides: Mapping[str, Override]) -> None:
        """Goes on with a controller that may have other operators' overrides. A new start would hold the whole history
        again, and a busy operator would crowd the decisions out."""
        self._overrides = overrides
        if controller is not self.controller:
            self.flush()
            self.controller, self._row = controller, None
            self._follower.follow(controller.history)

    def hold(self, decision: Decision, precedent: Precedent | None) -> bool:
        """Keeps a correction for the next `flush`, without touching the file. False if it must be written."""
        row, controller = self._row, self.controller
        self._learnt += self._follower.news()
        if row is None or precedent is None or self._learnt or controller.policy.slopes is not self.slopes:
            return False
        if not row.setpoints.time < decision.setpoints.time < row.setpoints.valid_until or row.plan is not self._plan:
            return False
        for key in controller.site.controls:  # a minimum time counts from a switch, so a restart must know of it
            if key.field == "on" and decision.setpoints.values.get(key) != row.setpoints.values.get(key):
                return False
        self._held.append((decision, precedent))
        return True

    def write(self, decision: Decision, precedent: Precedent | None) -> None:
        is_held = self.hold(decision, precedent)
        self.flush()
        if is_held:
            return
        if (slopes := self.controller.policy.slopes) is not self.slopes:
            self.slopes_id, self.slopes = self.save(slopes) if slopes else None, slopes
        follows_row = precedent and self._row and precedent.time == self._row.setpoints.time
        texts = encode_decision(decision, None if follows_row else precedent, self._overrides)
        row = decision.observation.time, self.start_id, self.slopes_id, *texts, encode_stretches(self._learnt)
        row_id = self._db.execute("INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row).lastrowid
        self._learnt, self._row = [], _Row(row_id, decision.setpoints, texts, self._plan)

    def flush(self) -> None:
        held, self._held = self._held, []
        for decision, precedent in held:
            assert self._row is not None
            time, body = (
                decision.observation.time,
                encode_correction(encode_decision(decision, precedent), self._row.texts),
            )
            table = FINE if time // LASTING_EVERY == precedent.time // LASTING_EVERY else LASTING
            self._db.execute(f"INSERT INTO {table} VALUES (NULL, ?, ?, ?)", (self._row.id, time, body))

    @property
    def _plan(self) -> Plan | None:
        return self.controller.book.plans[-1] if self.controller.book.plans else None

    def save(self, slopes: Slopes) -> int | None:
        return self._db.execute("INSERT INTO slopes VALUES (NULL, ?)", (packed(encode_slopes(slopes)),)).lastrowid


def write_forecast(db: sqlite3.Connection, forecast: Forecast, time: int) -> None:
    row = time, ",".join(sorted(forecast.values)), packed(forecast.encode())
    db.execute("INSERT INTO forecasts VALUES (NULL, ?, ?, ?)", row)


def write_plans(db: sqlite3.Connection, plans: Sequence[Plan], calendar: Calendar) -> None:
    rows = [(calendar.start(plan.first), packed(plan.encode(calendar))) for plan in plans]
    db.executemany("INSERT INTO plans VALUES (NULL, ?, (SELECT ifnull(max(id), 0) FROM decisions), ?)", rows)
