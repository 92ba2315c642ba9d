"""Any moment in words: a coming one from the outlook, and a past one from the journal, or else from the ledger."""

from typing import Any

from controller.daemon.api.ledger import Ledger
from controller.daemon.api.replies import Refusal
from controller.daemon.service import Daemon
from twin.base.calendar import stamp


async def explain_moment(daemon: Daemon, ledger: Ledger, time: float) -> dict[str, Any]:
    last = daemon.session.controller.last
    if last is None:
        raise Refusal(404, "time", "nothing has been decided yet", "Ask again after the first decision.")
    if time >= last.setpoints.valid_until:
        return {"time": stamp(time), "mode": None, "lines": daemon.outlooks.lines_at(time)}
    return {"time": stamp(time), "mode": last.setpoints.mode, "lines": list(last.setpoints.notes)}
