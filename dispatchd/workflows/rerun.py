"""A journal's period in the twin: as it was commanded, or under any policy."""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import gcd

from controller.core.cycle import Controller
from controller.core.runner import InProcess
from controller.forecasting.history import Stretch
from controller.journal.past import Past
from controller.journal.reader import Reader
from controller.journal.tables import LASTING_EVERY
from controller.learning.slopes import Slopes
from controller.policies import make_policy, policy_type
from dispatchd.workflows.comparison import Backtest
from simulators.backtest.record import CURVES_KEPT, Record
from simulators.plant.plant import Plant
from twin.base.errors import InputError
from twin.messaging.messages import Readings, Setpoints
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.overrides import Override
from twin.site.policy_options import PolicyOptions


class _ReplayController(Controller):
    """Gets each measurement, forecast and override when the journal's controller got it, and no sooner."""

    def __init__(self, rerun: "Rerun", world: Archive, runner: InProcess) -> None:
        past, knows_future = rerun.past, policy_type(rerun.options).knows_future
        self._rerun, self._world = rerun, world
        self.news: deque[tuple[int, Stretch]] = deque(past.news)
        self._changes = deque(() if knows_future else past.overrides)
        self._set_up(past.overrides_as_held if knows_future else {}, runner)

    def _set_up(self, overrides: Mapping[str, Override], runner: InProcess) -> None:
        rerun = self._rerun
        world, files = (
            replace(each, site=each.site.with_overrides(overrides)) if overrides else each
            for each in (self._world, rerun.past.files)
        )
        policy = make_policy(rerun.options, world, rerun.seed, period=rerun.steps)
        super().__init__(files, policy, runner, correct_every=rerun.options.correction)

    def step(self, telemetry: Readings) -> Setpoints:
        overrides = None
        while self._changes and self._changes[0][0] <= telemetry.time:
            overrides = self._changes.popleft()[1]
        if overrides is not None:  # as the daemon hands over to a new controller
            snapshot = self.snapshot()
            self._set_up(overrides, self.runner)
            self.restore(snapshot)
        return super().step(telemetry)

    def catch_up(self, time: float) -> None:
        while self.news and self.news[0][0] <= time:
            self.history.restore([self.news.popleft()[1]])
        super().catch_up(time)


@dataclass(frozen=True)
class Rerun(Backtest):
    """A backtest on the data that a journal recorded."""

    past: Past = field(kw_only=True)
    seed: int = field(kw_only=True)

    @classmethod
    def of(cls, past: Past, options: PolicyOptions, seed: int) -> "Rerun":
        tick = _step(past, options.correction)
        return cls(past.world, past.steps, options, tick=tick, past=past, seed=seed)

    def _controller(self, world: Archive, trained: dict[str, Slopes]) -> Controller:
        return _ReplayController(self, world, InProcess(trained))


def as_commanded(journal: Reader, ids: range, past: Past, advance: Callable[[], None]) -> Record:
    """The journal's own setpoints, each from the levels that were measured at its time."""
    site, start = past.world.site, journal.start(journal.entry(ids[-1]).start_id)
    is_corrected = journal.count(ids, fine=False) > len(ids)
    step = _step(past, site.policy(start.policy).correction or is_corrected * LASTING_EVERY)
    plant, is_fine = Plant(past.world, past.steps, step), step % LASTING_EVERY > 0
    record, entries = Record(site), journal.with_corrections(ids, is_fine)
    entry, plan_id, slopes_id = next(entries, None), None, None
    setpoints: Setpoints | None = None
    while not plant.is_done:
        while entry and entry.time < plant.time + (1 if is_fine else LASTING_EVERY):
            seen, setpoints = entry.decision.observation, entry.decision.setpoints
            setpoints = replace(setpoints, time=min(setpoints.time, plant.time))
            plant.adopt({key: level for key, level in seen.readings.items() if key in site.states})
            if site.planned and (newer := journal.plan_id(entry)) not in (None, plan_id):
                plan = journal.plan(plan_id := newer, site)
                plant.commit(plan)
                record.note_plan(plan)
            if entry.slopes_id not in (None, slopes_id) and len(record.curves) < CURVES_KEPT:
                record.note_slopes(_slopes(journal, slopes_id := entry.slopes_id, site))
            entry = next(entries, None)
        if settlement := plant.advance(setpoints):
            record.add(settlement)
            advance()
    record.note_slopes(_slopes(journal, journal.entry(ids[-1]).slopes_id, site))
    record.end_run(plant.best_outcome())
    return record


def _step(past: Past, correct_every: int | None) -> int:
    """A backtest's own. Else whole minutes, since the series are as the first correction of each minute saw them."""
    every = gcd(past.world.site.interval, correct_every or 0, LASTING_EVERY * past.is_overruled_midway)
    if past.step:
        return past.step if every < past.step else gcd(every, past.step)
    return LASTING_EVERY if every % LASTING_EVERY else every


def _slopes(journal: Reader, slopes_id: int | None, site: Site) -> Slopes | None:
    """None also if they were trained for the site as it was before a reload."""
    with suppress(InputError):
        return journal.slopes(slopes_id, site) if slopes_id else None
    return None
