"""A backtest's journal. It is built in memory, so that a worker on another machine can send it back."""

import sqlite3

from controller.core.cycle import Controller
from controller.core.decision import Decision
from controller.journal.tables import Start, create, packed, used_bytes
from controller.journal.trimming import make_room
from controller.journal.writer import Writer, precedent_of, write_plans
from controller.learning.slopes import Slopes
from controller.learning.slopesfile import encode_slopes
from twin.site.policy_options import PolicyOptions, SlopesOptions


class Recorder(Writer):
    """Call `note` after each answer. Near the site's `journal_mb` it thins its corrections, and there it stops."""

    def __init__(self, controller: Controller, start: Start, options: PolicyOptions) -> None:
        db = sqlite3.connect(":memory:")
        create(db, controller.site.name)
        super().__init__(db, controller, start)
        self._options = options
        self._last: Decision | None = None
        self._precedent = precedent_of(controller)
        self._planned_until = 0
        self._is_full = False

    def note(self) -> None:
        controller = self.controller
        if self._is_full or controller.last is None or controller.last is self._last:
            return
        self._last = controller.last
        for plan in controller.book.plans:
            if plan.first >= self._planned_until:
                write_plans(self._db, [plan], controller.site.calendar)
                self._planned_until = plan.steps.stop
        self.write(controller.last, self._precedent)
        self._precedent = precedent_of(controller)
        make_room(self._db, controller.site.service.journal_mb, only_corrections=True)
        self._is_full = used_bytes(self._db) > 0.98 * controller.site.service.journal_mb * 2**20

    def save(self, slopes: Slopes) -> int | None:
        """Slopes reach days ahead, and are mostly replaced within hours. What no decision used is left out."""
        self._close_slopes()
        return self._db.execute("INSERT INTO slopes VALUES (NULL, x'')").lastrowid

    def close(self) -> bytes:
        self._close_slopes()
        self._db.commit()
        whole = self._db.serialize()
        self._db.close()
        return whole

    def _close_slopes(self) -> None:
        if (slopes := self.slopes) is None:
            return
        if isinstance(options := self._options, SlopesOptions) and options.retrain and self._last:
            slopes = slopes.until(
                self._last.setpoints.time + (options.lookahead or slopes.lookahead) * self.controller.site.interval
            )
        self._db.execute("UPDATE slopes SET body = ? WHERE id = ?", (packed(encode_slopes(slopes)), self.slopes_id))
