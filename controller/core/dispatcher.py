"""The decide phase: poses one problem to the policy, and checks its answer before that becomes setpoints."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from controller.core.decision import Decision, Observation
from controller.core.move_suppression import MoveSuppression
from controller.forecasting.forecaster import Forecaster
from controller.notes import Code, Note
from controller.planning.book import Book
from controller.policies.base import Policy, Problem
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.schema import LARGEST, Conditions
from twin.lp.program import TOLERANCE, Step
from twin.lp.stage import Stage, compile_stage
from twin.messaging.messages import Mode, Setpoints, Situation
from twin.modeling.parts import Control
from twin.modeling.solver import SolveError


class Dispatcher:
    """Turns an observation into a decision. Deciding changes nothing that a later decision depends on, so `explain`
    can ask again with other values."""

    def __init__(self, policy: Policy, forecaster: Forecaster, book: Book, piecewise_constant: bool) -> None:
        """With `piecewise_constant`, a value in telemetry is taken to hold for its whole interval."""
        self._site = site = forecaster.history.site
        self.move_suppression = MoveSuppression(site)
        self._policy, self._forecaster, self._book = policy, forecaster, book
        self._calendar = site.calendar
        self._piecewise_constant = piecewise_constant
        self._stage = compile_stage(site, site.calendar.hours)
        self._ceilings = [
            (place, control, site.parts[key.part].series_in_use())
            for place, (key, control) in enumerate(site.controls.items())
            if control.ceiling
        ]
        self._hidden = {name for name in site.series_in_use if site.series[name].known == "after"}
        self._in_use = {*site.series_in_use, *site.planned}

    def decide(self, observation: Observation, seconds: float = inf) -> Decision:
        """Checked setpoints, or the safe ones if there is no usable solution within `seconds`."""
        try:
            problem, answer = self.solve(observation, seconds)
            values = self._checked(answer, observation, problem.conditions)
        except SolveError as error:
            return self.fall_back(observation, str(error))
        step, stage, notes, policy = problem.step, problem.stage, observation.notes, self._policy
        if policy.looks_ahead and (holes := self._forecaster.holes(step)):
            text = f"the forecast of {', '.join(holes)} ends early, so earlier days fill the horizon"
            notes += (Note(Code.SHORT_FORECAST, text),)
        if self._site.planned and problem.plan is None:
            notes += (Note(Code.NO_POSITION, "no position is planned yet"),)
        if caveat := policy.caveat(step, self._forecaster):
            notes += (caveat,)
        expected = dict(zip(stage.reported[len(values) :], answer.reports[len(values) :].tolist(), strict=True))
        expected.update(zip(observation.levels, answer.levels.tolist(), strict=True))
        expected.update(cost=answer.cost, imbalance_cost=answer.imbalance_cost)
        mode = Mode.DEGRADED if notes else Mode.OPTIMAL
        return self._decision(observation, mode, values, expected, notes, policy.situation)

    def solve(self, observation: Observation, seconds: float = inf) -> tuple[Problem, Step]:
        """The policy's answer after move suppression, and the problem as it last saw it."""
        step, stage = self._calendar.step_at(observation.time), self._stage
        if (rest := self._calendar.start(step + 1) - observation.time) < self._site.interval:
            stage = compile_stage(self._site, rest / HOUR)
        conditions, inputs = self._present(observation, step, stage)
        levels = np.array(list(observation.levels.values()))
        previous = self.move_suppression.previous(observation.time)
        plan = self._book.covering(step) if self._site.planned else None
        problem = Problem(step, stage, conditions, inputs, levels, previous, self._forecaster, seconds, plan)
        answer = self._policy.decide(problem)
        while self._policy.suppresses_moves and (
            tighter := self.move_suppression.tightened(problem.previous, answer.reports)
        ):
            problem = replace(problem, previous=tighter)
            answer = self._policy.decide(problem)
        return problem, answer

    def fall_back(self, observation: Observation, cause: str) -> Decision:
        notes = (Note(Code.NO_SOLUTION, cause), *observation.notes)
        return self._decision(observation, Mode.FALLBACK, self.safe_setpoints(), dict(observation.levels), notes)

    def safe_setpoints(self) -> dict[str, float]:
        highest = Conditions({name: self._forecaster.history.peak(name) for name in self._in_use}, 0)
        return {
            key: self._slack_ceiling(control, control.ceiling(highest)) if control.ceiling else control.safe
            for key, control in self._site.controls.items()
        }

    def conditions(self, observation: Observation) -> Conditions:
        """The series as the decision on this observation took them."""
        return self._present(observation, self._calendar.step_at(observation.time), self._stage)[0]

    def _decision(
        self,
        observation: Observation,
        mode: Mode,
        values: Mapping[str, float],
        expected: Mapping[str, float],
        notes: tuple[Note, ...],
        situation: Situation | None = None,
    ) -> Decision:
        until = self._calendar.start(self._calendar.step_at(observation.time) + 1)
        texts = tuple(note.text for note in notes) if notes else ()
        return Decision(
            observation, Setpoints(observation.time, until, mode, values, texts, situation), expected, notes
        )

    def _slack_ceiling(self, control: Control, expected: float) -> float:
        """An upper limit that will not bind, and is still of a size that a device accepts."""
        if control.upper < LARGEST:
            return control.upper
        return min(max(self._site.rating_kw, 2 * float(expected)), LARGEST)

    def _present(self, observation: Observation, step: int, stage: Stage) -> tuple[Conditions, Floats]:
        """The series in this interval, as numbers, and the stage's inputs."""
        elapsed = 1 - stage.hours / self._calendar.hours
        scale = self._site.price_scale.at(self._forecaster.prices.highest(step, observation.series))
        conditions = Conditions(
            observation.series, step, observation.levels, {}, elapsed, observation.metered, False, scale
        )
        if not self._hidden and self._in_use <= observation.series.keys():
            return conditions, stage.inputs(conditions)
        outlook = self._forecaster.outlook(step, step + 1)
        expected = outlook.expected(dict(observation.levels))
        present = {name: value for name, value in observation.series.items() if name not in self._hidden}
        firm = {name: firm for name, firm in expected.firm.items() if name not in present}
        uncertain = replace(conditions, series={**expected.series, **present}, firm=firm)
        means = dict(zip(self._site.series, outlook.mean[:, 0].tolist(), strict=True))
        return replace(conditions, series=means | present), stage.expected_inputs(uncertain, (1,))[0]

    def _checked(self, answer: Step, observation: Observation, conditions: Conditions) -> dict[str, float]:
        values = []
        for (key, control), value in zip(self._site.controls.items(), answer.reports.tolist(), strict=False):
            if not control.lower <= value <= control.upper:
                highest = control.upper if control.upper < LARGEST else inf  # which only stands for no limit
                if not control.lower - TOLERANCE <= value <= highest + TOLERANCE:
                    raise SolveError(f"the answer for {key} is outside its limits")
                value = min(max(value, control.lower), control.upper)
            values.append(round(value * 1e9) / 1e9)
        # An upper limit set to the expected output would curtail whatever comes beyond it.
        for place, control, sources in self._ceilings:
            is_measured = self._hidden.isdisjoint(sources) and sources <= observation.series.keys()
            if control.ceiling and not (self._piecewise_constant and is_measured) and not self._policy.knows_future:
                expected = float(control.ceiling(conditions))
                if values[place] >= expected - TOLERANCE:
                    values[place] = self._slack_ceiling(control, expected)
        return dict(zip(self._site.controls, values, strict=True))
