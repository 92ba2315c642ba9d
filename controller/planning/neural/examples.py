"""Days to train on, without end: past forecasts combined at random, each with errors of its own (You's section 3.3)."""

from dataclasses import replace

import numpy as np

from controller.forecasting.baseline import TYPICAL_DAYS, baseline, mean_of_known
from controller.forecasting.expected import expected_values
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History
from controller.forecasting.patterns import Patterns
from controller.learning.terminal_value import terminal_slopes
from controller.planning.neural.day import Day, Readings, day_of, expected_readings, physical_readings
from controller.planning.neural.equipment import Equipment
from controller.planning.neural.past_errors import relative_errors
from twin.base.arrays import Floats, Ints
from twin.base.calendar import Calendar
from twin.base.schema import Conditions
from twin.base.units import Quantity
from twin.lp.stage import compile_stage
from twin.site.planner_options import NeuralOptions

DRAWN_ERRORS = 1000
BEYOND = 0.25
"""How far a combination may reach beyond either of its two days. Means alone would be milder than real days."""
PART_DAYS = 0.2
"""The share of the days that are planned from some time after midnight."""
_WAVES = np.arange(1, 4)[:, None]


class Examples:
    """Knows only `history`, as it stands when the day that starts at step `first` is planned.

    By default the forecasts are those that the planner will be given, with the learnt bias taken out, and the errors
    are centred. Under the paper's preset the forecasts are as they were given, and the bias is in the errors.
    """

    def __init__(self, equipment: Equipment, history: History, first: int, options: NeuralOptions, seed: int) -> None:
        self._equipment, self._site, self._spread = equipment, equipment.site, options.spread
        self._beyond = 0.0 if options.preset else BEYOND
        self._rng = np.random.default_rng(seed)
        site, calendar = self._site, self._site.calendar
        now, count = calendar.day_ahead_of(first), calendar.per_day
        outlook = Forecaster(history).outlook(now, calendar.day_start(first, days_on=2))
        day = slice(first - now, first - now + count)

        self._steps, span = _whole_days(calendar, first, options.past_days)
        past = baseline(history, span.start, span.stop, span.stop).values[:, self._steps - span.start]
        if not options.preset:
            past += _usual_correction(history, outlook.errors.patterns, first)[:, None]
        in_use = [name in site.series_in_use for name in site.series]
        known = past[:, ~np.isnan(past[in_use]).any(axis=(0, 2))]
        self.forecasts = np.unique(np.nan_to_num(known), axis=1) if known.size else outlook.mean[:, None, day]
        """Series by days by intervals."""
        self._floor = np.where((self.forecasts < 0).any(axis=(1, 2)), -np.inf, outlook.floor)

        # Around a mean of zero the scenarios are the errors. Stated noise is relative to the forecast.
        noise = np.array([series.relative_noise for series in site.series.values()]).reshape(-1, 1)
        size, floor = np.where(noise > 0, noise, outlook.size), np.full(len(noise), -np.inf)
        bare = replace(outlook, mean=np.zeros_like(outlook.mean), size=size, floor=floor)
        errors, _ = bare.scenarios({}, seed, DRAWN_ERRORS if outlook.is_drawn else None)
        self._errors = {name: paths[..., day].reshape(-1, count) for name, paths in errors.series.items()}
        self._observed = relative_errors(history, self._steps) if options.preset else {}
        self._errors |= self._observed
        self.past_errors = max(map(len, self._observed.values()), default=len(outlook.errors.days_back))
        self.has_errors = any(paths.any() for paths in self._errors.values())

    def batch(self, days: int, outcomes: int) -> tuple[Day, Readings]:
        """Days by 1 by intervals as they are forecast, and days by `outcomes` by intervals as they turn out. The first
        outcome is the forecast."""
        site, stores, rng, count = self._site, self._equipment.stores, self._rng, self._site.calendar.per_day
        series, steps = self._forecasts(days)
        active = np.arange(count) >= rng.integers(count, size=(days, 1, 1)) * (rng.random((days, 1, 1)) < PART_DAYS)
        levels = rng.uniform(stores.bottom, stores.top, (days, 1, len(stores.names)))
        is_usual = (rng.random((days, 1, 1)) < 0.75) & (stores.is_free == 0) & active[..., :1]
        levels = np.where(is_usual, np.where(stores.is_car > 0, stores.arrival, stores.goal), levels)
        readings = expected_readings(site, self._foreseen(series, steps))
        day = day_of(self._equipment, readings, steps, active.astype(float), levels)
        actual = physical_readings(site, Conditions(self._outcomes(series, days, outcomes), steps))
        for key, values in actual.items():
            actual[key] = np.zeros((days, outcomes, count)) + values
            actual[key][:, :1] = readings[key]
        return day, actual

    def terminal_value(self, days: int) -> tuple[Day, Floats]:
        """Whole days, and after each what a kWh in each store is worth, as the other planners reckon it."""
        site, stores = self._site, self._equipment.stores
        series, steps = self._forecasts(days)
        worth = np.zeros((days, len(stores.names)))
        if stores.is_free.any():
            stage, places = compile_stage(site, site.calendar.hours), [list(site.states).index(k) for k in stores.keys]
            levels: dict[str, float] = {key: state.initial for key, state in site.states.items()}
            for at in range(days):
                own = {name: values[at, 0] for name, values in series.items()}
                now = Conditions(own, steps[at, 0], levels, dict.fromkeys(site.planned, 0.0))
                worth[at] = -terminal_slopes(stage, stage.expected_inputs(now, now.steps.shape), None)[places, 0]
        readings = expected_readings(site, self._foreseen(series, steps))
        return day_of(self._equipment, readings, steps, np.ones(steps.shape), np.zeros_like(worth[:, None])), worth

    def _forecasts(self, days: int) -> tuple[dict[str, Floats], Ints]:
        rng, count, series = self._rng, self._site.calendar.per_day, {}
        one, other = rng.integers(self.forecasts.shape[1], size=(2, days))
        weight = rng.uniform(-self._beyond, 1 + self._beyond, (days, 1))
        angles = 2 * np.pi * _WAVES * np.arange(count) / count
        # A change of level, and waves of 24, 12 and 8 hours that change the shape.
        changes = np.vstack([np.ones(count), 0.3 * np.sin(angles), 0.3 * np.cos(angles)])
        for (name, spec), past, floor in zip(self._site.series.items(), self.forecasts, self._floor, strict=True):
            values = weight * past[one] + (1 - weight) * past[other]
            if spec.measure.quantity in (Quantity.POWER, Quantity.PRICE):
                values *= np.maximum(1 + self._spread * rng.normal(size=(days, len(changes))) @ changes, 0.0)
            series[name] = np.maximum(values, floor)[:, None]
        return series, self._steps[rng.integers(len(self._steps), size=(days, 1))]

    def _foreseen(self, series: dict[str, Floats], steps: Ints) -> Conditions:
        late = (name for name, spec in self._site.series.items() if spec.known == "after")
        nodes = {name: self._with_errors(name, series[name], self._errors[name][:, None, None]) for name in late}
        return Conditions(series | nodes, steps)

    def _outcomes(self, series: dict[str, Floats], days: int, outcomes: int) -> dict[str, Floats]:
        """Two paths of error are combined so that their size is kept, and the same two days serve every series."""
        picks, angle = self._rng.random((2, days, outcomes)), self._rng.uniform(0, np.pi / 2, (days, outcomes, 1))
        actual = dict(series)
        for name, paths in self._errors.items():
            if name in self._observed:  # a combination would scale their bias too. All forecasts meet the same days.
                actual[name] = self._with_errors(name, series[name], paths[(picks[0, :1] * len(paths)).astype(int)])
            elif len(paths) > 1:
                one, other = paths[(picks * len(paths)).astype(int)]
                actual[name] = self._with_errors(name, series[name], np.cos(angle) * one + np.sin(angle) * other)
        return actual

    def _with_errors(self, name: str, forecast: Floats, errors: Floats) -> Floats:
        size = np.abs(forecast) if self._site.series[name].relative_noise or name in self._observed else 1.0
        return np.maximum(forecast + size * errors, self._floor[list(self._site.series).index(name)])


def _whole_days(calendar: Calendar, first: int, days_back: int) -> tuple[Ints, range]:
    """The steps of each day of 24 hours, up to the one that starts at `first`, and the span that holds them all."""
    starts = np.array([calendar.day_start(first, days_on=-back) for back in range(days_back, -2, -1)])
    steps = starts[:-1][np.diff(starts) == calendar.per_day, None] + np.arange(calendar.per_day)
    return steps, range(starts[0], starts[-1])


def _usual_correction(history: History, patterns: Patterns, first: int) -> Floats:
    """By series and time of day, what the forecaster has lately added to the forecast."""
    steps, span = _whole_days(history.site.calendar, first, TYPICAL_DAYS)
    base = baseline(history, span.start, span.stop, span.stop)
    added = expected_values(history, patterns, base, span.start, span.stop) - base.values
    return np.nan_to_num(mean_of_known(added[:, steps - span.start], axis=1))
