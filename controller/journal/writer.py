"""Writes entries to an open journal. Transactions are the caller's."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import asdict, replace

from controller.core.cycle import Controller
from controller.core.decision import Decision
from controller.journal.learnt import Follower, encode_stretches
from controller.journal.tables import Start, encode_decision, packed
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import encode_slopes
from twin.base.calendar import Calendar
from twin.messaging.messages import Forecast
from twin.messaging.plan import Plan


class Writer:
    """Writes the decisions of one controller. After a transaction that failed, take a new one."""

    def __init__(self, db: sqlite3.Connection, controller: Controller, start: Start) -> None:
        self.controller = controller
        self._db, self._follower = db, Follower(controller.history)
        body = json.dumps(asdict(replace(start, states=controller.decision_states())))
        row = body, encode_stretches(self._follower.news())
        self.start_id = db.execute("INSERT INTO starts VALUES (NULL, ?, ?)", row).lastrowid
        self.slopes: Slopes | None = None
        self.slopes_id: int | None = None

    def write(self, decision: Decision) -> None:
        if (slopes := self.controller.policy.slopes) is not self.slopes:
            self.slopes_id, self.slopes = self.save(slopes) if slopes else None, slopes
        head = decision.observation.time, self.start_id, self.slopes_id
        row = *head, *encode_decision(decision), encode_stretches(self._follower.news())
        self._db.execute("INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)

    def save(self, slopes: Slopes) -> int | None:
        return self._db.execute("INSERT INTO slopes VALUES (NULL, ?)", (packed(encode_slopes(slopes)),)).lastrowid


def write_forecast(db: sqlite3.Connection, forecast: Forecast, time: int) -> None:
    row = time, ",".join(sorted(forecast.values)), packed(forecast.encode())
    db.execute("INSERT INTO forecasts VALUES (NULL, ?, ?, ?)", row)


def write_plans(db: sqlite3.Connection, plans: Sequence[Plan], calendar: Calendar) -> None:
    rows = [(calendar.start(plan.first), packed(plan.encode(calendar))) for plan in plans]
    db.executemany("INSERT INTO plans VALUES (NULL, ?, (SELECT ifnull(max(id), 0) FROM decisions), ?)", rows)
