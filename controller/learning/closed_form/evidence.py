"""What a training in closed form takes from the forecaster: the past errors, and the days to come."""

from dataclasses import dataclass, replace

import numpy as np

from controller.forecasting.baseline import baseline, mean_of_known
from controller.forecasting.expected import expected_values
from controller.forecasting.forecaster import Forecaster, Outlook
from controller.forecasting.history import Layer
from controller.forecasting.outliers import without_outlying_days
from controller.forecasting.patterns import PAST_DAYS, kinds_of_day
from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, Calendar
from twin.base.units import Quantity
from twin.site.archive import HISTORY_DAYS, history_days

RECENT_DAYS = 14
PRICE_FLOOR = 0.3
"""As a share of the mean forecast."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays are series by steps, and every span starts and ends with a whole stage."""

    outlook: Outlook
    uncertain: list[int]
    """The rows of the series that have errors to learn from."""
    first: int
    """The step at which the present stage starts, and the past ends."""
    errors: Floats
    """Of those series, against their reference, and for a price in units of `error_units`."""
    floors: Floats
    """By those series, for `error_units`."""
    references: Floats
    """Of those series, from one stage before `first` to the end of the outlook."""
    typical: Floats
    """Kinds of day by series by times of day: a usual day's values, or for an uncertain series its reference."""

    @classmethod
    def at(cls, step: int, end: int, group: int, forecaster: Forecaster) -> "Evidence":
        """A series' reference is its given forecast, or else zero, plus the effect of any series known ahead. The
        chain learns the rest, since it pools errors by time and kind of day."""
        history, site = forecaster.history, forecaster.history.site
        calendar, first, known_until = site.calendar, step - step % group, site.calendar.known_until(step)
        learnt, zero = forecaster.errors(step).patterns, np.zeros(1)
        unlearnt = replace(
            learnt, biases=dict.fromkeys(learnt.biases, zero), profiles=dict.fromkeys(learnt.profiles, zero)
        )

        def references(low: int, high: int) -> Floats:
            # A forecast that has only just begun, or ended long ago, must not be the reference of only some days.
            base = baseline(history, low, high, known_until)
            return expected_values(history, unlearnt, replace(base, firm=np.zeros_like(base.firm)), low, known_until)

        days = history_days(site) if history_days(site) > HISTORY_DAYS else PAST_DAYS
        since = first - days * calendar.per_day
        past, actuals = references(since, first), history.read(Layer.ACTUAL, since, first)
        errors = np.array([without_outlying_days(row.reshape(-1, calendar.per_day)).ravel() for row in actuals - past])
        errors, ahead = errors.reshape(actuals.shape), references(first - group, end)
        uncertain = [
            row
            for row, (name, series) in enumerate(site.series.items())
            if name in site.series_in_use and series.known != "ahead" and not np.isnan(ahead[row]).any()
            # A price that is only known afterwards enters each stage as a spread of values.
            if series.known == "now" or series.measure.quantity != Quantity.PRICE
            if np.count_nonzero(~np.isnan(errors[row])) >= calendar.per_day and np.nanmax(np.abs(errors[row])) > 1e-9
        ]
        recent, outlook = np.arange(first - RECENT_DAYS * calendar.per_day, first), forecaster.outlook(step, end)
        usual = np.where(np.isnan(actuals), past, actuals)
        usual[uncertain] = past[uncertain]
        typical = _typical_days(calendar, recent, usual[:, -len(recent) :], outlook.mean.mean(axis=1, keepdims=True))
        is_price = np.array([series.measure.quantity == Quantity.PRICE for series in site.series.values()], dtype=bool)
        floors = np.nan_to_num(is_price * PRICE_FLOOR * mean_of_known(np.abs(past), axis=1))[uncertain]
        errors = errors[uncertain] / error_units(past[uncertain], floors)
        return cls(outlook, uncertain, first, errors, floors, ahead[uncertain], typical)


def error_units(references: Floats, floors: Floats) -> Floats:
    """A price strays further when its forecast is high, so its errors count relative to that forecast plus a floor.
    With no floor they count as they are."""
    return np.where(floors[:, None] > 0, np.abs(references) + floors[:, None], 1.0)


def _typical_days(calendar: Calendar, steps: Ints, values: Floats, otherwise: Floats) -> Floats:
    days, kinds = calendar.local_seconds(steps) // DAY, kinds_of_day(calendar, steps)
    days -= days[0]
    by_day = np.full((len(values), days[-1] + 1, calendar.per_day), np.nan)
    by_day[:, days, calendar.clock_seconds(steps) // calendar.seconds] = values
    any_day = mean_of_known(by_day, axis=1)
    any_day = np.where(np.isnan(any_day), otherwise, any_day)
    by_kind = np.array([mean_of_known(by_day[:, np.unique(days[kinds == kind])], axis=1) for kind in range(3)])
    return np.where(np.isnan(by_kind), any_day, by_kind)
