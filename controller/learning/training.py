"""One training as plain data, so that it can run here or in another process with the same result."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.forecasting.forecaster import Forecaster
from controller.learning.cuts import Sddp
from controller.learning.forward import Batch, Spar
from controller.learning.horizon import Horizon
from controller.learning.learner import Learner
from controller.learning.slopes import Slopes
from controller.learning.sweep import Sweep
from controller.learning.terminal_value import terminal_slopes
from twin.base.arrays import Floats
from twin.base.calendar import DAY, HOUR
from twin.lp.stage import compile_stage
from twin.site.model import Site
from twin.site.policy_options import CutsOptions, SlopesOptions, TrainedOptions

LEARNERS: dict[str, type[Learner]] = {"sweep": Sweep, "spar": Spar, "batch": Batch}
SHORTEST_STAGE = 900
"""Shorter intervals are trained in groups of about this many seconds. Slopes hardly change within one."""


@dataclass(frozen=True, eq=False)
class Training:
    site: Site
    options: TrainedOptions
    seed: int
    start: int
    seconds: int
    inputs: Floats
    """Scenarios by stages by inputs, for every stage after the first."""
    levels: Floats
    """Where the states are taken to start."""
    trained_at: int
    forecast_digest: str
    warm: Floats | None = None

    @classmethod
    def at(
        cls, step: int, forecaster: Forecaster, present: Mapping[str, float], options: TrainedOptions, seed: int
    ) -> "Training":
        """The training that the knowledge at `step` calls for."""
        site, calendar = forecaster.history.site, forecaster.history.site.calendar
        group = 1 if getattr(options, "lookahead", 0) else intervals_in_a_stage(site)
        outlook = forecaster.outlook(step, forecaster.horizon_end(step))
        conditions, count = outlook.scenarios({key: state.lower for key, state in site.states.items()}, seed)
        seconds = group * site.interval
        inputs = compile_stage(site, seconds / HOUR).expected_inputs(conditions, (count, len(outlook.steps)))
        later = inputs[:, group - step % group :]
        stages = later.shape[1] // group
        grouped = later[:, : stages * group].reshape(count, stages, group, inputs.shape[2]).mean(axis=2)
        start = calendar.start(step - step % group)
        # Plans soon forget where most states began. Leaving those out lets days that differ only in them share slopes.
        starts = ((present.get(key, s.initial) if s.lasting else s.initial, s) for key, s in site.states.items())
        levels = np.array([min(max(level, state.lower), state.upper) for level, state in starts], dtype=float)
        return cls(
            site,
            options,
            seed,
            start,
            seconds,
            grouped,
            levels,
            calendar.start(step),
            forecast_digest_at(step, forecaster),
        )

    @property
    def lacks_history(self) -> bool:
        """Whether there are series that can stray from their forecast, and no errors yet to make scenarios from."""
        uncertain = (s for s in self.site.series.values() if s.known != "ahead" and not s.is_timeless)
        return len(self.inputs) == 1 and any(uncertain)

    @cached_property
    def digest(self) -> str:
        """Equal for trainings that would give the same slopes."""
        settings = (self.site.fingerprint, self.options, self.seed, self.start, self.trained_at, self.forecast_digest)
        arrays = (array.tobytes() for array in (self.inputs, self.levels, self.warm) if array is not None)
        return hashlib.sha256(b"".join([repr(settings).encode(), *arrays])).hexdigest()

    @property
    def is_foreseeable(self) -> bool:
        """Whether it is the same whatever was decided and learned before it."""
        return self.warm is None and not any(state.lasting for state in self.site.states.values())

    def horizon(self) -> Horizon:
        stage = compile_stage(self.site, self.seconds / HOUR)
        return Horizon(stage, self.inputs, terminal_slopes(stage, self.inputs.mean(axis=0)), self.levels)

    def blank(self) -> Slopes:
        """Slopes of the right shape and date, on which the future is worth nothing."""
        site, options = self.site, self.options
        segments = options.segments if isinstance(options, SlopesOptions) and site.states else 1
        zeros = np.zeros((self.inputs.shape[1] + 1, len(site.states), segments))
        return Slopes(
            site.name,
            site.fingerprint,
            list(site.states),
            self.start,
            self.seconds,
            zeros,
            self.trained_at,
            self.forecast_digest,
        )

    def run(self, threads: int = 1) -> Slopes:
        slopes, options = self.blank(), self.options
        if not self.site.states:
            return slopes
        horizon = replace(self.horizon(), threads=threads)
        if isinstance(options, CutsOptions):
            sddp = Sddp(horizon, options, self.seed)
            curve = tuple(sddp.learn())
            return replace(slopes, values=slopes.values + horizon.terminal_value, cuts=sddp.cuts, curve=curve)
        assert isinstance(options, SlopesOptions)
        learner = LEARNERS[options.learner](horizon, options, self.seed, self.warm)
        curve = tuple(learner.learn())
        return replace(slopes, values=learner.slopes, by_error_state=learner.by_error_state, curve=curve)

    def after(self, previous: Slopes | None) -> "Training":
        """The same training, starting from earlier slopes. One sweep learns no faster for them, and stays as it is."""
        options, calendar = self.options, self.site.calendar
        if previous is None or not isinstance(options, SlopesOptions) or previous.values.shape[2] != options.segments:
            return self
        if options.learner == "sweep" and (options.passes or 1) == 1:
            return self
        instants = self.start + self.seconds * np.arange(self.inputs.shape[1] + 1)
        # Their own last day was only a tail, so their first serves better from there on.
        trusted = previous.start + len(previous.values) * previous.seconds - DAY
        warm = [
            previous.at(instant)
            if previous.start <= instant < trusted
            else previous.at_time_of_day(calendar, calendar.step_at(instant))
            for instant in instants
        ]
        return replace(self, warm=np.array(warm))


def intervals_in_a_stage(site: Site) -> int:
    if any(part.needs_every_step() for part in site.parts.values()):
        return 1
    return max(n for n in range(1, max(SHORTEST_STAGE // site.interval, 1) + 1) if HOUR % (n * site.interval) == 0)


def forecast_digest_at(step: int, forecaster: Forecaster) -> str:
    """A digest of the forecasts from `step` to the end of the days known then."""
    return hashlib.sha256(np.nan_to_num(forecaster.given(step), nan=np.inf).tobytes()).hexdigest()[:16]
