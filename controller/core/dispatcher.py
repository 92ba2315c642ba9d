"""The decide phase: poses one problem to the policy, and checks its answer before that becomes setpoints."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from controller.core.caution import CAUTIOUS, Caution
from controller.core.decision import Decision, Observation
from controller.core.move_suppression import MoveSuppression
from controller.core.overriding import capped, override_notes
from controller.core.remainder import Remainder, is_fine
from controller.core.shortfalls import Shortfalls
from controller.forecasting.forecaster import Forecaster
from controller.notes import Code, Note
from controller.planning.book import Book
from controller.policies.base import Policy, Problem
from controller.policies.correction import Correction
from controller.policies.warm import WarmSolver
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.schema import LARGEST, Conditions
from twin.lp.futures import Pieces
from twin.lp.program import TOLERANCE, Step
from twin.lp.stage import Stage, compile_stage
from twin.messaging.messages import Mode, Setpoints, Situation
from twin.modeling.block import Cause
from twin.modeling.parts import CHARGING_PENALTY, Control
from twin.modeling.solver import SolveError

_INSISTENCE = 1000
"""The factor on the price scale at which a decision that sheds load with no stated price is tried again."""


@dataclass(slots=True)
class _Posed:
    """One decision, before the price scale that it is solved at is final."""

    observation: Observation
    step: int
    remainder: Remainder
    policy: Policy
    """The site's, or the `Correction` that stands in for it."""
    scale: float
    doubts: list[Note]
    seconds: float
    """The time allowed for solving."""


class Dispatcher:
    """Turns an observation into a decision. Deciding changes nothing that a later decision depends on, so `explain`
    can ask again with other values."""

    def __init__(
        self, policy: Policy, forecaster: Forecaster, book: Book, piecewise_constant: bool, correct_every: int | None
    ) -> None:
        """With `piecewise_constant`, a value in telemetry is taken to hold for its whole interval."""
        self._site = site = forecaster.history.site
        self.move_suppression = MoveSuppression(site, is_fine(site, correct_every))
        self._policy, self._forecaster, self._book = policy, forecaster, book
        self._calendar = site.calendar
        self._piecewise_constant = piecewise_constant
        self._stage = compile_stage(site, site.calendar.hours)
        self._correct_every, self._correction_solver = correct_every, WarmSolver()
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
            posed = self._pose(observation, step, caveat, seconds)
            problem, answer = self._solve(posed)
            reports = answer.reports.tolist()
            values = self._checked(reports, observation, problem.conditions)
        except SolveError as error:
            return self.fall_back(observation, str(error))
        if policy.looks_ahead and (holes := self._forecaster.holes(step)):
            text = f"the forecast of {', '.join(holes)} ends early, so earlier days fill the horizon"
            notes += (Note(Code.SHORT_FORECAST, text),)
        if self._site.planned and problem.plan is None:
            notes += (Note(Code.NO_POSITION, "no position is planned yet"),)
        if caveat and caveat not in posed.doubts:
            notes += (caveat,)
        if doubts := posed.doubts:
            notes += (*doubts, CAUTIOUS)
        names = [*problem.stage.reported[len(values) :], *observation.levels, "cost", "imbalance_cost"]
        levels, share = posed.remainder.ends(observation, problem.levels, answer.levels), posed.remainder.share
        numbers = [*reports[len(values) :], *levels.tolist(), share * answer.cost, share * answer.imbalance_cost]
        expected = dict(zip(names, numbers, strict=True))
        mode = Mode.DEGRADED if notes else Mode.OPTIMAL
        remarks = self._shortfalls.notes(values, expected, problem.conditions)
        if self._site.overrides:
            values = capped(self._site, values, observation.time)
            outcome = dict(zip(problem.stage.reported, reports, strict=True)) | expected | {**observation.ignoring}
            remarks += override_notes(self._site, outcome, problem.conditions)
        for note, degrades in remarks:
            notes, mode = (*notes, note), Mode.DEGRADED if degrades else mode
        situation = None if doubts else policy.situation
        decision = self._decision(observation, step, mode, values, expected, notes, situation)
        if isinstance(posed.policy, Correction) and (value := posed.policy.value):
            return replace(decision, cost_to_go=[value.breakpoints.tolist(), value.slopes.tolist()])
        return decision

    def solve(self, observation: Observation, seconds: float = inf) -> tuple[Problem, Step]:
        """The answer after move suppression, and the problem as it was last posed."""
        step = self._calendar.step_at(observation.time)
        return self._solve(self._pose(observation, step, self._policy.caveat(step, self._forecaster), seconds))

    def _pose(self, observation: Observation, step: int, caveat: Note | None, seconds: float) -> _Posed:
        site, policy = self._site, self._policy
        remainder = Remainder.of(site, self._calendar.start(step + 1) - observation.time, self._correct_every)
        prices = self._forecaster.prices.highest(step, observation.series)
        doubts = [] if policy.knows_future else self.caution.doubts(observation, prices, caveat)
        posed = _Posed(observation, step, remainder, policy, site.price_scale.at(prices), doubts, seconds)
        if not self._correct_every or remainder.seconds == site.interval or policy.solves_one_interval():
            return posed
        # One second's load must not be planned for as if it lasted the whole interval.
        usual = replace(observation, inferred={**observation.inferred, **(observation.means or {})}, metered={})
        whole = replace(posed, observation=usual, remainder=Remainder.of(site, remainder.seconds, None))
        known = None
        if observation.cost_to_go is not None and site.states:
            known = Pieces(*(np.array(each) for each in observation.cost_to_go))
        plan = partial(self._problem, whole, posed.scale)
        return replace(posed, policy=Correction(policy, self._correction_solver, known, plan))

    def _solve(self, posed: _Posed) -> tuple[Problem, Step]:
        scale = posed.scale
        problem, answer = self._answer(posed, scale)
        # No penalty outweighs every start cost, or slopes from dearer days. A load that the user has priced higher
        # still is meant to come first, so then the answer stands.
        if (
            self._shortfalls.sheds_unpriced(answer.reports)
            and posed.policy.suppresses_moves
            and self._site.highest_shed_cost < CHARGING_PENALTY * scale
        ):
            with suppress(SolveError):
                _, other = self._answer(posed, _INSISTENCE * scale)
                if self._shortfalls.shed_kw(other.reports) < self._shortfalls.shed_kw(answer.reports) - TOLERANCE:
                    return problem, replace(other, cost=_cost_at(other, problem))
            # Once more, since the answer's duals and the policy's own reports are those of the last solve.
            problem, answer = self._answer(posed, scale)
        return problem, answer

    def _answer(self, posed: _Posed, scale: float) -> tuple[Problem, Step]:
        policy, doubts, ignoring = posed.policy, posed.doubts, posed.observation.ignoring
        problem, decide = self._problem(posed, scale), policy.decide
        if doubts:
            problem.previous = self.caution.resting(problem.previous, doubts)
            decide = partial(self.caution.decide, policy, doubts=doubts)
        answer = decide(problem)
        while (policy.suppresses_moves or doubts) and (
            tighter := self.move_suppression.tightened(problem.previous, answer.reports)
        ):
            problem = replace(problem, previous=tighter)
            answer = decide(problem)
        if ignoring:
            # The others make up for it. It is still told what is wanted, or nothing would show that it follows again.
            problem = replace(problem, previous=self.move_suppression.pinned(problem.previous, ignoring))
            wanted, answer = answer.reports, decide(problem)
            is_ignoring = np.array([key in ignoring for key in problem.stage.reported])
            answer = replace(answer, reports=np.where(is_ignoring, wanted, answer.reports))
        return problem, answer

    def _problem(self, posed: _Posed, scale: float) -> Problem:
        seen, step, remainder, site = posed.observation, posed.step, posed.remainder, self._site
        is_whole = remainder.stage_seconds == site.interval
        stage = self._stage if is_whole else compile_stage(site, remainder.stage_seconds / HOUR)
        levels = remainder.levels(site, seen)
        now = Conditions(seen.series, step, levels, {}, remainder.elapsed, seen.metered, False, scale, seen.time)
        conditions, inputs = self._present(now, seen.inferred, stage)
        plan = self._book.covering(step) if site.planned else None
        previous, starts = self.move_suppression.previous(seen.time), np.array(list(levels.values()))
        problem = Problem(step, stage, conditions, inputs, starts, previous, self._forecaster, posed.seconds, plan)
        if seen.means is not None and posed.policy.slopes is not None:
            mean = replace(conditions, series={**conditions.series, **seen.means}, elapsed=0.0, metered={})
            problem.mean = mean, self._stage.inputs(mean)
        return problem

    def fall_back(self, observation: Observation, cause: str) -> Decision:
        notes = (Note(Code.NO_SOLUTION, cause), *observation.notes)
        step, levels = self._calendar.step_at(observation.time), dict(observation.levels)
        safe = capped(self._site, self.safe_setpoints(), observation.time, are_safe=True)
        return self._decision(observation, step, Mode.FALLBACK, safe, levels, notes)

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
        now = Conditions(observation.series, step, observation.levels, {}, 0.0, observation.metered, False, scale)
        return self._present(now, observation.inferred, self._stage)[0]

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

    def _present(
        self, conditions: Conditions, inferred: Mapping[str, float], stage: Stage
    ) -> tuple[Conditions, Floats]:
        """Completes the series that were measured. Gives them as numbers, and the stage's inputs."""
        if inferred:
            conditions = replace(conditions, series={**conditions.series, **inferred})
        if self._hidden <= inferred.keys() and self._in_use <= conditions.series.keys():
            return conditions, stage.inputs(conditions)
        outlook = self._forecaster.outlook(conditions.steps, conditions.steps + 1)
        expected = outlook.expected(dict(conditions.levels))
        present = {name: v for name, v in conditions.series.items() if name not in self._hidden or name in inferred}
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
