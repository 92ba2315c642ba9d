"""Any moment in words: a coming one from the outlook, and a past one from the journal, or else from the ledger."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from controller.daemon.api.ledger import Ledger
from controller.daemon.api.replies import Refusal
from controller.daemon.api.turns import Turns
from controller.daemon.service import Daemon
from controller.daemon.worker import Interrupted, Priority
from twin.base.arguments import argument
from twin.base.calendar import stamp
from twin.base.errors import RunError
from twin.base.keys import Key, Role
from twin.site.model import Site

log = logging.getLogger(__name__)

Explained = tuple[str | None, list[str]]
"""The mode, and the sentences."""
FromJournal = Callable[[Path, float], Explained | None]
"""Explains the decision in force at a time. It is sent to the worker by pickle."""

TIME_LIMIT = 60
KEPT_SECONDS = 10
"""Every open page asks about each new decision, and one answer serves them all."""
_NO_JOURNAL = "Start the daemon with {} to see what energy was worth, and which limits bound."
_BUSY = "The daemon is training or planning. Ask again to see what energy was worth, and which limits bound."


class Explainer:
    def __init__(self, daemon: Daemon, ledger: Ledger, turns: Turns, from_journal: FromJournal) -> None:
        self._daemon, self._ledger, self._turns, self._from_journal = daemon, ledger, turns, from_journal
        self._asked: dict[tuple[float, float], tuple[float, asyncio.Task[Explained | str]]] = {}

    async def explain(self, time: float) -> dict[str, Any]:
        last = self._daemon.session.controller.last
        if last is not None and time < last.setpoints.valid_until:
            mode, lines = await self._past(time, last.setpoints.time)
        else:
            mode, lines = None, self._daemon.outlooks.lines_at(time)
        if not lines:
            hint = "Choose a time that /history or /outlook covers."
            raise Refusal(404, "time", f"nothing was decided or is expected for {stamp(time)}", hint)
        return {"time": stamp(time), "mode": mode, "lines": lines}

    async def _past(self, time: float, decided_at: float) -> Explained:
        if (state := self._daemon.setup.state) is None:
            found: Explained | str = _NO_JOURNAL.format(argument("state"))
        else:
            found = await asyncio.shield(self._shared(state, time, decided_at))
        if not isinstance(found, str):
            return found
        mode, lines = self._remembered(time)
        return mode, [*lines, found] if lines else []

    def _shared(self, state: Path, time: float, decided_at: float) -> asyncio.Task[Explained | str]:
        """A new decision changes the answer only for the times from its own on."""
        now, key = monotonic(), (time, min(decided_at, time))
        self._asked = {
            asked: (at, task)
            for asked, (at, task) in self._asked.items()
            if not task.done() or (now - at < KEPT_SECONDS and not task.exception() and task.result() != _BUSY)
        }
        if key not in self._asked:
            self._asked[key] = now, self._turns.start(partial(self._ask_worker, state, time))
        return self._asked[key][1]

    async def _ask_worker(self, state: Path, time: float) -> Explained | str:
        """The explanation, or why there is none."""
        if (worker := self._daemon.jobs.worker).is_in_control:
            return _BUSY
        try:
            found = await worker.run(partial(self._from_journal, state, time), Priority.QUESTION, TIME_LIMIT)
        except Interrupted:
            return _BUSY
        except RunError as error:
            log.warning("the decision of %s could not be explained: %s", stamp(time), error)
            return "Its reasons could not be worked out from the journal. The daemon's log has the cause."
        return found or "The journal does not hold this decision, so its reasons are not known."

    def _remembered(self, time: float) -> Explained:
        site, last, first = self._daemon.session.site, self._ledger.last, self._ledger.first_of_interval
        if last and first and first.decision.setpoints.time <= time < last.decision.setpoints.valid_until:
            given, hours = last.decision.setpoints, site.calendar.hours
            seen = {
                n: site.series[n].measure.from_standard(v, hours)
                for n, v in last.conditions.series.items()
                if n in site.series
            }
            return given.mode, [
                *map("{}.".format, given.notes),
                *_facts(site, {**given.values, **last.powers, **seen}, "Now"),
            ]
        if row := self._ledger.rows.get(site.calendar.start(site.calendar.step_at(time))):
            return row.mode, [*map("{}.".format, row.notes), *_facts(site, row.values, "In that interval")]
        return None, []


def _facts(site: Site, values: Mapping[str, float | None], when: str) -> list[str]:
    powers = [Key.of(name, "power_kw") for name in site.meters] + [
        k for k in site.controls if k.role is not Role.SHEDDING
    ]
    units: dict[str, str] = {key: key.unit for key in powers}
    lines = []
    for heading, own in ((when, units), ("It saw", {name: site.series[name].unit for name in site.series_in_use})):
        known = ((key, value, unit) for key, unit in own.items() if (value := values.get(key)) is not None)
        if text := ", ".join(
            f"{key} {round(value, 4) + 0.0:,.6g} {unit}".removesuffix(" 1") for key, value, unit in known
        ):
            lines.append(f"{heading}: {text}.")
    return lines
