"""The one interface of all value functions: what the states at the end of a step are worth."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.forecasting.history import History
from controller.learning.closed_form.reserve import Reserve, reserve_of
from controller.learning.closed_form.table import ErrorState, ErrorTracker
from controller.learning.slopes import Slopes
from twin.base.arrays import Floats
from twin.base.calendar import DAY
from twin.lp.futures import Future, Planes
from twin.lp.stage import compile_stage

SURE_GAIN = 1.02
"""Lets a store under its minimum refill at the cheapest price, where it would otherwise be a tie."""


class ValueFunction:
    """Looks one training's slopes up for a site, in the error state that its history shows."""

    def __init__(self, slopes: Slopes, history: History, is_dated: bool) -> None:
        """Unless `is_dated`, the slopes of the first day serve every day."""
        self.slopes = slopes
        self._history, self._calendar, self._is_dated = history, history.site.calendar, is_dated
        self._stores = [(at, state) for at, state in enumerate(history.site.states.values()) if state.is_storage]
        self._tracker: ErrorTracker | None = None
        self._fitted = slopes
        if slopes.by_error_state is not None:
            names = compile_stage(history.site, self._calendar.hours).input_names
            self._fitted = replace(slopes, by_error_state=slopes.by_error_state.for_inputs(names))

    def after(self, step: int, inputs: Floats, series: Mapping[str, float] | None) -> Future:
        """`inputs` are those of `step`, and `series` its values if it is the present one."""
        slopes = self.slopes
        if slopes.cuts is not None:
            return Planes(slopes.cuts[self._stage(step)])
        if series is not None and (state := self.error_state(step, series)) and slopes.table:
            return slopes.table.future(*state)
        return self.slopes_after(step, inputs)

    def slopes_after(self, step: int, inputs: Floats | None = None) -> Floats:
        """States by segments, each state alone."""
        instant = self._calendar.start(step)
        if self._is_dated and self.slopes.covers(instant):
            return self._fitted.at(instant, inputs)
        return self.slopes.at_time_of_day(self._calendar, step)

    def error_state(self, step: int, series: Mapping[str, float]) -> ErrorState | None:
        """Where the slopes have a table for `step`."""
        slopes, history, instant = self.slopes, self._history, self._calendar.start(step)
        stage = (instant - slopes.start) // slopes.seconds
        if (
            slopes.table is None
            or not self._is_dated
            or instant < slopes.trained_at
            or stage >= len(slopes.table.tables)
        ):
            return None
        if self._tracker is None or self._tracker.edition != (history.revision, history.backfills):
            self._tracker = ErrorTracker(
                slopes.table.tracking, history, slopes.start, slopes.seconds, slopes.trained_at
            )
        return self._tracker.state(step, series)

    def reserve(self, step: int, series: Mapping[str, float], levels: Mapping[str, float]) -> Reserve | None:
        """What is being held back for a peak, where a table values both. `levels` are those at the end of `step`."""
        table, states = self.slopes.table, self._history.site.states
        if table is None or len(table.charges) < 2 or (state := self.error_state(step, series)) is None:
            return None
        (store,) = (key for key, own in states.items() if own.is_storage)
        ((peak, billing),) = ((key, own.billing) for key, own in states.items() if own.billing)
        return reserve_of(table, state.stage, state.state, levels[peak], billing.price, (store.part, peak.part))

    def below_minimum(self, step: int, levels: Floats, hours: float) -> Floats | None:
        """The slopes to use in place of any others, if a store is under its minimum.

        Energy down there cannot be used, so it is worth only what refilling will cost at the best time of the next day.
        """
        if not (short := [(at, state) for at, state in self._stores if levels[at] < state.lower - 1e-6]):
            return None
        slopes = self.slopes_after(step).copy()
        later = self.slopes.values[(first := self._stage(step)) : first + DAY // self.slopes.seconds]
        for at, state in short:
            refill, useless = later[:, at, 0].max(), min((state.lower - levels[at]) / (state.fastest * hours or 1), 1)
            slopes[at] = np.maximum(
                slopes[at], useless * min(SURE_GAIN * refill, refill) + (1 - useless) * slopes[at, 0]
            )
        return slopes

    def _stage(self, step: int) -> int:
        """The trained stage that stands for `step`: its own if there is one, or else one at its time of day."""
        slopes, instant = self.slopes, self._calendar.start(step)
        if self._is_dated and slopes.covers(instant):
            return (instant - slopes.start) // slopes.seconds
        return slopes.stage_by_clock(self._calendar, step)
