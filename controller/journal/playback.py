"""Puts a controller back into the state in which it made each decision of a journal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf, isnan, nan

from controller.core.cycle import Controller
from controller.core.decision import Decision
from controller.core.snapshot import Snapshot
from controller.journal.reader import Entry, Reader
from controller.journal.tables import Start
from controller.notes import Code
from controller.policies import make_policy, policy_type
from twin.base.calendar import DAY
from twin.messaging.messages import MAX_FORECAST_DAYS, Mode
from twin.site.archive import LONGEST_HISTORY_DAYS, Archive
from twin.site.overrides import Override

EXACT = 1e-6
"""Setpoints that differ by less are the same. Another processor may round a solve's last digits differently."""
REACH = (LONGEST_HISTORY_DAYS + MAX_FORECAST_DAYS + 2) * DAY
"""Nothing that was learnt longer ago can bear on a decision."""


@dataclass(frozen=True)
class Moment:
    """A controller that is about to make the decision of `entry`."""

    entry: Entry
    start: Start
    controller: Controller
    is_whole: bool
    """False if the slopes that it had are no longer in the journal."""

    def decide(self) -> Decision:
        recorded = self.entry.decision
        if recorded.setpoints.mode == Mode.FALLBACK:  # a missed deadline is a fact, and is not run again
            return self.controller.dispatcher.fall_back(recorded.observation, recorded.setpoints.notes[0])
        return self.controller.dispatcher.decide(recorded.observation)

    def differences(self, decision: Decision) -> dict[str, tuple[float, float]]:
        """By setpoint, what the journal holds and what `decision` does, where they differ."""
        pairs = {k: (v, decision.setpoints.values.get(k, nan)) for k, v in self.entry.decision.setpoints.values.items()}
        return {key: pair for key, pair in pairs.items() if isnan(pair[1]) or abs(pair[0] - pair[1]) > EXACT}


def moments(journal: Reader, ids: range) -> Iterator[Moment]:
    """Those of these decisions and of their corrections. Each is good until the next is taken."""
    first = journal.entry(ids.start)
    earlier = journal.between(first.time - REACH, inf, journal.same_start(first))
    played: _Played | None = None
    for entry in journal.entries(range(earlier.start, ids.stop)):
        if played is None or played.start_id != entry.start_id:
            played = _Played(journal, entry.start_id)
        calendar = played.controller.site.calendar
        is_needed = entry.time >= calendar.start(calendar.day_start(calendar.step_at(first.time)))
        if entry.id >= first.id or is_needed:
            played.take(entry.overrides)
        controller = played.controller
        controller.history.restore(entry.learnt)
        controller.history.record(calendar.step_at(entry.time), {})
        if entry.id >= first.id:
            yield played.ready_for(entry)
            yield from map(played.ready_for, journal.corrections(entry))
        elif is_needed:
            moment = played.ready_for(entry)
            if not controller.policy.suppresses_moves:  # it follows a plan, which it made earlier in the day
                moment.decide()
        controller.commit(entry.decision)


def moment_of(journal: Reader, entry: Entry) -> Moment:
    own = moments(journal, range(entry.id, entry.id + 1))
    if (first := next(own)).entry.time == entry.time:
        return first
    if not first.controller.policy.suppresses_moves:  # the decision that is corrected may have made its plan
        first.decide()
    return next(moment for moment in own if moment.entry.time == entry.time)


class _Played:
    """The controller of one start."""

    def __init__(self, journal: Reader, start_id: int) -> None:
        self.start_id, self._start, self._journal = start_id, journal.start(start_id), journal
        self._overrides: dict[str, Override] = {}
        self._go_on_from(Snapshot(journal.history(start_id), states=self._start.states))

    def take(self, overrides: dict[str, Override]) -> None:
        """Hands over to a controller with these operators' overrides, as the daemon did."""
        if overrides != self._overrides:
            self._overrides = overrides
            self._go_on_from(replace(self.controller.snapshot(), slopes=None, plans=()))

    def _go_on_from(self, snapshot: Snapshot) -> None:
        start, site = self._start, self._journal.site(self._start)
        site = site.with_overrides(self._overrides) if self._overrides else site
        options = site.policy(start.policy, start.planner)
        # Only a policy that knows the future needs more than the journal holds.
        archive = Archive(site, site.calendar, {}, {})
        known = Archive.load(site, start.draw) if policy_type(options).knows_future else archive
        policy = make_policy(options, known, start.seed, period=range(*start.period) if start.period else None)
        self.controller = Controller(
            archive,
            policy,
            piecewise_constant=start.piecewise_constant,
            correct_every=options.correction,
            learns=start.learns,
        )
        self.controller.restore(snapshot)
        self._slopes_id: int | None = None
        self._plan_id: int | None = None

    def ready_for(self, entry: Entry) -> Moment:
        controller, journal, site = self.controller, self._journal, self.controller.site
        if entry.slopes_id != self._slopes_id:
            self._slopes_id = entry.slopes_id
            controller.policy.slopes = journal.slopes(entry.slopes_id, site) if entry.slopes_id else None
        if precedent := entry.precedent:
            controller.restore(Snapshot(states=precedent.states))
        if site.planned and (plan_id := journal.plan_id(entry)) != self._plan_id:
            self._plan_id = plan_id
            controller.book.plans = [journal.plan(plan_id, site)] if plan_id else []
        controller.dispatcher.caution.applies = any(note.code is Code.CAUTIOUS for note in entry.decision.notes)
        return Moment(entry, self._start, controller, not entry.slopes_id or controller.policy.slopes is not None)
