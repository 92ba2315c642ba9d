from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.forecasting.forecaster import Forecaster
from controller.learning.closed_form_training import ClosedFormTraining, has_closed_form
from controller.learning.coupling import chosen_lookahead
from controller.learning.job import TrainingJob, forecast_digest, training_basis
from controller.learning.lookup import ValueFunction
from controller.learning.slopes import Slopes
from controller.learning.training import Training
from controller.notes import Code, Note
from controller.policies.base import Policy, PolicySetup, Problem
from controller.policies.warm import WarmSolver
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.errors import InputError
from twin.lp.program import TOLERANCE, Step
from twin.modeling.block import Cause
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions, TrainedOptions

GRACE = 900
"""Seconds for which slopes still count as current while their successors are being trained."""
SLIGHT = 0.02
"""A forecast that is revised by less than this share of its mean size, everywhere, calls for no new training."""


class TrainedPolicy(Policy):
    """One stage plus a trained value of the future (Pan's eq. 35), with any look-ahead between them (Li's eq. 47).

    It is trained again when a new day becomes known, or a forecast has changed by enough to matter.
    """

    def __init__(self, site: Site, options: TrainedOptions, seed: int, slopes: Slopes | None = None) -> None:
        self.slopes = slopes
        self._lookahead = options.lookahead if isinstance(options, SlopesOptions) else 0
        self.looks_ahead = options.retrain or bool(self._lookahead)
        self._solver = WarmSolver()
        self._function: ValueFunction | None = None
        self._peak = next((str(key) for key, state in site.states.items() if state.billing), "")
        self._is_closed_form = has_closed_form(site, options)
        self._site, self._options, self._seed = site, options, seed
        self._verdict: tuple[Slopes, int, bool, int] | None = None
        self._overtaken: tuple[str, int] | None = None
        """Which slopes went out of date, and the instant at which that was first seen."""

    @classmethod
    def create(cls, setup: PolicySetup) -> Policy:
        options, slopes = setup.options, setup.slopes
        assert isinstance(options, TrainedOptions)
        if slopes is not None and not slopes.suit(options):
            problem = f"they were not trained for a policy of type {options.type}"
            raise InputError(argument("slopes"), problem, f"Train with the same {argument('policy')}.")
        return cls(setup.site, options, setup.seed, slopes)

    def inherit(self, slopes: Slopes) -> None:
        """Slopes that the user has named, and that are never to be trained again, outrank any others."""
        site, options = self._site, self._options
        fits = (slopes.fingerprint, slopes.states) == (site.fingerprint, list(site.states)) and slopes.suit(options)
        if fits and (options.retrain or self.slopes is None):
            self.slopes = slopes

    def get_state(self) -> Any:
        return {"overtaken": self._overtaken}

    def set_state(self, state: Any) -> None:
        if isinstance(state, dict) and (overtaken := state.get("overtaken")):
            self._overtaken = tuple(overtaken)

    def value_function(self, forecaster: Forecaster) -> ValueFunction | None:
        if self.slopes is None:
            return None
        if self._function is None or self._function.slopes is not self.slopes:
            self._function = ValueFunction(self.slopes, forecaster.history, self._options.retrain)
        return self._function

    def solves_one_interval(self) -> bool:
        return not self._lookahead and not (self.slopes and self.slopes.lookahead)

    def decide(self, problem: Problem) -> Step:
        function, step = self.value_function(problem.forecaster), problem.step
        chosen = function.slopes.lookahead if function else 0
        solver = self._solver
        if lookahead := self._lookahead or chosen:
            end = step + 1 + lookahead
            # A plan that just holds a peak on the forecast loses it, or a target, to the first error.
            if self._peak and not self._lookahead:
                answer = self._look_ahead(problem, function, problem.inputs_until(end, safety_margin=True))
                if not _breaks_soft_limit(answer):  # a safety stock is there to be used first
                    return answer
            return self._look_ahead(problem, function, problem.inputs_until(end))
        if function is None:
            return solver.solve(problem, None)
        if function.slopes.cuts is None and problem.forecaster.learns:
            slopes = function.below_minimum(step, problem.levels, problem.stage.hours)
            if slopes is not None:
                return solver.solve(problem, slopes)
        conditions, inputs = problem.mean or (problem.conditions, problem.inputs)
        return solver.solve(problem, function.after(step, inputs, conditions.series))

    def _look_ahead(self, problem: Problem, function: ValueFunction | None, inputs: Floats) -> Step:
        future = function.after(problem.step + len(inputs) - 1, inputs[-1], None) if function else None
        return self._solver.solve(problem, future, inputs)

    def training_due(self, step: int, forecaster: Forecaster, levels: Mapping[str, float]) -> TrainingJob | None:
        slopes, options = self.slopes, self._options
        if slopes is not None and (
            not options.retrain
            or (self._is_current(slopes, step, forecaster) and not self._is_old(step, forecaster, levels))
        ):
            return None
        if self._is_closed_form:
            return ClosedFormTraining.at(step, forecaster, levels, options, slopes)
        lookahead = chosen_lookahead(self._site, options)
        return Training.at(step, forecaster, levels, options, self._seed, lookahead).after(slopes)

    def _is_old(self, step: int, forecaster: Forecaster, levels: Mapping[str, float]) -> bool:
        """Whether the present error may have moved on from the one that the slopes were trained on."""
        slopes = self.slopes
        assert slopes is not None
        if (
            slopes.table is not None
            and self._peak in levels
            and max(levels[self._peak], self._site.states[self._peak].lower) < slopes.table.problem.peaks[0] - 1e-6
        ):
            return True  # an operator has corrected the peak to below any that the table has
        if self._site.calendar.start(step) < slopes.trained_at + self._options.retrain_every:
            return False
        if slopes.table is not None and slopes.table.tracking.weights:
            return False  # it has a value for every error
        if slopes.table is not None and slopes.forecasts is not None and np.isnan(slopes.forecasts).all(axis=1).any():
            return True  # with neither a forecast nor a history, the last reading stands in for both
        return bool(forecaster.errors(step).autocorrelation.any())

    def caveat(self, step: int, forecaster: Forecaster) -> Note | None:
        slopes, calendar = self.slopes, self._site.calendar
        if slopes is None:
            return Note(Code.NO_SLOPES, "no slopes are trained yet") if self._site.states else None
        if not self._options.retrain or self._is_current(slopes, step, forecaster):
            return None
        name = f"{slopes.trained_at} {slopes.forecast_digest}"
        if self._overtaken is None or self._overtaken[0] != name:
            self._overtaken = name, calendar.start(step)
        in_grace = calendar.start(step) - self._overtaken[1] < GRACE
        trained_for_today = slopes.trained_at <= calendar.start(step) and step < calendar.known_until(
            calendar.step_at(slopes.trained_at)
        )
        return None if in_grace and trained_for_today else Note(Code.STALE_SLOPES, "the slopes are out of date")

    def _is_current(self, slopes: Slopes, step: int, forecaster: Forecaster) -> bool:
        """Whether the slopes were trained on all the prices and forecasts that are known at `step`."""
        calendar, revision = self._site.calendar, forecaster.history.revision
        trained_at = calendar.step_at(slopes.trained_at)
        if self._verdict is None or self._verdict[0] is not slopes or self._verdict[1] != revision:
            given = training_basis(forecaster, trained_at)
            unchanged = slopes.forecast_digest == forecast_digest(given) or _is_slight(slopes.forecasts, given)
            self._verdict = slopes, revision, unchanged, calendar.next_day_ahead(trained_at)
        return self._verdict[2] and trained_at <= step < self._verdict[3]


def _breaks_soft_limit(answer: Step) -> bool:
    """Whether it pays a penalty in the present interval."""
    assert answer.origin is not None
    stage, arrays, x, _ = answer.origin
    penalised = (stage.causes == Cause.PENALTY) & (arrays.cost[: stage.width] > 0)
    return bool((x[: stage.width][penalised] > TOLERANCE).any())


def _is_slight(old: Floats | None, new: Floats) -> bool:
    if old is None or old.shape != new.shape or (np.isnan(old) != np.isnan(new)).any():
        return False
    old, new = np.nan_to_num(old), np.nan_to_num(new)
    return bool((np.abs(new - old).max(axis=1) <= SLIGHT * np.abs(old).mean(axis=1)).all())
