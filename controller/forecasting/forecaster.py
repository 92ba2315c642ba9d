"""The outlook from one step on: the forecast corrected by the fast and the slow error, and scenarios around it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from controller.forecasting.baseline import baseline
from controller.forecasting.errors import ErrorModel, fit_errors, running_mean
from controller.forecasting.expected import expected_values
from controller.forecasting.history import History, Layer
from controller.forecasting.known_prices import KnownPrices
from twin.base.arrays import Flags, Floats, Ints
from twin.base.schema import Conditions
from twin.base.units import Quantity
from twin.series.profile import autoregression
from twin.series.spec import Series
from twin.site.archive import HISTORY_DAYS
from twin.site.model import Site

DRAWN_SCENARIOS = 32
"""How many scenarios are drawn from profiles' noise where there are no past errors."""
USUAL_SCORE = 4
"""Standard deviations."""
SAFETY_FACTOR = float(ndtri(0.99))
"""Standard deviations in a safety margin. A kW more of peak costs about a hundred times what a kWh held back does."""


@dataclass(frozen=True)
class Outlook:
    """Arrays are series by steps."""

    site: Site
    errors: ErrorModel
    steps: Ints
    mean: Floats
    uncorrected: Floats
    """The forecast as it was given, or else as it was learnt, with its holes filled."""
    firm: Flags
    size: Floats
    """The size of an error, before anything is known of it."""
    lag: Ints
    """Steps since each series was last seen."""
    floor: Floats
    """By series: zero for a power that is negative neither in the last day nor in its forecast."""
    price_scale: float = 0.0

    @property
    def is_drawn(self) -> bool:
        """Whether its scenarios come from stated noise alone, for want of past errors."""
        return not len(self.errors.days_back) and any(series.noise for series in self.site.series.values())

    def expected(self, levels: dict[str, float]) -> Conditions:
        """One path, the mean."""
        return self._conditions(list(self.mean), levels, ())

    def with_safety_margin(self) -> "Outlook":
        """Loads are higher and renewables lower, so that a plan keeps a safety stock against their errors.

        Summed over the first n steps, the margin grows as the root of n, as independent errors do.
        """
        site, mean = self.site, self.mean.copy()
        signs = {source.power.series: -np.sign(source.power.times) for source in site.sources.values()}
        signs |= {demand.power.series: np.sign(demand.power.times) for demand in site.demands.values()}
        shares = SAFETY_FACTOR * np.diff(np.sqrt(np.arange(len(self.steps))), prepend=0)
        for row, name in enumerate(site.series):
            margin = signs.get(name, 0) * shares * self.size[row] * np.sqrt(1 - self._autocorrelation(row) ** 2)
            mean[row] = np.maximum(mean[row] + margin, self.floor[row])
        return replace(self, mean=mean)

    def scenarios(
        self, levels: dict[str, float], seed: int, draws: int | None = None, tails: bool = False
    ) -> tuple[Conditions, int]:
        """The mean plus whole past paths of error from this time of day, less what was foreseeable in each. With
        `draws`, the errors are a Latin hypercube of normal ones, of the same size and persistence. With `tails`, each
        lies anywhere in its stratum and not at the middle, so that rare values come up as often as they should."""
        errors, calendar = self.errors, self.site.calendar
        count = draws or len(errors.days_back) or (DRAWN_SCENARIOS if self.is_drawn else 1)
        rng = np.random.default_rng(seed)
        paths = []
        for row, series in enumerate(self.site.series.values()):
            scores = np.zeros((1, len(self.steps)))
            if (series.noise or draws) and series.known == "now":
                scores = _stratified_normal(rng, count, len(self.steps), tails) * (self.lag[row] > 0)
                if kept := errors.autocorrelation[row, 1]:
                    scores = autoregression(scores * np.sqrt(1 - kept**2), kept)
            elif len(errors.days_back) and series.known == "now":
                starts = calendar.days_before(self.steps[:1], errors.days_back)[:, None] - errors.first
                places = np.minimum(starts + np.arange(len(self.steps)), errors.scores.shape[1] - 1)
                seen = np.maximum(starts - self.lag[row, 0], 0)
                fast, slow = errors.gains[row].take(self.lag[row], axis=1, mode="clip")
                scores = errors.scores[row, places] - fast * errors.scores[row, seen] - slow * errors.slow[row, seen]
                scores = scores - scores.mean(axis=0)
            paths.append(np.maximum(self.mean[row] + self.size[row] * scores, self.floor[row]))
        return self._conditions(paths, levels, (1,)), count

    def foreseen(self, scenarios: Conditions, ahead: int) -> Conditions:
        """What each scenario leads one to expect for each step, seen from `ahead` steps before it."""
        values = dict(scenarios.series)
        for row, (name, series) in enumerate(self.site.series.items()):
            if series.known == "now":
                scores = (values[name] - self.mean[row]) / np.where(self.size[row] > 0, self.size[row], np.inf)
                seen = np.pad(scores, ((0, 0), (ahead, 0)))[:, : len(self.steps)]
                kept = self.errors.autocorrelation[row].take(ahead, mode="clip")
                values[name] = np.maximum(self.mean[row] + kept * seen * self.size[row], self.floor[row])
        return replace(scenarios, series=values)

    def _conditions(self, paths: list[Floats], levels: dict[str, float], scenario_axis: tuple[int, ...]) -> Conditions:
        values: dict[str, Any] = dict(zip(self.site.series, paths, strict=True))
        for row, (name, series) in enumerate(self.site.series.items()):
            if series.known == "after":  # still unknown when its interval is decided, in any scenario
                spread = self.errors.nodes[row, :, None] * self.size[row] * np.sqrt(1 - self._autocorrelation(row) ** 2)
                values[name] = np.maximum(self.mean[row] + spread, self.floor[row]).reshape(
                    -1, *scenario_axis, len(self.steps)
                )
        firm = dict(zip(self.site.series, self.firm, strict=True))
        return Conditions(values, self.steps, levels, firm, price_scale=self.price_scale)

    def _autocorrelation(self, row: int) -> Floats:
        autocorrelation: Floats = self.errors.autocorrelation[row].take(self.lag[row], mode="clip")
        return autocorrelation


class Forecaster:
    """Sees only the history, which holds nothing before its time, and forecasts only up to `known_until`."""

    def __init__(self, history: History, learns: bool = True) -> None:
        """Without `learns` it forecasts as it did for the decisions in journals of format 1."""
        self.history, self.learns = history, learns
        self.prices = KnownPrices(history)
        self._site = history.site
        self._settings = {name: v for device in self._site.devices.values() for name, v in device.settings().items()}
        self._fitted: tuple[tuple[int, int], ErrorModel] | None = None
        self._holes: tuple[tuple[int, int, int], list[str]] | None = None

    def horizon_end(self, step: int) -> int:
        """The end of the known days and one more as a tail, so that nothing is emptied at midnight."""
        calendar = self._site.calendar
        return calendar.day_start(calendar.known_until(step), days_on=1)

    def errors(self, step: int) -> ErrorModel:
        today = self._site.calendar.day_start(step)
        # The fit follows from the history alone, so a controller that was restored from a snapshot has the same one.
        if self._fitted is None or self._fitted[0] != (today, self.history.backfills):
            self._fitted = (today, self.history.backfills), fit_errors(self.history, today, self.learns)
        return self._fitted[1]

    def outlook(self, step: int, end: int) -> Outlook:
        site, calendar, errors = self._site, self._site.calendar, self.errors(step)
        now = calendar.per_day  # the present's place in the arrays, which reach back a day
        known_until, steps = calendar.known_until(step), np.arange(step - now, end)
        base = baseline(self.history, step - now, end, known_until)
        expected = expected_values(self.history, errors.patterns, base, step - now, known_until)
        size = errors.size_at(calendar, steps)
        mean, uncorrected = expected[:, now:].copy(), base.values[:, now:].copy()
        learnt = list(errors.patterns.profiles.keys() - errors.patterns.set_aside)
        uncorrected[learnt] = mean[learnt]
        lag = np.tile(np.arange(end - step) + now, (len(mean), 1))
        floor = np.full(len(mean), -np.inf)
        for row, series in enumerate(site.series.values()):
            actual, values = base.actual[row, : now + 1], expected[row]
            seen = np.flatnonzero(~np.isnan(actual))
            if series.measure.quantity == Quantity.POWER and not ((base.values[row] < 0).any() or (actual < 0).any()):
                floor[row] = 0.0
            if seen.size:
                last = seen[-1]
                lag[row] -= last
                if size[row, last] and not np.isnan(values[last]):
                    scores = np.nan_to_num((actual[: last + 1] - values[: last + 1]) / size[row, : last + 1])
                    usual = np.clip(scores, *errors.extremes[row])
                    slow = running_mean(
                        usual, errors.smoothing[row], errors.slow[row].take(steps[0] - errors.first - 1, mode="clip")
                    )
                    gains = errors.gains[row].take(lag[row], axis=1, mode="clip")
                    mean[row] += (gains[0] * usual[-1] + gains[1] * slow[-1]) * size[row, now:]
                    if series.measure.quantity != Quantity.PRICE:
                        # The rest may last, but not grow: a few kW of sun before dawn are a huge score.
                        rest = (scores[-1] - usual[-1]) * np.minimum(size[row, now:], size[row, last])
                        mean[row] += rest * errors.autocorrelation[row].take(lag[row], mode="clip")
                if series.noise_kept(calendar.seconds):
                    mean[row] += _lasting_noise(series, actual, values, errors.autocorrelation[row])
                if last == now:
                    mean[row, 0] = actual[now]
            for path in (mean[row], uncorrected[row]):
                path[:] = np.maximum(_held(path, actual[seen[-1]] if seen.size else np.nan), floor[row])
            if series.noise:
                size[row, now:] = series.noise_size(uncorrected[row] if series.noise_half_life else mean[row])
        firm, scale = base.firm[:, now:], self.prices.scale(step)
        for name, default in self._settings.items():
            row = self.history.rows[name]
            mean[row, ~firm[row]] = uncorrected[row, ~firm[row]] = self._last_set(row, step, default)
            size[row, ~base.firm[row]] = 0.0
        return Outlook(site, errors, steps[now:], mean, uncorrected, firm, size[:, now:], lag, floor, scale)

    def _last_set(self, row: int, step: int, default: float) -> float:
        """A setting, such as a car's target, holds until it is changed."""
        for days in (1, HISTORY_DAYS):
            values = self.history.read(Layer.ACTUAL, step - days * self._site.calendar.per_day, step + 1)[row]
            if (known := values[~np.isnan(values)]).size:
                return float(known[-1])
        return default

    def holes(self, step: int) -> list[str]:
        """The series in use whose forecast should reach to the end of the known days, and does not."""
        calendar = self._site.calendar
        known_until = calendar.known_until(step)
        if self._holes is not None:
            (revision, until, checked), names = self._holes
            if (revision, until) == (self.history.revision, known_until) and (checked == step or not names):
                return names
        base = baseline(self.history, step, known_until, known_until)
        names = [
            name
            for name, row in self.history.rows.items()
            if name in self._site.series_in_use and not base.firm[row].all()
            if base.given[row] or self._site.series[name].known == "ahead" or self._site.series[name].forecast_column
        ]
        self._holes = (self.history.revision, known_until, step), names
        return names

    def given(self, step: int) -> Floats:
        """The forecasts that may be seen at `step`, from then on."""
        return self.history.read(Layer.FORECAST, step, self._site.calendar.known_until(step))


def _held(values: Floats, before: float) -> Floats:
    """Each hole takes the value before it, or failing that the first one known. With nothing known, zero."""
    padded = np.append(before, values)
    known = ~np.isnan(padded)
    if not known.any():
        return np.zeros_like(values)
    return padded[np.maximum.accumulate(np.where(known, np.arange(len(padded)), known.argmax()))][1:]


def _lasting_noise(series: Series, actual: Floats, profile: Floats, autocorrelation: Floats) -> Floats:
    """What is expected to be left of the last deviation from a profile, from the last of the `actual` values on.
    Where the profile is zero, as the sun's is at night, relative noise does not show."""
    size, now = series.noise_size(profile), len(actual) - 1
    shown = np.flatnonzero(~np.isnan(actual) & (size[: now + 1] > 0))
    if not shown.size:
        return np.zeros(len(profile) - now)
    last = shown[-1]
    # A reading far outside the stated noise is a fault or an event, and must not grow with the profile.
    score = np.clip((actual[last] - profile[last]) / size[last], -USUAL_SCORE, USUAL_SCORE)
    return np.nan_to_num(score * size[now:] * autocorrelation.take(np.arange(now, len(profile)) - last, mode="clip"))


def _stratified_normal(rng: np.random.Generator, count: int, length: int, tails: bool) -> Floats:
    within = rng.uniform(1e-9, 1 - 1e-9, (count, length)) if tails else np.full(length, 0.5)
    draws: Floats = rng.permuted(ndtri((np.arange(count)[:, None] + within) / count), axis=0)
    return draws
