"""How forecasts have erred over the last month: by how much at each hour of each kind of day, and for how long."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from controller.forecasting.baseline import baseline, mean_of_known
from controller.forecasting.expected import expected_values
from controller.forecasting.history import History
from controller.forecasting.outliers import without_outlying_days
from controller.forecasting.patterns import Patterns, fit_patterns, kinds_of_day
from twin.base.arrays import Floats, Ints
from twin.base.calendar import HOUR, Calendar
from twin.base.units import Quantity

WINDOW_DAYS = 30
HORIZON_DAYS = 3
"""No horizon is longer, so a path of errors that starts this many days back lies wholly in the past."""
FEWEST_DAYS = 3
NODES = 16
BAND = (0.05, 0.95)
_NORMAL_NODES = ndtri((np.arange(NODES) + 0.5) / NODES)
PRICE_HALF_LIFE, POWER_HALF_LIFE = 2 * HOUR, 12 * HOUR
"""Of the slow error, which is a running mean of the fast one."""
DISTINCT = 2
"""Days of rest get sizes of their own if these differ by this factor in some quarter of the day."""
SIZE_PRIOR_DAYS = 4
"""The size of errors on all days counts as this many days of each kind, since a month has few weekends."""


@dataclass(frozen=True)
class ErrorModel:
    """An error is its size times a score of unit variance. Every array's first axis is the series."""

    patterns: Patterns
    """What the errors are measured against."""
    first: int
    scores: Floats
    """At each step from `first`, with 0 where unknown."""
    slow: Floats
    """The running mean of the usual part of those scores."""
    smoothing: Floats
    """The weight of each new score in that mean."""
    sizes: Floats
    """By working day or not, and local hour."""
    autocorrelation: Floats
    """By lag."""
    gains: Floats
    """The shares of the last score, and of the slow one, that are expected after each lag."""
    extremes: Floats
    """The lowest and highest usual score. A price's spike beyond them says no more about the next than they do."""
    bands: Floats
    """The scores at the ends of `BAND`."""
    nodes: Floats
    """Equally likely scores that stand for the whole distribution."""
    days_back: Ints
    """How many days back each usable path of errors starts."""

    def size_at(self, calendar: Calendar, steps: Ints) -> Floats:
        return self.sizes[:, np.minimum(kinds_of_day(calendar, steps), 1), calendar.clock_seconds(steps) // HOUR]


def fit_errors(history: History, today: int, learns: bool = True) -> ErrorModel:
    """Fits on what came before step `today`, so that one fit serves a whole day.

    Without `learns` it is the plainer model with which the decisions in journals of format 1 were made.
    """
    site, calendar = history.site, history.site.calendar
    first = today - (WINDOW_DAYS + 1) * calendar.per_day
    patterns, past = fit_patterns(history, today) if learns else Patterns(), baseline(history, first, today, today)
    errors = past.actual - expected_values(history, patterns, past, first, today)
    steps = np.arange(first, today)
    hours, rests = calendar.clock_seconds(steps) // HOUR, np.minimum(kinds_of_day(calendar, steps), 1)
    count, lags = len(site.series), (HORIZON_DAYS + 1) * calendar.per_day
    scores, slow, sizes = np.zeros_like(errors), np.zeros_like(errors), np.zeros((count, 2, 24))
    autocorrelation, gains, smoothing = np.zeros((count, lags)), np.zeros((count, 2, lags)), np.zeros(count)
    extremes, nodes = np.zeros((count, 2)), np.tile(_NORMAL_NODES, (count, 1))
    bands, oldest = np.zeros((count, 2)), today
    for row, series in enumerate(site.series.values()):
        own = without_outlying_days(errors[row].reshape(-1, calendar.per_day)).ravel() if learns else errors[row]
        known, is_price = ~np.isnan(own), series.measure.quantity == Quantity.PRICE
        if series.known != "ahead" and (kept := series.noise_kept(calendar.seconds)):
            autocorrelation[row] = kept ** np.arange(lags)
        if series.known == "ahead" or series.noise or known.sum() < FEWEST_DAYS * calendar.per_day:
            continue
        oldest = min(oldest, first + int(known.argmax()))
        sizes[row] = np.sqrt(np.nanmean(own**2))
        if not is_price:  # one price spike would swamp its hour
            sizes[row] = _sizes(own**2, hours, rests if learns else None, HOUR // calendar.seconds)
        if sizes[row].max() < 1e-9:
            continue
        sizes[row] = np.maximum(sizes[row], 1e-3 * sizes[row].max())
        scores[row, known] = (own / sizes[row, rests, hours])[known]
        extremes[row], bands[row] = np.quantile(scores[row, known], [(0.01, 0.99), BAND])
        nodes[row] = [part.mean() for part in np.array_split(np.sort(scores[row, known]), NODES)]
        usual = np.clip(scores[row], *extremes[row])
        gains[row, 0] = autocorrelation[row] = _autocorrelation(usual, lags, learns)
        if learns:
            smoothing[row] = 1 - 0.5 ** (calendar.seconds / (PRICE_HALF_LIFE if is_price else POWER_HALF_LIFE))
            slow[row], gains[row] = running_mean(usual, smoothing[row]), _gains(autocorrelation[row], smoothing[row])
    days_back = np.arange(HORIZON_DAYS, min((today - oldest) // calendar.per_day, WINDOW_DAYS) + 1)
    return ErrorModel(
        patterns, first, scores, slow, smoothing, sizes, autocorrelation, gains, extremes, bands, nodes, days_back
    )


def running_mean(values: Floats, smoothing: float, before: float = 0.0) -> Floats:
    """The exponentially weighted mean up to each value. Each pass doubles its reach, which spares a loop over them."""
    means, reach = smoothing * values, 1
    means[:1] += (1 - smoothing) * before
    while reach < len(means) and (kept := (1 - smoothing) ** reach) > 1e-17:
        means[reach:] += kept * means[:-reach]
        reach *= 2
    return means


def _sizes(squares: Floats, hours: Ints, rests: Ints | None, per_hour: int) -> Floats:
    by_hour = np.array([mean_of_known(squares[hours == hour], axis=0) for hour in range(24)])
    by_hour = np.where(np.isnan(by_hour), np.nanmean(squares), by_hour)
    if rests is None:
        return np.sqrt(by_hour)
    known, prior = ~np.isnan(squares), SIZE_PRIOR_DAYS * per_hour
    sums, counts = (
        np.bincount((24 * rests + hours)[known], each, 48).reshape(2, 24) for each in (squares[known], None)
    )
    totals, numbers = (each.sum(axis=2) for each in (sums.reshape(2, 4, 6), counts.reshape(2, 4, 6)))
    quarters = (totals + 1e-3 * sums.mean()) / np.maximum(numbers, 1)
    if not numbers.all() or (quarters.max(axis=0) < DISTINCT**2 * quarters.min(axis=0)).all():
        return np.sqrt(by_hour)
    shapes = by_hour * (sums.sum(axis=1) / np.maximum((counts * by_hour).sum(axis=1), 1e-18))[:, None]
    return np.sqrt((sums + prior * shapes) / (counts + prior))


def _autocorrelation(scores: Floats, lags: int, learns: bool) -> Floats:
    """Kept from rising again, since what comes back after a day is mostly chance in a month of data."""
    spectrum = np.fft.rfft(scores, 2 * len(scores))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:lags]
    raw = covariance / max(covariance[0], 1e-12)
    if learns:
        raw = isotonic_regression(raw, increasing=False).x
    return np.minimum.accumulate(np.clip(raw, 0, 1))


def _gains(autocorrelation: Floats, smoothing: float) -> Floats:
    """By lag, the least-squares forecast of a score from the last one and from their running mean."""
    with_slow = running_mean(autocorrelation[::-1].copy(), smoothing)[::-1]
    slow_variance = (2 * with_slow[0] - smoothing) / (2 - smoothing)
    covariance = np.array([[1.0, with_slow[0]], [with_slow[0], slow_variance + 1e-6]])
    gains = np.linalg.solve(covariance, np.array([autocorrelation, with_slow]))
    # A negative share would bet on an error's turning round, which a month of data cannot show.
    gains = np.where(gains[1] < 0, [autocorrelation, np.zeros_like(autocorrelation)], gains)
    return np.where(gains[0] < 0, [np.zeros_like(autocorrelation), with_slow / covariance[1, 1]], gains)
