"""The decision core with all that feeds it. The backtest calls `answer`; the daemon calls its parts, so that it can
train elsewhere and write its journal in between."""

from collections.abc import Callable, Mapping
from math import isnan
from time import perf_counter

from controller.core.decision import Controller, Observation
from controller.core.metering import Meters
from controller.core.stuck import StuckLevels
from controller.core.validation import Validator
from controller.learning.slopes import Slopes
from controller.learning.training import Training
from controller.planning.planners import make_plan
from controller.policies.base import Policy
from twin.messaging.messages import Readings, Reason, Rejected, Setpoints
from twin.messaging.plan import Plan
from twin.modeling.solver import SolveError
from twin.site.archive import Archive
from twin.site.release import Releaser

TRAININGS_KEPT = 16


class Pilot:
    def __init__(
        self,
        archive: Archive,
        policy: Policy,
        trained: dict[str, Slopes] | None = None,
        *,
        steady: bool = True,
        correct_every: int | None = None,
        reject: Callable[[Rejected], None] = lambda _: None,
    ) -> None:
        """Pilots that share `trained` run a training once between them, as the days of one set of samples can."""
        self.site = archive.site
        self.controller = Controller(archive.site, policy, steady and correct_every is None)
        self.validator = Validator(self.controller.history, reject)
        self.training_s = self.planning_s = 0.0
        self.planned: dict[str, Plan] = {}
        """Plans that are already made, by their request's digest. Pilots may share them too."""
        self._new_plans: list[Plan] = []
        self.without_history = False
        """Whether it has had to train on the forecast alone."""
        self.run_training: Callable[[Training], Slopes] = Training.run
        self._correct_every = correct_every
        self._feed = Releaser(archive)
        self._meters = Meters(archive.site)
        self._stuck, self._reject = StuckLevels(archive.site), reject
        self._trained = {} if trained is None else trained
        self._step: int | None = None

    def answer(self, telemetry: Readings) -> Setpoints:
        controller = self.controller
        moment = self.moment(telemetry.time)
        self.catch_up(moment)
        measured = self.hear(telemetry)
        if controller.last is not None and moment <= controller.last.setpoints.time:
            return controller.last.setpoints
        observation = self.observe(moment, measured)
        step = self.site.calendar.step_at(moment)
        if self.site.planned:
            self.plan(step, observation.levels)
            observation = controller.positioned(observation)
        self.train(step)
        decision = controller.decide(observation)
        controller.commit(decision)
        return decision.setpoints

    def moment(self, time: float) -> int:
        """The latest instant by `time` at which a decision is due: an interval's start, or a correction within it."""
        calendar, last = self.site.calendar, self.controller.last
        start = calendar.start(calendar.step_at(time))
        if self._correct_every is None or last is None or last.setpoints.time < start:
            return start
        return start + int(time - start) // self._correct_every * self._correct_every

    def catch_up(self, time: float) -> None:
        """Learns what the site's files say that may be known by now."""
        if (step := self.site.calendar.step_at(time)) != self._step:
            self._step = step
            self.controller.history.learn(self._feed.release(step))

    def hear(self, readings: Readings) -> dict[str, float]:
        measured = self.validator.accept(readings)
        self._meters.add(readings.time, measured)
        return measured

    def observe(self, moment: int, measured: Mapping[str, float]) -> Observation:
        present = {key: value for key, value in measured.items() if not isnan(value)}
        last = self.controller.last
        for key in self._stuck.among(moment, present, last):
            cause = f"{key} stays at {present.pop(key):g} while energy goes in or out. Has its sensor frozen?"
            self._reject(Rejected(Reason.STUCK, cause))
        ended = self._meters.over(self.site.calendar.step_at(last.setpoints.time)) if last else {}
        return self.controller.observe(moment, present, self._meters.so_far(moment), ended)

    def plan(self, step: int, levels: Mapping[str, float] | None = None) -> None:
        controller, started = self.controller, perf_counter()
        if controller.policy.foreseen and not controller.book.plans:
            self._commit(controller.policy.foreseen)
        while request := controller.planning_due(step, levels):
            plan = self.planned.get(request.digest) or make_plan(request)
            if len(self.planned) < TRAININGS_KEPT:
                self.planned[request.digest] = plan
            self._commit(plan)
            self.planning_s += perf_counter() - started
            started = perf_counter()

    def new_plans(self) -> list[Plan]:
        """Those committed since the last call."""
        plans, self._new_plans = self._new_plans, []
        return plans

    def _commit(self, plan: Plan) -> None:
        if new := self.controller.book.commit(plan):
            self._new_plans.append(new)

    def train(self, step: int) -> None:
        started = perf_counter()
        if training := self.controller.training_due(step):
            try:
                slopes = self._trained.get(training.digest) or self.run_training(training)
            except SolveError:  # as in the daemon, the last slopes stay in use, and the mode says when they are stale
                self.training_s += perf_counter() - started
                return
            if len(self._trained) < TRAININGS_KEPT:
                self._trained[training.digest] = slopes
            self.controller.policy.slopes = slopes
            self.without_history |= training.lacks_history
            self.training_s += perf_counter() - started
