"""What a series usually does, learnt from the last weeks: its shape by kind of day, the bias of its given forecast, and
the effect of series that are known ahead.

Each day is forecast as a weighted mean of the days before it. Several weightings are tried, and the one that would have
done best is kept. So nothing needs tuning, and the errors on past days are those of true forecasts.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from controller.forecasting.baseline import TYPICAL_DAYS, baseline
from controller.forecasting.history import History, Layer
from controller.forecasting.outliers import BEYOND_USUAL, without_outlying_days
from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR, Calendar
from twin.base.holidays import SATURDAY, weekdays
from twin.base.units import Quantity

PAST_DAYS = 56
FUTURE_DAYS = 4
"""Today and the days after it that any horizon can reach."""
HALF_LIVES = (3, 10, 30)
"""In days. A short one follows the recent level, and a long one averages out noise."""
BIAS_GAIN = 0.03
"""The share of the squared error that a bias must remove, or it is taken for chance."""
MOST_DRIVERS = 8
"""How many of the series that are known ahead are tried as regressors."""
DRIVER_GAIN = 0.1
"""The share of the squared error that a regressor must remove on days that it was not fitted to."""
FEWEST_DAYS_FOR_DRIVERS = 7
LAG_DAYS = 2
JUDGED_LEAD = 6 * HOUR
"""How far ahead a given forecast is judged against the series' own past: about as far as a store's decision reaches."""
FEWEST_DAYS_TO_SET_ASIDE = 14
SET_ASIDE_GAIN = 0.03
"""The share of the squared error that doing without a given forecast must remove."""


@dataclass(frozen=True)
class Driver:
    """A series that is known ahead, as a temperature is, or a series' own given forecast."""

    row: int
    centre: float
    reach: float
    """A value further than this from the centre is in the wrong unit, and counts as the centre."""

    @classmethod
    def of(cls, row: int, values: Floats) -> "Driver":
        centre = float(np.nanmedian(values))
        return cls(row, centre, BEYOND_USUAL * float(np.nanquantile(np.abs(values - centre), 0.9)))

    def features(self, values: Floats, per_day: int) -> Floats:
        """Features by steps, from `LAG_DAYS` into `values`: the driver, its distance from the centre, and its mean over
        the last hours. Each is also taken one and two days earlier, since buildings have inertia, and a given forecast
        may be an earlier day's values."""
        values = np.where(np.abs(values - self.centre) <= self.reach, values - self.centre, 0.0)
        width, count = per_day // 3, len(values) - LAG_DAYS * per_day
        recent = np.convolve(values, np.full(width, 1 / width))[: len(values)]
        starts = per_day * np.arange(LAG_DAYS + 1)
        return np.array([each[start : start + count] for each in (values, np.abs(values), recent) for start in starts])


@dataclass(frozen=True)
class Regression:
    """The effect of some drivers on a series."""

    drivers: list[Driver]
    coefficients: Floats


@dataclass(frozen=True)
class Patterns:
    """The day-ahead forecast of each series that has a pattern, from `PAST_DAYS` ago on."""

    first: int = 0
    biases: dict[int, Floats] = field(default_factory=dict)
    """By row and step, for a series with a given forecast: what is added to it."""
    profiles: dict[int, Floats] = field(default_factory=dict)
    """By row and step, for one without. NaN where no earlier day says anything."""
    regressions: dict[int, Regression] = field(default_factory=dict)
    set_aside: set[int] = field(default_factory=set)
    """The rows that have a profile in place of their given forecast, since it has done worse."""

    def effect(self, history: History, row: int, first: int, end: int, known_until: int) -> Floats | float:
        if (regression := self.regressions.get(row)) is None:
            return 0.0
        per_day = history.site.calendar.per_day
        values = baseline(history, first - LAG_DAYS * per_day, end, known_until).values
        features = np.vstack([driver.features(values[driver.row], per_day) for driver in regression.drivers])
        effect: Floats = regression.coefficients @ features
        return effect


def kinds_of_day(calendar: Calendar, steps: Ints) -> Ints:
    """0 for a working day, 1 for a Saturday, and 2 for a Sunday or a holiday."""
    return _kinds(weekdays(calendar.local_seconds(steps) // DAY, calendar.holidays))


def _kinds(days_of_week: Ints) -> Ints:
    return np.maximum(days_of_week - SATURDAY + 1, 0)


def fit_patterns(history: History, today: int) -> Patterns:
    """Uses only what came before step `today`."""
    site, calendar = history.site, history.site.calendar
    first, end = calendar.day_start(today, days_on=-PAST_DAYS), calendar.day_start(today, days_on=FUTURE_DAYS)
    days = _Days(calendar, first, end)
    actuals, given = (history.read(layer, first, today) for layer in Layer)
    hinted = {name for device in site.devices.values() for name in device.forecast_hints()}
    ahead = [
        row for name, row in history.rows.items() if site.series[name].known == "ahead" and name not in site.planned
    ]
    ahead.sort(key=lambda row: list(site.series.values())[row].measure.quantity != Quantity.TEMPERATURE)
    drivers = history.read(Layer.FORECAST, first - LAG_DAYS * calendar.per_day, today)
    patterns = Patterns(first)
    for row, (name, series) in enumerate(site.series.items()):
        has_forecast = not np.isnan(given[row, -TYPICAL_DAYS * calendar.per_day :]).all()
        if series.known == "ahead" or series.noise or (name in hinted and not has_forecast):
            continue
        target = without_outlying_days(days.matrix(actuals[row] - given[row] if has_forecast else actuals[row]))
        if np.isnan(target).all() or (has_forecast and np.nanmax(np.abs(target)) < 1e-9):
            continue
        is_price = series.measure.quantity == Quantity.PRICE
        # Least squares would chase a price's spikes.
        known_ahead = {} if is_price else {each: drivers[each] for each in ahead[:MOST_DRIVERS]}
        own_forecast = {row: drivers[row]} if has_forecast and not is_price else {}
        fit = _fit(days, target, has_forecast, is_price, known_ahead | own_forecast)
        if own_forecast:
            alone = _fit(days, without_outlying_days(days.matrix(actuals[row])), False, False, known_ahead)
            if _is_clearly_better(days, alone.errors, fit.errors):
                fit, has_forecast = alone, False
                patterns.set_aside.add(row)
        if fit.regression:
            patterns.regressions[row] = fit.regression
        (patterns.biases if has_forecast else patterns.profiles)[row] = days.flat(fit.pattern)
    return patterns


class _Days:
    """Lays steps out as local days by times of day."""

    def __init__(self, calendar: Calendar, first: int, end: int) -> None:
        local = calendar.local_seconds(np.arange(first, end))
        self.calendar = calendar
        self._day, self._slot = local // DAY - local[0] // DAY, local % DAY // calendar.seconds
        self.weekdays = weekdays(local[0] // DAY + np.arange(self._day[-1] + 1), calendar.holidays)
        same_day, same_kind = (np.equal.outer(each, each) for each in (self.weekdays, _kinds(self.weekdays)))
        # Another kind of day counts a little, so that the first Saturday has a forecast too.
        by_kind = np.where(same_kind, 1.0, np.where(np.equal.outer(*[self.weekdays < SATURDAY] * 2), 0.05, 1e-4))
        self.likenesses = [np.ones(by_kind.shape), by_kind, by_kind * np.where(same_day | ~same_kind, 1.0, 0.25)]
        """How much one day says of another: all alike, by kind of day, or by day of the week."""

    def weights(self, likeness: Floats, half_life: float) -> Floats:
        ages = np.subtract.outer(*[np.arange(len(self.weekdays))] * 2)
        return np.where(ages > 0, likeness * 0.5 ** (ages / half_life), 0.0)

    def matrix(self, values: Floats) -> Floats:
        """`values` may end early. The days after them are NaN."""
        laid_out = np.full((len(self.weekdays), self.calendar.per_day), np.nan)
        laid_out[self._day[: len(values)], self._slot[: len(values)]] = values
        return laid_out

    def flat(self, matrix: Floats) -> Floats:
        return matrix[self._day, self._slot]


@dataclass(frozen=True)
class _Smoother:
    weights: Floats
    """By day, the weight of each earlier day."""
    width: int
    """How many intervals are averaged around each time of day."""
    prior: float
    """The weight of a day of zeros, which keeps a bias at zero until there is evidence for it."""

    def apply(self, values: Floats) -> Floats:
        known = ~np.isnan(values)
        sums, counts = self.weights @ np.where(known, values, 0.0), self.weights @ known
        if self.width > 1:
            sums, counts = (uniform_filter1d(each, self.width, mode="wrap") for each in (sums, counts))
        counts = counts + self.prior
        return sums / np.where(counts > 1e-12, counts, np.nan)


class _Fit(NamedTuple):
    """Arrays are days by times of day."""

    pattern: Floats
    regression: Regression | None
    errors: Floats


def _fit(days: _Days, target: Floats, is_bias: bool, is_price: bool, drivers: dict[int, Floats]) -> _Fit:
    smoother = _best_smoother(days, target, is_bias, is_price)
    pattern = smoother.apply(target)
    return _best_regression(days, target, smoother, drivers) or _Fit(pattern, None, target - pattern)


def _is_clearly_better(days: _Days, errors: Floats, rival: Floats) -> bool:
    """Compares the parts of two forecasts' errors that the errors before them did not foretell.

    An error that lasts is soon corrected. So a forecast that only repeats an earlier day, with that day's noise, can
    look the better one a day ahead, and yet be the worse one for every decision.
    """
    per_day, lead = days.calendar.per_day, JUDGED_LEAD // days.calendar.seconds
    is_known = ~np.isnan(errors + rival)
    is_known &= (np.cumsum(is_known.any(axis=1)) > 7)[:, None]  # as for a regression, the first week does not count
    if is_known.sum() < FEWEST_DAYS_TO_SET_ASIDE * per_day:
        return False
    judged, left = is_known.ravel()[lead:], []
    for each in (errors, rival):
        own = np.where(is_known, each, 0.0).ravel()
        recent = np.array([own, np.convolve(own, np.ones(per_day))[: len(own)]])[:, :-lead][:, judged]
        wanted = own[lead:][judged]
        left.append(float(np.sum((wanted - _ridge(recent @ recent.T, recent @ wanted) @ recent) ** 2)))
    return left[0] < (1 - SET_ASIDE_GAIN) * left[1]


def _best_smoother(days: _Days, target: Floats, is_bias: bool, is_price: bool) -> _Smoother:
    """The simplest weighting comes first, and wins a tie."""
    count = len(days.weekdays)
    widths = sorted({1, 2 * (HOUR // 2 // days.calendar.seconds) + 1, 2 * (HOUR // days.calendar.seconds) + 1})
    # A few price spikes would otherwise decide the choice.
    judged = np.clip(target, *np.nanquantile(target, [0.01, 0.99])) if is_price else target
    best, least = (
        _Smoother(np.zeros((count, count)), 1, 1.0),
        (1 - BIAS_GAIN) * np.nansum(judged**2) if is_bias else np.inf,
    )
    for likeness, half_life, width in product(days.likenesses, HALF_LIVES[::-1], widths):
        weights = days.weights(likeness, half_life)
        for prior in (10.0, 1.0, 0.01) if is_bias else (0.0,):
            candidate = _Smoother(weights, width, prior)
            if (error := np.nansum((judged - candidate.apply(judged)) ** 2)) < 0.995 * least:
                best, least = candidate, error
    return best


def _best_regression(days: _Days, target: Floats, smoother: _Smoother, values: dict[int, Floats]) -> _Fit | None:
    """Adds one driver after another, for as long as that helps on days that it was not fitted to. It also gives the
    pattern that goes with the regression."""
    drivers = [Driver.of(row, own) for row, own in values.items() if not np.isnan(own).all()]
    drivers = [driver for driver in drivers if driver.reach > 1e-9]
    plain = target - smoother.apply(target)
    # The first week's errors are mostly those of a pattern that has seen too little.
    known = ~np.isnan(plain) & (np.cumsum(~np.isnan(plain).all(axis=1)) > 7)[:, None]
    if not drivers or known.any(axis=1).sum() < FEWEST_DAYS_FOR_DRIVERS:
        return None
    features = {
        driver: np.array(
            [
                np.where(np.isnan(target), np.nan, days.matrix(each))
                for each in driver.features(values[driver.row], days.calendar.per_day)
            ]
        )
        for driver in drivers
    }
    # Four folds of three days in a row, since one day's errors run on into the next.
    folds, best, least = np.nonzero(known)[0] // 3 % 4, None, float(np.sum(plain[known] ** 2))
    for each in (smoother, _Smoother(days.weights(days.likenesses[1], HALF_LIVES[-1]), 1, 0.01)):
        # The pattern holds the usual part of the target and of each feature, so only the rest is regressed.
        pattern = each.apply(target)
        usual = {driver: np.nan_to_num([each.apply(one) for one in own]) for driver, own in features.items()}
        rest = {driver: (features[driver] - usual[driver])[:, known] for driver in drivers}
        wanted, chosen, error = np.nan_to_num(target - pattern)[known], list[Driver](), np.inf
        while left := [driver for driver in drivers if driver not in chosen]:
            errors = [_held_out(np.vstack([rest[d] for d in (*chosen, driver)]), wanted, folds) for driver in left]
            if min(errors) > (1 - DRIVER_GAIN) * error:
                break
            chosen, error = [*chosen, left[int(np.argmin(errors))]], min(errors)
        if error < (1 - DRIVER_GAIN) * least:
            rows = np.vstack([rest[driver] for driver in chosen])
            coefficients = _ridge(rows @ rows.T, rows @ wanted)
            pattern = pattern - np.tensordot(coefficients, np.vstack([usual[driver] for driver in chosen]), 1)
            effect = np.tensordot(coefficients, np.vstack([features[driver] for driver in chosen]), 1)
            best, least = _Fit(pattern, Regression(chosen, coefficients), target - pattern - effect), error
    return best


def _held_out(rows: Floats, wanted: Floats, folds: Ints) -> float:
    """The squared error of each fold, when it is left out of the fit."""
    gram, moments, error = rows @ rows.T, rows @ wanted, 0.0
    for fold in np.unique(folds):
        own, target = rows[:, folds == fold], wanted[folds == fold]
        error += float(np.sum((target - _ridge(gram - own @ own.T, moments - own @ target) @ own) ** 2))
    return error


def _ridge(gram: Floats, moments: Floats) -> Floats:
    return np.asarray(np.linalg.solve(gram + np.diag(0.003 * np.abs(np.diag(gram)) + 1e-9), moments), dtype=float)
