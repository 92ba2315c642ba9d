"""One reading of the site file at work: its decision core, its latest readings, and its part of the journal."""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Literal

from controller.core.cycle import Pilot
from controller.core.decision import Decision, Observation
from controller.daemon.freshness import Latest
from controller.daemon.journal import Journal
from controller.forecasting.history import Layer
from controller.journal.tables import Start
from controller.learning.slopesfile import load_slopes
from controller.policies import make_policy
from twin.base.calendar import stamp
from twin.messaging.mapping import SignalMapping
from twin.messaging.messages import MAX_FORECAST_DAYS, Forecast, Rejected
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.policy_options import TrainedOptions
from twin.site.release import HISTORY_DAYS, Release
from twin.sitefile import load_site

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    """What the command line asked for."""

    site_file: Path
    policy: str = "slopes"
    slopes_file: Path | None = None
    state: Path | None = None
    clock: Literal["wall", "telemetry"] = "wall"
    shadow: bool = False
    seed: int = 0
    planner: str | None = None

    def load(self) -> Archive:
        return Archive.load(load_site(self.site_file), self.seed)


class Session:
    def __init__(self, setup: Setup, archive: Archive, reject: Callable[[Rejected], None], now: float) -> None:
        self.archive = archive
        self.site = site = archive.site
        options = site.policy(setup.policy, setup.planner)
        saved = load_slopes(setup.slopes_file, site) if setup.slopes_file else None
        policy = make_policy(options, archive, setup.seed, saved)
        steady = setup.clock == "telemetry"
        self.pilot = Pilot(archive, policy, steady=steady, correct_every=options.correction, reject=reject)
        self.controller = self.pilot.controller
        self.topics = SignalMapping(site)
        self.latest = Latest(site, now)
        self.journal: Journal | None = None
        self.decision_seconds = 0.0
        self._forecasts: deque[tuple[Forecast, int]] = deque(maxlen=32)
        # Slopes that were asked for by name, and are never to be trained again, outrank any that are found.
        self._takes_slopes = isinstance(options, TrainedOptions) and (options.retrain or saved is None)
        self._options = options
        file = str(site.path.absolute())
        self._start = Start(file, site.text, setup.policy, setup.planner, setup.seed, steady, setup.shadow)

    @property
    def standing(self) -> Decision | None:
        """The last decision, if it was made for these devices."""
        last = self.controller.last
        return last if last and last.setpoints.values.keys() == self.site.controls.keys() else None

    def revise(self, forecast: Forecast, time: int) -> None:
        self._apply(forecast, time)
        if self.journal is not None:
            self.journal.write_forecast(forecast, time)

    def commit(self, plan: Plan) -> bool:
        """Says whether any of the plan was new. That part now stands, and is in the journal."""
        new = self.controller.book.commit(plan)
        if new and self.journal is not None:
            self.journal.write_plan(new)
        return new is not None

    def observe(self, moment: int, measured: Mapping[str, float]) -> Observation:
        started = perf_counter()
        observation = self.pilot.observe(moment, measured)
        self.decision_seconds = perf_counter() - started
        return observation

    def decide(self, observation: Observation) -> Decision:
        """The decision that is to go out, already in the journal."""
        controller, deadline, started = self.controller, self.site.service.deadline, perf_counter()
        try:
            decision = controller.decide(observation, deadline)
        except Exception as error:  # a fault of ours must not leave the plant without setpoints
            log.exception("the decision for %s failed", stamp(observation.time))
            decision = controller.fall_back(observation, f"internal error: {type(error).__name__}")
        if (elapsed := perf_counter() - started) > deadline:
            decision = controller.fall_back(observation, f"the solve missed its deadline of {deadline} s")
        self.decision_seconds += elapsed
        if self.journal is not None:
            self.journal.write(decision, controller, self._start)
        controller.commit(decision)
        return decision

    def resume(self, journal: Journal) -> None:
        """Goes on from where the journal ends."""
        self.journal = journal
        slopes = journal.recall(HISTORY_DAYS, self._apply, self._recall)
        for plan in journal.plans():
            self.controller.book.commit(plan)
        if slopes is not None and self._takes_slopes and slopes.suit(self._options):
            self.controller.policy.slopes = slopes
        if last := self.controller.last:
            log.info("going on from the journal, whose last decision was for %s", stamp(last.setpoints.time))

    def succeed(self, old: "Session") -> None:
        """Takes over from the session of an earlier reading of the site file."""
        self.journal = old.journal
        if self.journal is not None:
            self.journal.site = self.site
        self.latest.adopt(old.latest)
        policy, slopes = self.controller.policy, old.controller.policy.slopes
        if slopes and (slopes.fingerprint, slopes.states) == (self.site.fingerprint, list(self.site.states)):
            policy.slopes = slopes if self._takes_slopes and slopes.suit(self._options) else policy.slopes
        if last := old.controller.last:
            self._inherit_history(old, self.site.calendar.step_at(last.setpoints.time))
            self._recall(last)
        for plan in old.controller.book.plans:
            self.controller.book.commit(plan)
        for forecast, time in old._forecasts:
            self._apply(forecast, time)

    def _inherit_history(self, old: "Session", step: int) -> None:
        """What was measured outranks the files, and the new files outrank the old ones."""
        history, per_day = self.controller.history, self.site.calendar.per_day
        first, end = step - HISTORY_DAYS * per_day, step + MAX_FORECAST_DAYS * per_day
        actuals, forecasts = (
            {
                name: row
                for name, row in zip(old.site.series, old.controller.history.read(layer, first, end), strict=True)
                if name in history.rows
            }
            for layer in Layer
        )
        history.learn(Release(first, actuals=actuals))
        self.pilot.catch_up(self.site.calendar.start(step))
        history.learn(Release(first, forecasts=forecasts))

    def _apply(self, forecast: Forecast, time: int) -> None:
        self._forecasts.append((forecast, time))
        self.controller.history.revise(forecast, self.site.calendar.step_at(time))

    def _recall(self, decision: Decision) -> None:
        seen, calendar = decision.observation, self.site.calendar
        if seen.time == calendar.start(step := calendar.step_at(seen.time)):
            self.controller.history.record(step, {n: v for n, v in seen.series.items() if n in self.site.series})
        for key, level in seen.levels.items():
            self.pilot.validator.remember(key, level, seen.time)
        self.controller.commit(decision)
