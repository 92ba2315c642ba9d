"""The decide phase: poses one problem to the policy, and checks its answer before that becomes setpoints."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from controller.core.caution import CAUTIOUS, Caution
from controller.core.decision import Decision, Observation
from controller.core.move_suppression import MoveSuppression
from controller.core.shortfalls import Shortfalls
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
from twin.modeling.block import Cause
from twin.modeling.parts import CHARGING_PENALTY, Control
from twin.modeling.solver import SolveError

_INSISTENCE = 1000
"""The factor on the price scale at which a decision that sheds load with no stated price is tried again."""


class Dispatcher:
    """Turns an observation into a decision. Deciding changes nothing that a later decision depends on, so `explain`
    can ask again with other values."""

    def __init__(
        self, policy: Policy, forecaster: Forecaster, book: Book, piecewise_constant: bool, corrects: bool
    ) -> None:
        """With `piecewise_constant`, a value in telemetry is taken to hold for its whole interval.

        If it `corrects`, a decision inside an interval is solved for the rest of it. If not, it is solved as at the
        interval's start, since a policy that looks ahead needs intervals of one length.
        """
        self._site = site = forecaster.history.site
        self.move_suppression = MoveSuppression(site)
        self._policy, self._forecaster, self._book = policy, forecaster, book
        self._calendar = site.calendar
        self._piecewise_constant = piecewise_constant
        self._stage = compile_stage(site, site.calendar.hours)
        self._corrects = corrects
        self.caution, self._shortfalls = Caution(site), Shortfalls(self._stage)
        self._limits = [(place, key, each.lower, each.upper) for place, (key, each) in enumerate(site.controls.items())]
        self._ceilings = [
            (key, control, site.parts[key.part].series_in_use())
            for key, control in site.controls.items()
            if control.ceiling
        ]
        self._hidden = {name for name in site.series_in_use if site.series[name].known == "after"}
        self._in_use = {*site.series_in_use, *site.planned}

    def decide(self, observation: Observation, seconds: float = inf) -> Decision:
        """Checked setpoints, or the safe ones if there is no usable solution within `seconds`."""
        step, policy, notes = self._calendar.step_at(observation.time), self._policy, observation.notes
        caveat = policy.caveat(step, self._forecaster)
        try:
            problem, answer, doubts = self._solve(observation, step, caveat, seconds)
            reports = answer.reports.tolist()
            values = self._checked(reports, observation, problem.conditions)
        except SolveError as error:
            return self.fall_back(observation, str(error))
        if policy.looks_ahead and (holes := self._forecaster.holes(step)):
            text = f"the forecast of {', '.join(holes)} ends early, so earlier days fill the horizon"
            notes += (Note(Code.SHORT_FORECAST, text),)
        if self._site.planned and problem.plan is None:
            notes += (Note(Code.NO_POSITION, "no position is planned yet"),)
        if caveat and caveat not in doubts:
            notes += (caveat,)
        if doubts:
            notes += (*doubts, CAUTIOUS)
        names = [*problem.stage.reported[len(values) :], *observation.levels, "cost", "imbalance_cost"]
        numbers = [*reports[len(values) :], *answer.levels.tolist(), answer.cost, answer.imbalance_cost]
        expected = dict(zip(names, numbers, strict=True))
        mode = Mode.DEGRADED if notes else Mode.OPTIMAL
        for note, degrades in self._shortfalls.notes(values, expected, problem.conditions):
            notes, mode = (*notes, note), Mode.DEGRADED if degrades else mode
        if not self._corrects and (late := observation.time - self._calendar.start(step)):
            expected = _in_part(expected, observation.levels, 1 - late / self._site.interval)
        return self._decision(observation, step, mode, values, expected, notes, None if doubts else policy.situation)

    def solve(self, observation: Observation, seconds: float = inf) -> tuple[Problem, Step]:
        """The answer after move suppression, and the problem as it was last posed."""
        step = self._calendar.step_at(observation.time)
        return self._solve(observation, step, self._policy.caveat(step, self._forecaster), seconds)[:2]

    def _solve(
        self, observation: Observation, step: int, caveat: Note | None, seconds: float
    ) -> tuple[Problem, Step, list[Note]]:
        site, stage, policy = self._site, self._stage, self._policy
        if self._corrects and (rest := self._calendar.start(step + 1) - observation.time) < site.interval:
            stage = compile_stage(site, rest / HOUR)
        prices = self._forecaster.prices.highest(step, observation.series)
        doubts = [] if policy.knows_future else self.caution.doubts(observation, prices, caveat)
        scale = site.price_scale.at(prices)
        problem, answer = self._answer(observation, step, stage, scale, doubts, seconds)
        # No penalty outweighs every start cost, or slopes from dearer days. A load that the user has priced higher
        # still is meant to come first, so then the answer stands.
        if (
            self._shortfalls.sheds_unpriced(answer.reports)
            and policy.suppresses_moves
            and site.highest_shed_cost < CHARGING_PENALTY * scale
        ):
            with suppress(SolveError):
                _, other = self._answer(observation, step, stage, _INSISTENCE * scale, doubts, seconds)
                if self._shortfalls.shed_kw(other.reports) < self._shortfalls.shed_kw(answer.reports) - TOLERANCE:
                    return problem, replace(other, cost=_cost_at(other, problem)), doubts
            # Once more, since the answer's duals and the policy's own reports are those of the last solve.
            problem, answer = self._answer(observation, step, stage, scale, doubts, seconds)
        return problem, answer, doubts

    def _answer(
        self, observation: Observation, step: int, stage: Stage, scale: float, doubts: list[Note], seconds: float
    ) -> tuple[Problem, Step]:
        policy = self._policy
        conditions, inputs = self._present(observation, step, stage, scale)
        levels = np.array(list(observation.levels.values()))
        previous, decide = self.move_suppression.previous(observation.time), policy.decide
        if doubts:
            previous, decide = (
                self.caution.resting(previous, doubts),
                partial(self.caution.decide, policy, doubts=doubts),
            )
        plan = self._book.covering(step) if self._site.planned else None
        problem = Problem(step, stage, conditions, inputs, levels, previous, self._forecaster, seconds, plan)
        answer = decide(problem)
        while (policy.suppresses_moves or doubts) and (
            tighter := self.move_suppression.tightened(problem.previous, answer.reports)
        ):
            problem = replace(problem, previous=tighter)
            answer = decide(problem)
        return problem, answer

    def fall_back(self, observation: Observation, cause: str) -> Decision:
        notes = (Note(Code.NO_SOLUTION, cause), *observation.notes)
        step, levels = self._calendar.step_at(observation.time), dict(observation.levels)
        return self._decision(observation, step, Mode.FALLBACK, self.safe_setpoints(), levels, notes)

    def safe_setpoints(self) -> dict[str, float]:
        highest = Conditions({name: self._forecaster.history.peak(name) for name in self._in_use}, 0)
        return {
            key: self._slack_ceiling(control, control.ceiling(highest)) if control.ceiling else control.safe
            for key, control in self._site.controls.items()
        }

    def conditions(self, observation: Observation) -> Conditions:
        """The series as the decision on this observation took them."""
        step = self._calendar.step_at(observation.time)
        scale = self._site.price_scale.at(self._forecaster.prices.highest(step, observation.series))
        return self._present(observation, step, self._stage, scale)[0]

    def _decision(
        self,
        observation: Observation,
        step: int,
        mode: Mode,
        values: Mapping[str, float],
        expected: Mapping[str, float],
        notes: tuple[Note, ...],
        situation: Situation | None = None,
    ) -> Decision:
        until = self._calendar.start(step + 1)
        texts = tuple(note.text for note in notes) if notes else ()
        return Decision(
            observation, Setpoints(observation.time, until, mode, values, texts, situation), expected, notes
        )

    def _slack_ceiling(self, control: Control, expected: float) -> float:
        """An upper limit that will not bind, and is still of a size that a device accepts."""
        if control.upper < LARGEST:
            return control.upper
        return min(max(self._site.rating_kw, 2 * float(expected)), LARGEST)

    def _present(self, observation: Observation, step: int, stage: Stage, scale: float) -> tuple[Conditions, Floats]:
        """The series in this interval, as numbers, and the stage's inputs."""
        elapsed = 1 - stage.hours / self._calendar.hours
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

    def _checked(self, reports: list[float], observation: Observation, conditions: Conditions) -> dict[str, float]:
        values: dict[str, float] = {}
        for place, key, lower, upper in self._limits:
            if not lower <= (value := reports[place]) <= upper:
                highest = upper if upper < LARGEST else inf  # which only stands for no limit
                if not lower - TOLERANCE <= value <= highest + TOLERANCE:
                    raise SolveError(f"the answer for {key} is outside its limits")
                value = min(max(value, lower), upper)
            values[key] = round(value * 1e9) / 1e9 if value else 0.0
        # An upper limit set to the expected output would curtail whatever comes beyond it.
        for key, control, sources in self._ceilings:
            is_measured = self._hidden.isdisjoint(sources) and sources <= observation.series.keys()
            if control.ceiling and not (self._piecewise_constant and is_measured) and not self._policy.knows_future:
                expected = float(control.ceiling(conditions))
                if values[key] >= expected - TOLERANCE:
                    values[key] = self._slack_ceiling(control, expected)
        return values


def _cost_at(answer: Step, problem: Problem) -> float:
    """What the answer costs with this problem's inputs."""
    if answer.origin is None:
        return answer.cost
    stage, _, x, _ = answer.origin
    costs = (stage.cost.base + problem.inputs @ stage.cost.gain) * x[: stage.width]
    return stage.hours * float(costs[stage.causes != Cause.PENALTY].sum())


def _in_part(expected: Mapping[str, float], levels: Mapping[str, float], share: float) -> dict[str, float]:
    """What is expected of an answer for a whole interval, when only a share of the interval is left."""
    starts = {**levels, "cost": 0.0, "imbalance_cost": 0.0}
    return {**expected} | {key: start + share * (expected[key] - start) for key, start in starts.items()}
