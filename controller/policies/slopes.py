from collections.abc import Mapping
from typing import Any

from controller.forecasting.forecaster import Forecaster
from controller.learning.slopes import Slopes
from controller.learning.training import Training, forecast_digest_at
from controller.notes import Code, Note
from controller.policies.base import Policy, PolicySetup, Problem
from controller.policies.warm import WarmSolver
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.errors import InputError
from twin.lp.program import Step
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions, TrainedOptions

GRACE = 900
"""Seconds for which slopes still count as current while their successors are being trained."""


class TrainedPolicy(Policy):
    """A policy whose view of the future is trained beforehand, and again when that view is overtaken."""

    def __init__(self, site: Site, options: TrainedOptions, seed: int, slopes: Slopes | None = None) -> None:
        self.slopes = slopes
        self.looks_ahead = options.retrain
        self.solver = WarmSolver()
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

    def stage_at(self, step: int) -> int:
        """The trained stage that stands for `step`: its own if there is one, or else one at its time of day."""
        assert self.slopes is not None
        instant = self._site.calendar.start(step)
        if self._options.retrain and self.slopes.covers(instant):
            return (instant - self.slopes.start) // self.slopes.seconds
        return self.slopes.stage_by_clock(self._site.calendar, step)

    def training_due(self, step: int, forecaster: Forecaster, levels: Mapping[str, float]) -> Training | None:
        if self.slopes is not None:
            if not self._options.retrain:
                return None
            fresh = self._site.calendar.start(step) < self.slopes.trained_at + self._options.retrain_every
            # Only errors that persist make the present one worth training again for.
            if (fresh or not forecaster.errors(step).autocorrelation.any()) and self._is_current(
                self.slopes, step, forecaster
            ):
                return None
        return Training.at(step, forecaster, levels, self._options, self._seed).after(self.slopes)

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
            unchanged = slopes.forecast_digest == forecast_digest_at(trained_at, forecaster)
            self._verdict = slopes, revision, unchanged, calendar.next_day_ahead(trained_at)
        return self._verdict[2] and trained_at <= step < self._verdict[3]


class SlopesPolicy(TrainedPolicy):
    """One stage plus slopes (Pan's eq. 35), with any look-ahead between them (Li's eq. 47)."""

    def __init__(self, site: Site, options: SlopesOptions, seed: int, slopes: Slopes | None = None) -> None:
        super().__init__(site, options, seed, slopes)
        self._lookahead = options.lookahead
        self.looks_ahead |= bool(options.lookahead)

    def decide(self, problem: Problem) -> Step:
        if not self._lookahead:
            return self.solver.solve(problem, self.slopes_at(problem.step, problem.inputs))
        inputs = problem.inputs_until(problem.step + 1 + self._lookahead)
        return self.solver.solve(problem, self.slopes_at(problem.step + len(inputs) - 1, inputs[-1]), inputs)

    def slopes_at(self, step: int, inputs: Floats | None = None) -> Floats | None:
        """The slopes for the end of `step`, and with that interval's `inputs`, for its stress."""
        if self.slopes is None:
            return None
        instant = self._site.calendar.start(step)
        if self._options.retrain and self.slopes.covers(instant):
            return self.slopes.at(instant, inputs)
        return self.slopes.at_time_of_day(self._site.calendar, step)
