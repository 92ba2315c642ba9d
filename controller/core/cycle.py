"""The control cycle. The backtest, the Python API and both of the daemon's loops run this one, and `replay` runs its
last two phases on the observations of a journal.

    ingest     screen readings and forecasts, and count the meters; at any time
    observe    freeze what is known into one observation
    prepare    plan and train, if either is due
    decide     solve, and check the answer
    commit     remember the decision that goes out
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import isnan
from typing import Any

from controller.core.caution import CAUTIOUS
from controller.core.decision import Decision, Observation
from controller.core.dispatcher import Dispatcher
from controller.core.forecast_intake import ForecastIntake
from controller.core.freshness import LatestReadings
from controller.core.observer import Observer
from controller.core.overtaking import Overtaking
from controller.core.runner import InProcess, Runner, run_now
from controller.core.snapshot import Snapshot, Stateful
from controller.core.validation import Validator
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History
from controller.forecasting.installed import InstalledForecasters
from controller.learning.job import TrainingJob
from controller.learning.slopes import Slopes
from controller.notes import Code
from controller.planning.book import Book
from controller.planning.request import Request
from controller.policies.base import Policy
from twin.messaging.messages import Forecast, Readings, Rejected, Setpoints
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.overrides import digest_at
from twin.site.release import Releaser


class Controller:
    """One site under one policy. It has no I/O and no clock: its caller tells it the time."""

    def __init__(
        self,
        archive: Archive,
        policy: Policy,
        runner: InProcess | None = None,
        *,
        piecewise_constant: bool = True,
        correct_every: int | None = None,
        reject: Callable[[Rejected], None] = lambda _: None,
        learns: bool = True,
    ) -> None:
        """`runner` serves `step`. With `piecewise_constant`, a value in telemetry holds for its whole interval."""
        self.site, self.policy = archive.site, policy
        self.runner = runner or InProcess()
        self.history = History(self.site)
        self.forecaster = Forecaster(self.history, learns)
        self.book = Book(self.history)
        self.latest = LatestReadings(self.site)
        is_constant = piecewise_constant and correct_every is None
        self.dispatcher = Dispatcher(policy, self.forecaster, self.book, is_constant, correct_every)
        self.last: Decision | None = None
        self._validator = Validator(self.history, reject)
        self._observer = Observer(self.forecaster, reject, correct_every is not None)
        self.meters = self._observer.meters
        self._overtaking = Overtaking(self.history)
        self._intake = ForecastIntake(self.history, self._validator.series, reject)
        self._releaser = Releaser(archive)
        self._installed = InstalledForecasters(self.history, self._intake.learn)
        self._correct_every = correct_every
        self._new_plans: list[Plan] = []
        self._is_history_unscreened = False
        self._input_parts: dict[str, Stateful] = {
            "validator": self._validator,
            "series_screen": self._validator.series,
            "forecasts": self._intake,
            "meters": self._observer.meters,
            "provisional": self._observer,
            "stuck": self._observer.stuck,
            "latest": self.latest,
            "releaser": self._releaser,
        }
        if self._observer.fast_loop:
            self._input_parts["fast_loop"] = self._observer.fast_loop
        self._decision_parts: dict[str, Stateful] = {
            "moves": self.dispatcher.move_suppression,
            "caution": self.dispatcher.caution,
            "policy": policy,
        }
        self._offered: Mapping[str, float] = {}
        """The readings that the last cycle was given."""
        self._valued_on: tuple[int, Slopes | None] | None = None
        """The forecasts' revision and the slopes behind the last decision's `cost_to_go`."""
        self._unaware_slopes: Slopes | None = None
        """Those that stood in while the training for a change of overrides was still running."""

    @property
    def training_s(self) -> float:
        return self.runner.training_s

    @property
    def planning_s(self) -> float:
        return self.runner.planning_s

    def step(self, telemetry: Readings) -> Setpoints:
        """Answers one message, and waits for whatever is due. A repeat gets the setpoints that stand."""
        moment = self.moment(telemetry.time)
        self.catch_up(moment)
        measured = self.ingest(telemetry)
        if standing := self.standing_at(moment):
            if not self.is_overtaken(telemetry.time, measured):
                return standing.setpoints
            moment = int(telemetry.time)
        return run_now(self.cycle(moment, measured, self.runner)).setpoints

    async def cycle(self, moment: int, measured: Mapping[str, float], runner: Runner) -> Decision:
        """Makes the decision for `moment`, on readings that `ingest` has passed."""
        observation, self._offered = self.observe(moment, measured), measured
        if runner.waits:
            await self.prepare(self.site.calendar.step_at(moment), runner, observation.levels)
            observation = self._with_positions(observation)
        if not runner.waits and self.last and observation.overrides != self.last.observation.overrides:
            self._unaware_slopes = self.policy.slopes
        elif self._unaware_slopes is not self.policy.slopes:
            self._unaware_slopes = None
        decision = await runner.decide(self.dispatcher, self._with_cost_to_go(observation))
        self.commit(decision)
        return decision

    def moment(self, time: float) -> int:
        """The latest instant by `time` at which a decision is due: an interval's start, or a correction within it."""
        calendar, last = self.site.calendar, self.last
        start = calendar.start(calendar.step_at(time))
        if self._correct_every is None or last is None or last.setpoints.time < start:
            return start
        return start + int(time - start) // self._correct_every * self._correct_every

    def next_moment(self, last: Decision) -> int:
        return self.moment(last.setpoints.time) + (self._correct_every or self.site.interval)

    def knows_more(self, time: float) -> bool:
        """Whether the overrides have changed, or something has arrived that the last decision had to do without."""
        if self.last and digest_at(self.site.overrides, time) != self.last.observation.overrides:
            return True
        if self._unaware_slopes is not None and self._unaware_slopes is not self.policy.slopes:
            return True
        if self.last is None or CAUTIOUS not in self.last.notes:
            return False
        fresh = {key: value for key, value in self.latest.fresh(time).items() if not isnan(value)}
        prices = self.forecaster.prices.highest(self.site.calendar.step_at(time), {})
        # A stuck sensor reports all along, so a reading counts only if the last decision had another, or none.
        news = {key for key, value in fresh.items() if value != self._offered.get(key)}
        return any(
            (note.code is Code.NO_SLOPES and self.policy.slopes is not None)
            or (note.code in (Code.NO_PRICE, Code.UNKNOWN_LEVEL) and (note.subject in news or note.subject in prices))
            for note in self.last.notes
        )

    def is_overtaken(self, time: float, measured: Mapping[str, float]) -> bool:
        """Whether an override, a revised price or a broken limit calls for a new decision before the next is due."""
        last = self.last
        if last is None or not last.setpoints.time < int(time) < last.setpoints.valid_until:
            return False
        if digest_at(self.site.overrides, time) != last.observation.overrides:
            return True
        can_decide_again = self.policy.suppresses_moves or self._correct_every is not None
        return can_decide_again and self._overtaking.is_overtaken(last, measured)

    def standing_at(self, moment: float) -> Decision | None:
        """The last decision, if it is for `moment` or later, and for these devices."""
        last = self.last
        if last and moment <= last.setpoints.time and last.setpoints.values.keys() == self.site.controls.keys():
            return last
        return None

    def catch_up(self, time: float) -> None:
        """Learns what the site's files say that may be known by now."""
        step = self.site.calendar.step_at(time)
        if self._is_history_unscreened:  # `restore` is not told the time, and `replay` must see what the journal holds
            self._is_history_unscreened = False
            if self._intake.screen_history(step):
                self._read_files_again()
        if step != self._releaser.step:
            self._intake.learn(self._releaser.release(step), step)
            self._installed.forecast(step)

    def revise(self, forecast: Forecast, time: float, retained: bool = False) -> Forecast | None:
        """Takes a forecast that arrived live. Gives the part of it that is believed and new, for the journal."""
        return self._intake.revise(forecast, time, retained)

    def ingest(self, readings: Readings) -> dict[str, float]:
        """The readings in standard units, with NaN for each that is refused."""
        measured = self._validator.accept(readings)
        self._observer.meters.add(readings.time, measured)
        if self._observer.fast_loop:
            self._observer.fast_loop.hear(readings.time, measured)
        return measured

    def observe(self, moment: int, measured: Mapping[str, float]) -> Observation:
        observation = self._observer.observe(moment, measured, self.last)
        if notes := self._intake.notes(self.site.calendar.step_at(moment)):
            observation = replace(observation, notes=observation.notes + notes)
        return self._with_positions(observation)

    async def prepare(
        self, step: int, runner: Runner, levels: Mapping[str, float] | None = None, needs_prices: bool = True
    ) -> None:
        """Plans before it trains, since a new position changes what the stores are worth."""
        if self.policy.foreseen and not self.book.plans:
            self.commit_plan(self.policy.foreseen)
        while self.policy.planning and runner.can_plan(step) and (request := self.planning_due(step, levels)):
            if (plan := await runner.plan(request)) is None:
                return
            self.commit_plan(plan)
        # Slopes that were trained without a price would give the stores away once it arrives.
        if needs_prices and self.dispatcher.caution.unknown_prices(self.forecaster.prices.highest(step, {})):
            return
        if runner.can_train() and (training := self.training_due(step)) and (slopes := await runner.train(training)):
            self.policy.slopes = slopes

    def prepare_now(self, step: int) -> None:
        """Learns, plans and trains for `step`, without deciding."""
        self.catch_up(self.site.calendar.start(step))
        run_now(self.prepare(step, self.runner, needs_prices=False))

    def commit(self, decision: Decision) -> None:
        self.last = decision
        self.dispatcher.move_suppression.commit(decision.setpoints)
        self.dispatcher.caution.commit(decision)
        self._overtaking.commit(decision)
        if self._observer.fast_loop:
            self._observer.fast_loop.commit(decision.setpoints)

    def planning_due(self, step: int, levels: Mapping[str, float] | None = None) -> Request | None:
        """Without `levels`, the states are taken to be as last seen."""
        if self.policy.planning is None or self.book.next_day(step) is None:
            return None
        seen = levels or (self.last.observation.levels if self.last else {})
        levels = {key: seen.get(key, state.initial) for key, state in self.site.states.items()}
        request = self.book.request(step, levels, self.policy.planning)
        if request and (lacking := self._intake.lacking(request.day)):
            return replace(request, late=tuple(dict.fromkeys([*request.late, *lacking])))
        return request

    def training_due(self, step: int) -> TrainingJob | None:
        return self.policy.training_due(step, self.forecaster, self.last.observation.levels if self.last else {})

    def commit_plan(self, plan: Plan) -> bool:
        """Says whether any of the plan was new. That part now stands."""
        if new := self.book.commit(plan):
            self._new_plans.append(new)
        return new is not None

    def new_plans(self) -> list[Plan]:
        """Those committed since the last call."""
        plans, self._new_plans = self._new_plans, []
        return plans

    def snapshot(self) -> Snapshot:
        states = self.input_states() | self.decision_states()
        plans, heard = list(self.book.plans), dict(self._intake.heard)
        return Snapshot(self.history.stretches(), plans, self.policy.slopes, self.last, states, heard)

    def input_states(self) -> dict[str, Any]:
        """The part of a snapshot's states that readings change."""
        return {name: part.get_state() for name, part in self._input_parts.items()}

    def decision_states(self) -> dict[str, Any]:
        """The part that only decisions change, which is safe to take in the thread that solves."""
        return {name: part.get_state() for name, part in self._decision_parts.items()}

    def restore(self, snapshot: Snapshot) -> None:
        """Goes on from a snapshot. What arrived live outranks this site's files, and they outrank the earlier files."""
        self.history.restore(snapshot.history)
        self._is_history_unscreened = True
        self._intake.heard = dict(snapshot.heard)
        if snapshot.slopes is not None:
            self.policy.inherit(snapshot.slopes)
        for name, part in (self._input_parts | self._decision_parts).items():
            if name in snapshot.states:
                part.set_state(snapshot.states[name])
        self.latest.keep(self._validator.is_in_range)
        self._read_files_again()
        for plan in snapshot.plans:
            self.book.commit(plan)
        if snapshot.last is not None:
            self.commit(snapshot.last)

    def take_over(self, old: "Controller") -> None:
        """Goes on from a controller whose site differs only in its overrides. The history is not screened again, since
        a journal could not record what that dropped."""
        self.restore(old.snapshot())
        self._is_history_unscreened, self._offered = old._is_history_unscreened, old._offered

    def _read_files_again(self) -> None:
        if (release := self._releaser.repeat()) and self._releaser.step is not None:
            self._intake.learn(release, self._releaser.step, again=True)

    def _with_cost_to_go(self, observation: Observation) -> Observation:
        """Hands a correction the value that the last one worked out, unless what that rests on has changed."""
        last, before, self._valued_on = self.last, self._valued_on, (self.history.revision, self.policy.slopes)
        if last is None or last.cost_to_go is None or observation.time >= last.setpoints.valid_until:
            return observation
        return replace(observation, cost_to_go=last.cost_to_go) if before == self._valued_on else observation

    def _with_positions(self, observation: Observation) -> Observation:
        if self.site.planned and (positions := self.book.positions(self.site.calendar.step_at(observation.time))):
            return replace(observation, series={**observation.series, **positions})
        return observation
