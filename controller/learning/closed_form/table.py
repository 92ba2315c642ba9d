"""A value function in closed form: the small problem that defines it, and the tables that solve that problem."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import NamedTuple

import numpy as np

from controller.forecasting.history import History, Layer
from controller.forecasting.markov import ErrorStates
from controller.learning.closed_form.recursion import Recursion
from controller.learning.closed_form.reduction import roles, store_costs
from twin.base.arrays import Flags, Floats
from twin.lp.futures import Future, Grid, Surface
from twin.lp.stage import Stage


@dataclass(frozen=True, eq=False)
class RestOfPeriod:
    """The value of the days beyond the known prices, to the end of one billing period. It serves for about a week."""

    midnights: list[int]
    """The instants that it has a table for."""
    peaks: Floats
    tables: Floats
    """By midnight, level and peak."""
    highest_kw: float
    """The highest import that it reckons with, with the store idle."""


@dataclass(frozen=True, eq=False)
class StoreProblem:
    """All that the tables follow from. It is a hundredth of their size, so it is what is saved."""

    input_names: list[str]
    inputs: Floats
    """For each stage after the first: fast errors by inputs."""
    new_periods: Flags
    """Whether each of those stages starts a billing period."""
    transitions: Floats
    peaks: Floats
    """The grid of peaks, which has one point where there is no peak charge."""
    terminal: Floats
    """By level and peak, the cost after the last stage."""
    table_count: int
    """How many stages get a table of their own. A new training is due before the rest."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """Tells which error state the site is in."""

    states: ErrorStates
    """Its edges are by stage."""
    weights: dict[str, float]
    """Of each series' error in the fast one."""
    means: Floats
    """What the errors are measured from: those series by stages, from the stage before the first."""
    units: Floats
    """What they count in, in the same shape."""
    slow: float
    """The slow error just before the training."""


class ErrorState(NamedTuple):
    stage: int
    state: int
    """The chain's state whose bins the errors are in."""
    offset: float = 0.0
    """How far the slow error lies from that bin's centre, as a share of the way to the next one up or down."""


@dataclass(frozen=True, eq=False)
class ValueTable:
    """The expected cost from the end of each stage on, by error state, peak and level."""

    problem: StoreProblem
    tracking: Tracking
    rest_of_period: RestOfPeriod | None
    tables: Floats
    """By stage, level, peak and error state."""
    means: Floats
    """For every stage, the same over all error states, less `charges`."""
    charges: Floats
    """For each peak, what has been paid once it is reached. A decision pays that itself."""
    levels: Floats
    state_count: int
    store_first: bool
    """Whether the store comes before the peak among the site's states."""

    @classmethod
    def solve(
        cls, stage: Stage, problem: StoreProblem, tracking: Tracking, rest_of_period: RestOfPeriod | None
    ) -> "ValueTable":
        (store, peak), states = roles(stage), list(stage.site.states.values())
        billing = None if peak is None else states[peak].billing
        charges = (billing.price if billing else 0.0) * (problem.peaks - problem.peaks[0])
        levels = np.linspace(states[store].lower, states[store].upper, len(problem.terminal))
        costs, count = store_costs(stage, problem.inputs[:, :, None], problem.peaks), len(problem.inputs)
        recursion = Recursion(costs, problem.transitions, levels, (*problem.inputs.shape[:2], len(problem.peaks)))
        table = recursion.in_every_state(problem.terminal)
        tables, means = (
            np.empty((min(problem.table_count, count + 1), *table.shape)),
            np.empty((count + 1, *table.shape[:2])),
        )
        for at in range(count, -1, -1):
            means[at] = (table.reshape(-1, table.shape[2]) @ recursion.shares).reshape(table.shape[:2]) - charges
            if at < len(tables):
                tables[at] = table
            if at:
                table = recursion.before(at - 1, table)
                if problem.new_periods[at - 1]:  # the old peak is paid, and the new one starts from the bottom
                    table = table[:, :1] + charges[:, None]
        return cls(
            problem, tracking, rest_of_period, tables, means, charges, levels, len(states), peak is None or store < peak
        )

    def at(self, stage: int, state: int) -> Floats:
        """Levels by peaks."""
        table: Floats = self.tables[stage, :, :, state] - self.charges
        return table

    def future(self, stage: int, state: int, offset: float = 0.0) -> Future:
        """A store's own slopes are interpolated between slow bins. A surface with a peak gained nothing by that."""
        if len(self.charges) > 1:
            table = self.at(stage, state)
            table -= table[-1, -1]
            return Surface.of(self._grid, table if self.store_first else table.T)
        costs = self.tables[stage, :, 0, state]
        if offset:
            costs = costs + abs(offset) * (self.tables[stage, :, 0, state + (1 if offset > 0 else -1)] - costs)
        slopes = np.maximum.accumulate(costs[1:] - costs[:-1])[None] / (self.levels[1] - self.levels[0])
        if self.state_count == 1:
            return slopes
        # The other state is a peak with a target, whose slopes are zero.
        return np.vstack([slopes, np.zeros_like(slopes)][:: 1 if self.store_first else -1])

    def likely_peak(self, table: Floats, charge: float) -> float:
        """The median of the period's final peak, with a full store. A kW more of peak so far saves the charge, times
        the chance that a later one is higher."""
        peaks = self.problem.peaks
        is_final = np.diff(table[-1]) / np.diff(peaks) > -charge / 2
        return float(peaks[is_final.argmax() if is_final.any() else -1])

    @cached_property
    def _grid(self) -> Grid:
        return Grid((self.levels, self.problem.peaks)[:: 1 if self.store_first else -1])


class ErrorTracker:
    """Follows the slow error through the history since a training. It keeps nothing that the history does not hold."""

    def __init__(self, tracking: Tracking, history: History, start: int, seconds: int, trained_at: int) -> None:
        calendar = history.site.calendar
        self.edition = history.revision, history.backfills
        self._history, self._tracking = history, tracking
        self._origin, self._group = calendar.step_at(start), seconds // calendar.seconds
        self._first = self._next = calendar.step_at(trained_at)
        self._slow = tracking.slow
        self._smoothing = 1 - (1 - tracking.states.smoothing) ** (1 / self._group)
        self._terms = [
            (name, weight, int(history.site.series[name].known == "after"), means.tolist(), units.tolist())
            for (name, weight), means, units in zip(
                tracking.weights.items(), tracking.means, tracking.units, strict=True
            )
            if name in history.rows
        ]
        self._scores, self._slow_edges = tracking.states.scores.tolist(), tracking.states.slow_edges.tolist()
        self._centres = tracking.states.slow_centres.tolist()

    def state(self, step: int, present: Mapping[str, float]) -> ErrorState:
        """The chain's state at `step`, whose own values are `present`."""
        if step < self._next:
            self._next, self._slow = self._first, self._tracking.slow
        while self._next < step:
            self._slow = self._slow_after(self._fast(self._next, {}))
            self._next += 1
        fast = self._fast(step, present)
        slow, centres = self._slow_after(fast), self._centres
        own = bisect_left(self._slow_edges, slow)
        other = min(own + 1, len(centres) - 1) if slow > centres[own] else max(own - 1, 0)
        gap = abs(centres[other] - centres[own])
        offset = (slow - centres[own]) / gap if gap else 0.0
        return ErrorState((step - self._origin) // self._group, fast * len(centres) + own, offset)

    def _slow_after(self, fast: int) -> float:
        return self._slow + self._smoothing * (self._scores[fast] - self._slow)

    def _fast(self, step: int, present: Mapping[str, float]) -> int:
        error = 0.0
        for name, weight, lag, means, units in self._terms:
            is_present = name in present and not lag
            value = present[name] if is_present else self._history.value(Layer.ACTUAL, name, step - lag)
            if isnan(value):
                return len(self._scores) // 2
            at = (step - lag - self._origin) // self._group + 1
            error += weight * (value - means[at]) / units[at]
        edges = self._tracking.states.edges[(step - self._origin) // self._group].tolist()
        return (bisect_left(edges, error - 1e-12) + bisect_right(edges, error + 1e-12)) // 2
