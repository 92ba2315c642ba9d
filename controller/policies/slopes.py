from collections.abc import Mapping

from controller.forecasting.forecaster import Forecaster
from controller.learning.slopes import Slopes
from controller.learning.training import Training, basis_at
from controller.policies.base import Policy, Problem
from controller.policies.warm import WarmSolver
from twin.arrays import Floats
from twin.policy_options import SlopesOptions
from twin.program.program import Step
from twin.site import Site

GRACE = 900
"""Seconds for which slopes still count as current while their successors are being trained."""


class SlopesPolicy(Policy):
    """One stage plus slopes (Pan's eq. 35), with any look-ahead between them (Li's eq. 47)."""

    def __init__(self, site: Site, options: SlopesOptions, seed: int, slopes: Slopes | None = None) -> None:
        self.slopes = slopes
        self.looks_ahead = options.retrain or bool(options.lookahead)
        self.solver = WarmSolver()
        self._site, self._options, self._seed = site, options, seed
        self._verdict: tuple[Slopes, int, bool, int] | None = None
        self._overtaken: tuple[Slopes, int] | None = None

    def decide(self, problem: Problem) -> Step:
        if not self._options.lookahead:
            return self.solver.solve(problem, self.slopes_at(problem.step, problem.inputs))
        inputs = problem.inputs_until(min(problem.step + 1 + self._options.lookahead, problem.horizon_end))
        return self.solver.solve(problem, self.slopes_at(problem.step + len(inputs) - 1, inputs[-1]), inputs)

    def slopes_at(self, step: int, inputs: Floats | None = None) -> Floats | None:
        """The slopes for the end of `step`."""
        if self.slopes is None:
            return None
        instant = self._site.calendar.start(step)
        if self._options.retrain and self.slopes.covers(instant):
            return self.slopes.at(instant, inputs)
        return self.slopes.at_time_of_day(self._site.calendar, step)

    def training_due(self, step: int, forecaster: Forecaster, levels: Mapping[str, float]) -> Training | None:
        if self.slopes is not None:
            if not self._options.retrain:
                return None
            fresh = self._site.calendar.start(step) < self.slopes.trained_at + self._options.retrain_every
            # Only errors that persist make the present one worth training again for.
            if (fresh or not forecaster.errors(step).fade.any()) and self._is_current(self.slopes, step, forecaster):
                return None
        return Training.at(step, forecaster, levels, self._options, self._seed).after(self.slopes)

    def caveat(self, step: int, forecaster: Forecaster) -> str | None:
        slopes, calendar = self.slopes, self._site.calendar
        if slopes is None:
            return "no slopes are trained yet" if self._site.states else None
        if not self._options.retrain or self._is_current(slopes, step, forecaster):
            return None
        if self._overtaken is None or self._overtaken[0] is not slopes:
            self._overtaken = slopes, step
        in_grace = (step - self._overtaken[1]) * calendar.seconds < GRACE
        trained_for_today = slopes.trained_at <= calendar.start(step) and step < calendar.known_until(
            calendar.step_at(slopes.trained_at)
        )
        return None if in_grace and trained_for_today else "the slopes are out of date"

    def _is_current(self, slopes: Slopes, step: int, forecaster: Forecaster) -> bool:
        """Whether the slopes were trained on all the prices and forecasts that are known at `step`."""
        calendar, revision = self._site.calendar, forecaster.history.revision
        trained_at = calendar.step_at(slopes.trained_at)
        if self._verdict is None or self._verdict[0] is not slopes or self._verdict[1] != revision:
            unchanged = slopes.basis == basis_at(trained_at, forecaster)
            self._verdict = slopes, revision, unchanged, calendar.next_day_ahead(trained_at)
        return self._verdict[2] and trained_at <= step < self._verdict[3]
