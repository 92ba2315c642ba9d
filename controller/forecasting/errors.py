"""How forecasts have erred over the last month: by how much at each hour of the day, and for how long."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from controller.forecasting.baseline import baseline, mean_of_known
from controller.forecasting.history import History
from twin.base.arrays import Floats, Ints
from twin.base.calendar import HOUR
from twin.base.units import Quantity

WINDOW_DAYS = 30
HORIZON_DAYS = 3
"""No horizon is longer, so a path of errors that starts this many days back lies wholly in the past."""
FEWEST_DAYS = 3
NODES = 16
_NORMAL_NODES = ndtri((np.arange(NODES) + 0.5) / NODES)


@dataclass(frozen=True)
class ErrorModel:
    """An error is `size[hour] * score`, where scores have unit variance. Every array's first axis is the series."""

    first: int
    scores: Floats
    """At each step from `first`, with 0 where unknown."""
    size: Floats
    """By local hour."""
    autocorrelation: Floats
    """The share of a score that is left after each lag."""
    extremes: Floats
    """The lowest and highest usual score. A price's spike beyond them says no more about the next than they do."""
    nodes: Floats
    """Equally likely scores that stand for the whole distribution."""
    days_back: Ints
    """How many days back each usable path of errors starts."""


def fit_errors(history: History, today: int) -> ErrorModel:
    """Fits on what came before step `today`, so that one fit serves a whole day."""
    site, calendar = history.site, history.site.calendar
    first = today - (WINDOW_DAYS + 1) * calendar.per_day
    past = baseline(history, first, today, today)
    errors = past.actual - past.values
    hours = calendar.clock_seconds(np.arange(first, today)) // HOUR
    count, lags = len(site.series), (HORIZON_DAYS + 1) * calendar.per_day
    scores, size, autocorrelation = np.zeros_like(errors), np.zeros((count, 24)), np.zeros((count, lags))
    extremes, nodes = np.zeros((count, 2)), np.tile(_NORMAL_NODES, (count, 1))
    oldest = today
    for row, series in enumerate(site.series.values()):
        known = ~np.isnan(errors[row])
        if series.known == "ahead" or series.noise or known.sum() < FEWEST_DAYS * calendar.per_day:
            continue
        oldest = min(oldest, first + int(known.argmax()))
        squares = errors[row] ** 2
        size[row] = np.sqrt(np.nanmean(squares))
        if series.measure.quantity != Quantity.PRICE:  # one price spike would swamp its hour
            by_hour = np.sqrt([mean_of_known(squares[hours == hour], axis=0) for hour in range(24)])
            size[row] = np.where(np.isnan(by_hour), size[row], by_hour)
        if size[row].max() < 1e-9:
            continue
        size[row] = np.maximum(size[row], 1e-3 * size[row].max())
        scores[row, known] = (errors[row] / size[row, hours])[known]
        extremes[row] = np.quantile(scores[row, known], [0.01, 0.99])
        autocorrelation[row] = _persistence(np.clip(scores[row], *extremes[row]), lags)
        nodes[row] = [part.mean() for part in np.array_split(np.sort(scores[row, known]), NODES)]
    days_back = np.arange(HORIZON_DAYS, min((today - oldest) // calendar.per_day, WINDOW_DAYS) + 1)
    return ErrorModel(first, scores, size, autocorrelation, extremes, nodes, days_back)


def _persistence(scores: Floats, lags: int) -> Floats:
    """The autocorrelation, kept from rising again: what comes back after a day is mostly chance in a month of data."""
    spectrum = np.fft.rfft(scores, 2 * len(scores))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:lags]
    return np.minimum.accumulate(np.clip(covariance / max(covariance[0], 1e-12), 0, 1))
