"""A training on sampled scenarios, with the solver."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.forecasting.forecaster import Forecaster
from controller.learning.cuts import Sddp
from controller.learning.forward import Batch, Spar
from controller.learning.horizon import Horizon
from controller.learning.job import TrainingJob, forecast_digest, intervals_in_a_stage
from controller.learning.learner import Learner
from controller.learning.rare_events import refined
from controller.learning.scenarios import ScenarioSource
from controller.learning.slopes import Slopes
from controller.learning.sweep import Sweep
from controller.learning.terminal_value import stated_slope, terminal_slopes
from twin.base.arrays import Floats
from twin.base.calendar import DAY, HOUR
from twin.lp.stage import compile_stage
from twin.site.policy_options import CutsOptions, SlopesOptions, TrainedOptions

LEARNERS: dict[str, type[Learner]] = {"sweep": Sweep, "spar": Spar, "batch": Batch}


@dataclass(frozen=True, eq=False)
class Training(TrainingJob):
    """Runs the learner that the options name."""

    seed: int
    inputs: Floats
    """Scenarios by stages by inputs, for every stage after the first."""
    levels: Floats
    """Where the states are taken to start."""
    lookahead: int = 0
    """One that the site was found to need. It covers the states that are not stores, so they need no slopes."""
    source: ScenarioSource | None = None
    """Where more scenarios can be drawn."""
    warm: Floats | None = None

    @classmethod
    def at(
        cls,
        step: int,
        forecaster: Forecaster,
        present: Mapping[str, float],
        options: TrainedOptions,
        seed: int,
        lookahead: int = 0,
    ) -> "Training":
        site = forecaster.history.site
        group = 1 if getattr(options, "lookahead", 0) else intervals_in_a_stage(site)
        end = forecaster.horizon_end(step)
        if options.horizon is not None:
            end = min(end, step - step % group + options.horizon // site.interval)
        source = ScenarioSource(forecaster.outlook(step, end), group)
        # Plans soon forget where most states began. Leaving those out lets days that differ only in them share slopes.
        starts = ((present.get(key, s.initial) if s.billing else s.initial, s) for key, s in site.states.items())
        levels = np.array([min(max(level, state.lower), state.upper) for level, state in starts], dtype=float)
        dated = cls.dated(step, group, forecaster, options)
        return cls(*dated, seed, source.usual(seed), levels, lookahead, source if source.outlook.is_drawn else None)

    @property
    def lacks_history(self) -> bool:
        return len(self.inputs) == 1 and self.has_uncertain_series

    @cached_property
    def digest(self) -> str:
        known = forecast_digest(self.forecasts)
        settings = (self.site.fingerprint, self.options, self.lookahead, self.seed, self.start, self.trained_at, known)
        arrays = (array.tobytes() for array in (self.inputs, self.levels, self.warm) if array is not None)
        return hashlib.sha256(b"".join([repr(settings).encode(), *arrays])).hexdigest()

    @property
    def is_foreseeable(self) -> bool:
        """Whether it is the same whatever was decided and learned before it."""
        return self.warm is None and not any(state.billing for state in self.site.states.values())

    def horizon(self) -> Horizon:
        stage = compile_stage(self.site, self.seconds / HOUR)
        end = self.site.calendar.step_at(self.start + (self.inputs.shape[1] + 1) * self.seconds)
        terminal = terminal_slopes(stage, self.inputs.mean(axis=0), end)
        if self.lookahead < self.site.calendar.per_day:
            return Horizon(stage, self.inputs, terminal, self.levels, source=self.source)
        ends = range(end - self.inputs.shape[1] * (group := self.seconds // self.site.interval), end + 1, group)
        stated = np.full((len(ends), len(terminal)), np.nan)
        for place, (key, state) in enumerate(self.site.states.items()):
            if not state.is_storage and key.part in self.site.devices:
                stated[:, place] = [stated_slope(state, each) for each in ends] if state.billing else terminal[place]
        return Horizon(stage, self.inputs, terminal, self.levels, stated=stated, source=self.source)

    def blank(self) -> Slopes:
        """Slopes of the right shape and date, on which the future is worth nothing."""
        site, options = self.site, self.options
        segments = options.segments if isinstance(options, SlopesOptions) and site.states else 1
        zeros = np.zeros((self.inputs.shape[1] + 1, len(site.states), segments))
        return replace(self.slopes(zeros), lookahead=self.lookahead)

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
        if horizon.stated is not None and not any(horizon.is_learnt):
            return replace(slopes, values=slopes.values + horizon.stated[..., None])
        if self.lookahead:  # the present error has faded by the time that the slopes take over
            options = options.model_copy(update={"stress_levels": 1})
        learner = LEARNERS[options.learner](horizon, options, self.seed, self.warm)
        curve = tuple(learner.learn())
        values = learner.slopes
        # A look-ahead that the site was found to need decides before the slopes do, and so do those by error state.
        if isinstance(learner, Sweep) and not self.lookahead and learner.by_error_state is None:
            values = refined(horizon, options, self.seed, values)
        return replace(slopes, values=values, by_error_state=learner.by_error_state, curve=curve)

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
