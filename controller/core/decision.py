"""The decision core. It has no I/O and no clock: the daemon and the backtest both call it, and tell it the time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from controller.core.move_suppression import MoveSuppression
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History, Layer
from controller.learning.training import Training
from controller.planning.book import Book
from controller.planning.request import Request
from controller.policies.base import Policy, Problem
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.schema import LARGEST, Conditions
from twin.lp.program import TOLERANCE, Step
from twin.lp.stage import Stage, compile_stage
from twin.messaging.messages import Mode, Setpoints
from twin.modeling.parts import Control
from twin.modeling.solver import SolveError
from twin.site.model import Site

_NONE: Mapping[str, float] = {}


@dataclass(frozen=True, slots=True)
class Observation:
    """All that a decision takes from telemetry, in standard units."""

    time: int
    series: Mapping[str, float]
    """Those that were measured."""
    levels: Mapping[str, float]
    """Every state, measured or estimated."""
    notes: tuple[str, ...] = ()
    """What was missing, and what stands in for it."""
    metered: Mapping[str, float] = field(default_factory=dict)
    """Inside an interval, each meter's mean power since it began."""
    readings: Mapping[str, float] = field(default_factory=dict)
    """Every `DEVICE.FIELD` that was measured. No decision uses it: it is the journal's evidence of the plant."""


@dataclass(frozen=True, slots=True)
class Decision:
    observation: Observation
    setpoints: Setpoints
    expected: Mapping[str, float]
    """The twin's own prediction: each state when the setpoints expire; each meter and the cost until then."""


class Controller:
    """Call `observe`, then `decide`, then `commit` whichever decision goes out."""

    def __init__(self, site: Site, policy: Policy, steady: bool = True) -> None:
        """With `steady`, a value in telemetry is taken to hold for its whole interval."""
        self.site, self.policy = site, policy
        self.history = History(site)
        self.forecaster = Forecaster(self.history)
        self.book = Book(self.history)
        self.last: Decision | None = None
        self._calendar = site.calendar
        self._steady = steady
        self._stage = compile_stage(site, site.calendar.hours)
        self.move_suppression = MoveSuppression(site)
        self._limits = [
            (place, control, site.parts[key.partition(".")[0]].series_in_use())
            for place, (key, control) in enumerate(site.controls.items())
            if control.ceiling
        ]
        self._hidden = {name for name in site.series_in_use if site.series[name].known == "after"}
        self._in_use = {*site.series_in_use, *site.planned}

    def observe(
        self,
        time: int,
        measured: Mapping[str, float],
        metered: Mapping[str, float] = _NONE,
        ended: Mapping[str, float] = _NONE,
    ) -> Observation:
        """Takes screened values by series or `DEVICE.FIELD`. Whatever is missing is replaced, and noted.

        `metered` and `ended` are the meters' mean powers so far in this interval, and over that of the last decision.
        """
        site, step = self.site, self._calendar.step_at(time)
        series = {name: measured[name] for name in site.series if name in measured}
        if time == self._calendar.start(step):
            self.history.record(step, series)
        notes = [
            f"{name} is missing, so its forecast stands in"
            for name in site.series_in_use
            if name not in series and not self._known_otherwise(name, step)
        ]
        if site.planned:
            series |= self.book.positions(step)
        levels: dict[str, float] = {}
        for key, state in site.states.items():
            if key not in measured and state.measured:
                notes.append(f"{key} is missing, so the twin's estimate stands in")
            levels[key] = measured[key] if key in measured else self.estimate(key, time, ended)
        readings = {key: value for key, value in measured.items() if key not in site.series}
        return Observation(time, series, levels, tuple(notes), dict(metered), readings)

    def estimate(self, key: str, time: float, ended: Mapping[str, float] = _NONE) -> float:
        """Where a state should be, if the last setpoints were followed until they expired."""
        if self.last is None or key not in self.last.observation.levels:
            return self.site.states[key].initial
        start, setpoints = self.last.observation.levels[key], self.last.setpoints
        name, _, own = key.partition(".")
        means = {k.partition(".")[2]: v for k, v in {**self.last.expected, **ended}.items() if k.startswith(f"{name}.")}
        steps = self._calendar.step_at(setpoints.time), self._calendar.step_at(time)
        if (level := self.site.parts[name].estimate(own, start, means, *steps)) is not None:
            return level
        share = min((time - setpoints.time) / (setpoints.valid_until - setpoints.time), 1.0)
        return start + share * (self.last.expected.get(key, start) - start)

    def planning_due(self, step: int, levels: Mapping[str, float] | None = None) -> Request | None:
        """Without `levels`, the states are taken to be as last seen."""
        if self.policy.planning is None or self.book.next_day(step) is None:
            return None
        seen = levels or (self.last.observation.levels if self.last else {})
        levels = {key: seen.get(key, state.initial) for key, state in self.site.states.items()}
        return self.book.request(step, levels, self.policy.planning)

    def positioned(self, observation: Observation) -> Observation:
        """The observation with any position that has been planned since it was made."""
        positions = self.book.positions(self._calendar.step_at(observation.time))
        return replace(observation, series={**observation.series, **positions}) if positions else observation

    def training_due(self, step: int) -> Training | None:
        return self.policy.training_due(step, self.forecaster, self.last.observation.levels if self.last else {})

    def decide(self, observation: Observation, seconds: float = inf) -> Decision:
        """Checked setpoints, or the safe ones if there is no usable solution within `seconds`."""
        try:
            problem, answer = self.solve(observation, seconds)
            values = self._checked(answer, observation, problem.conditions)
        except SolveError as error:
            return self.fall_back(observation, str(error))

        step, stage, notes = problem.step, problem.stage, observation.notes
        if self.policy.looks_ahead and (holes := self.forecaster.holes(step)):
            notes += (f"the forecast of {', '.join(holes)} ends early, so earlier days fill the horizon",)
        if self.site.planned and problem.plan is None:
            notes += ("no position is planned yet",)
        if caveat := self.policy.caveat(step, self.forecaster):
            notes += (caveat,)
        mode = Mode.DEGRADED if notes else Mode.OPTIMAL
        expected = dict(zip(stage.reported[len(values) :], answer.reports[len(values) :].tolist(), strict=True))
        expected.update(zip(observation.levels, answer.levels.tolist(), strict=True))
        expected.update(cost=answer.cost, imbalance_cost=answer.imbalance_cost)
        until = self._calendar.start(step + 1)
        setpoints = Setpoints(observation.time, until, mode, values, notes, self.policy.situation)
        return Decision(observation, setpoints, expected)

    def solve(self, observation: Observation, seconds: float = inf) -> tuple[Problem, Step]:
        """The policy's steadied answer, and the problem as it last saw it."""
        step, stage = self._calendar.step_at(observation.time), self._stage
        if (rest := self._calendar.start(step + 1) - observation.time) < self.site.interval:
            stage = compile_stage(self.site, rest / HOUR)
        conditions, inputs = self._present(observation, step, stage)
        levels = np.array(list(observation.levels.values()))
        previous = self.move_suppression.previous(observation.time)
        plan = self.book.covering(step) if self.site.planned else None
        problem = Problem(step, stage, conditions, inputs, levels, previous, self.forecaster, seconds, plan)
        answer = self.policy.decide(problem)
        while self.policy.suppresses_moves and (
            firmer := self.move_suppression.tightened(problem.previous, answer.reports)
        ):
            problem = replace(problem, previous=firmer)
            answer = self.policy.decide(problem)
        return problem, answer

    def fall_back(self, observation: Observation, cause: str) -> Decision:
        until = self._calendar.start(self._calendar.step_at(observation.time) + 1)
        setpoints = Setpoints(
            observation.time, until, Mode.FALLBACK, self.safe_setpoints(), (cause, *observation.notes)
        )
        return Decision(observation, setpoints, dict(observation.levels))

    def safe_setpoints(self) -> dict[str, float]:
        highest = Conditions({name: self.history.peak(name) for name in self._in_use}, 0)
        return {
            key: self._out_of_the_way(control, control.ceiling(highest)) if control.ceiling else control.safe
            for key, control in self.site.controls.items()
        }

    def commit(self, decision: Decision) -> None:
        self.last = decision
        self.move_suppression.commit(decision.setpoints)

    def conditions(self, observation: Observation) -> Conditions:
        """The series as the decision on this observation took them."""
        return self._present(observation, self._calendar.step_at(observation.time), self._stage)[0]

    def _out_of_the_way(self, control: Control, expected: float) -> float:
        """An upper limit that will not bind, and is still of a size that a device accepts."""
        return control.upper if control.upper < LARGEST else min(max(self.site.rating_kw, 2 * float(expected)), LARGEST)

    def _known_otherwise(self, name: str, step: int) -> bool:
        """Whether a file or the forecast topic has said what telemetry did not."""
        series = self.site.series[name]
        if series.known == "ahead":
            return not np.isnan(self.history.read(Layer.FORECAST, step, step + 1)[self.history.rows[name], 0])
        return series.known == "after" and not series.is_live

    def _present(self, observation: Observation, step: int, stage: Stage) -> tuple[Conditions, Floats]:
        """The series in this interval, as numbers, and the stage's inputs."""
        elapsed = 1 - stage.hours / self._calendar.hours
        conditions = Conditions(observation.series, step, observation.levels, {}, elapsed, observation.metered)
        if not self._hidden and self._in_use <= observation.series.keys():
            return conditions, stage.inputs(conditions)
        outlook = self.forecaster.outlook(step, step + 1)
        expected = outlook.expected(dict(observation.levels))
        present = {name: value for name, value in observation.series.items() if name not in self._hidden}
        firm = {name: firm for name, firm in expected.firm.items() if name not in present}
        uncertain = replace(conditions, series={**expected.series, **present}, firm=firm)
        means = dict(zip(self.site.series, outlook.mean[:, 0].tolist(), strict=True))
        return replace(conditions, series=means | present), stage.expected_inputs(uncertain, (1,))[0]

    def _checked(self, answer: Step, observation: Observation, conditions: Conditions) -> dict[str, float]:
        values = []
        for (key, control), value in zip(self.site.controls.items(), answer.reports.tolist(), strict=False):
            if not control.lower <= value <= control.upper:
                if not control.lower - TOLERANCE <= value <= control.upper + TOLERANCE:
                    raise SolveError(f"the answer for {key} is outside its limits")
                value = min(max(value, control.lower), control.upper)
            values.append(round(value * 1e9) / 1e9)
        # An upper limit set to the expected output would curtail whatever comes beyond it.
        for place, control, sources in self._limits:
            is_known = self._steady and self._hidden.isdisjoint(sources) and sources <= observation.series.keys()
            if control.ceiling and not is_known and not self.policy.knows_future:
                expected = float(control.ceiling(conditions))
                if values[place] >= expected - TOLERANCE:
                    values[place] = self._out_of_the_way(control, expected)
        return dict(zip(self.site.controls, values, strict=True))
