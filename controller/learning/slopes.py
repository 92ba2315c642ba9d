"""Trained slopes: for the end of each stage, what a unit more of each state adds to all later cost."""

from bisect import bisect
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.learning.closed_form.table import ValueTable
from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, Calendar
from twin.site.policy_options import PolicyOptions


class Progress(NamedTuple):
    """A point of a learning curve."""

    passes: int
    solves: int
    cost: float
    """The mean over the scenarios of following the slopes through the whole horizon, or the bound of `cuts`."""
    value_at_risk: float | None = None
    """The cost that 95 % of them stay within (Pan's Fig. 3b)."""
    risk_adjusted: float | None = None
    """For a learner that is averse to risk, the nested measure that it minimises (Pan's eq. 24)."""

    @property
    def objective(self) -> float:
        return self.cost if self.risk_adjusted is None else self.risk_adjusted


def shares_between(centres: Floats, error_state: Floats) -> Floats:
    """For each error state, each level's share: linear between the two nearest centres, and flat beyond the ends."""
    return np.column_stack([np.interp(error_state, centres, level) for level in np.eye(len(centres))])


@dataclass(frozen=True, eq=False)
class ByErrorState:
    """Slopes of the first stages for several levels of error state: the stage's inputs, weighted by what they cost.

    Forecast errors persist, so when the load is above its forecast now, stored energy is worth more.
    """

    inputs: list[str]
    weights: Floats
    centres: Floats
    """Stages by levels, rising."""
    values: Floats
    """Stages by levels by states by segments."""

    def for_inputs(self, names: list[str]) -> "ByErrorState | None":
        """For a stage that has gained or lost inputs, as by an override. None if it lacks one that counts."""
        weights = {name: weight for name, weight in zip(self.inputs, self.weights.tolist(), strict=True) if weight}
        if not weights.keys() <= set(names):
            return None
        return replace(self, inputs=names, weights=np.array([weights.get(name, 0.0) for name in names]))

    def at(self, stage: int, inputs: Floats) -> Floats:
        centres, error_state = self.centres[stage].tolist(), float(inputs.dot(self.weights))
        above = bisect(centres, error_state)
        if above in (0, len(centres)):
            return self.values[stage, max(above - 1, 0)]
        low, share = (
            self.values[stage, above - 1],
            (error_state - centres[above - 1]) / (centres[above] - centres[above - 1]),
        )
        return low + share * (self.values[stage, above] - low)


@dataclass(frozen=True, eq=False)
class Slopes:
    """A trained value function, whichever learner made it."""

    site: str
    fingerprint: str
    states: list[str]
    start: int
    """The instant at which the first stage starts."""
    seconds: int
    """The length of a stage, which may be several of the site's intervals."""
    values: Floats
    """Stages by states by segments, rising along the segments. Stored energy saves cost, so most are negative."""
    trained_at: int
    """The instant whose knowledge they were trained on."""
    forecast_digest: str
    """A digest of the forecasts known then."""
    by_error_state: ByErrorState | None = None
    cuts: list[Floats] | None = None
    """For `cuts`, each stage's planes, as an intercept and its slopes. `values` then holds only the closing ones."""
    curve: tuple[Progress, ...] = ()
    """The learning curve."""
    table: ValueTable | None = None
    """Where they were trained in closed form, the whole value function. `values` is then only its mean."""
    lookahead: int = 0
    """The look-ahead that the training found the site to need, and counts on."""
    forecasts: Floats | None = None
    """The forecasts known then, by series."""

    def suit(self, options: PolicyOptions) -> bool:
        """Whether a policy of this type can use them."""
        return options.type == ("slopes" if self.cuts is None else "cuts") or not self.states

    def covers(self, instant: float) -> bool:
        return self.start <= instant < self.start + len(self.values) * self.seconds

    def at(self, instant: float, inputs: Floats | None = None) -> Floats:
        """With the `inputs` of the interval at `instant`, the slopes for its error state."""
        stage = int(instant - self.start) // self.seconds
        if inputs is not None and self.by_error_state is not None and stage < len(self.by_error_state.centres):
            return self.by_error_state.at(stage, inputs)
        return self.values[stage]

    def until(self, instant: float) -> "Slopes":
        """Without the stages after that of `instant`, if they have one for it."""
        if not self.covers(instant) or self.table:
            return self
        kept, by_error = slice(int(instant - self.start) // self.seconds + 1), self.by_error_state
        by_error = by_error and replace(by_error, centres=by_error.centres[kept], values=by_error.values[kept])
        return replace(self, values=self.values[kept], by_error_state=by_error, cuts=self.cuts and self.cuts[kept])

    def at_time_of_day(self, calendar: Calendar, step: int) -> Floats:
        """The first stage at this step's local time of day, for use on a day that they were not trained for."""
        return self.values[self.stage_by_clock(calendar, step)]

    def stage_by_clock(self, calendar: Calendar, step: int) -> int:
        clock = calendar.clock_seconds(np.array([step]))[0]
        return int(_stage_by_clock(calendar, self.start, self.seconds, len(self.values))[clock // self.seconds])


@lru_cache(maxsize=8)
def _stage_by_clock(calendar: Calendar, start: int, seconds: int, count: int) -> Ints:
    steps = calendar.step_at(start) + np.arange(count) * (seconds // calendar.seconds)
    clocks = calendar.clock_seconds(steps) // seconds
    slots, firsts = np.unique(clocks, return_index=True)
    stages: Ints = firsts[np.searchsorted(slots, np.arange(DAY // seconds), side="right") - 1]
    return stages
