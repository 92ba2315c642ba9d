"""Whether a series' values are of a plausible size, whichever way they came.

A wrong unit shifts the level of a whole day, and a price spike does not. So a day's median is held to a much tighter
limit than a single value. All limits are multiples of the site's ratings or of the series' own usual size, so they hold
in any currency.
"""

from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from controller.forecasting.history import History, Layer
from twin.base.arrays import Flags, Floats
from twin.base.calendar import DAY
from twin.base.units import Quantity
from twin.messaging.messages import Reason, Rejected
from twin.site.plausibility import plausible_range

DAYS_BACK = 14
DAYS_AHEAD = 2
BEYOND_RATINGS = 10
"""Times the sum of the site's ratings, beyond which a power needs a precedent."""
ORDINARY = 20
"""Up to this many times the usual size, a value is never doubted. The next four are multiples of that size too."""
DAY_LEVEL = 50
DAY_LEVEL_WITHIN_RATINGS = 100
LONE_PRICE = 200
PRICE_IN_AN_ORDINARY_DAY = 500
TOO_SMALL = 200
"""A day's highest price or load is refused if the size of a quiet day is this many times as large."""
SPOILT_SHARE = 0.25
"""With more than this share of its values too large, the rest of a day is taken to be in the same unit."""
LASTING = 3 * DAY
"""A level that has been refused for this long, with no ordinary value in between, is the new level."""


class _Sizes(NamedTuple):
    """Of one series' recent days. Both are zero where too little is known."""

    quiet: float
    usual: float


class SeriesScreen:
    """Values are in standard units."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._site = site = history.site
        self._prices = {name for name, series in site.series.items() if series.measure.quantity == Quantity.PRICE}
        self._loads = {demand.power.series for demand in site.demands.values()}
        self._ratings: dict[str, float] = {}
        """For each power, the value at which it equals the sum of the site's ratings."""
        for part in site.parts.values() if site.rating_kw else ():
            for value in part.values().values():
                if (name := value.series) and value.times and site.series[name].measure.quantity == Quantity.POWER:
                    self._ratings[name] = max(self._ratings.get(name, 0.0), site.rating_kw / abs(value.times))
        self.limits = {name: self._stated(name) for name in site.signals if name in site.series}
        """The `min` and `max` of each series that has a signal."""
        self._doubts: dict[str, tuple[float, float]] = {}
        """When a series' level was first and last refused."""
        self._today = (0, 0)
        self._measured: tuple[object, dict[str, _Sizes]] = None, {}

    def get_state(self) -> dict[str, Any]:
        return dict(self._doubts)

    def set_state(self, state: dict[str, Any]) -> None:
        self._doubts = {name: (since, last) for name, (since, last) in state.items() if name in self._site.series}

    def measure_again(self) -> None:
        """Call it when actual values have joined the history other than by telemetry."""
        self._measured = None, {}

    def is_beyond_limits(self, name: str, values: Any) -> Any:
        lowest, highest = self.limits.get(name, (-inf, inf))
        return (values < lowest) | (values > highest)

    def check_reading(self, name: str, value: float, time: float) -> None:
        size = self._unvouched(name, value) if name in self.limits else abs(value)
        if name in self._prices:
            limit = ORDINARY * (usual := self._sizes(name, time).usual) or inf
            # In a wrong unit, the price of a cheap hour is no larger than a real spike. Only other signs expose it.
            if size > limit and not self._is_doubted(name, time) and not self._is_thousandfold(name, value, time):
                limit = LONE_PRICE * usual
        elif size > (rating := self._ratings.get(name, inf)):
            usual = self._sizes(name, time).usual
            if size > max(BEYOND_RATINGS * rating, ORDINARY * usual) and not self._has_precedent(name, size, time):
                problem = f"{name} = {self._own(name, value):g} is far beyond the site's ratings"
                raise Rejected(Reason.RANGE, f"{problem}. {unit_hint(name)}")
            limit = DAY_LEVEL * usual if usual and name in self._loads else inf
        else:
            limit = inf
        if size <= limit:
            if value and self._doubts:
                self._doubts.pop(name, None)
        elif not self._has_precedent(name, size, time):
            self._doubt(name, time)
            if not self._has_lasted(name, time):
                problem = f"{name} = {self._own(name, value):g} dwarfs its history"
                raise Rejected(Reason.RANGE, f"{problem}. {unit_hint(name, name in self._prices)}")

    def refused(self, name: str, start: int, seconds: int, values: Floats, time: float, is_live: bool) -> Flags:
        """Which values of a forecast are not believed. One that `is_live` may also be too small, or start a new level.
        A file's is judged only where there is a history, which a lasting change then joins by its actual values."""
        lowest, highest = self.limits.get(name, (-inf, inf))
        beyond: Flags = self.is_beyond_limits(name, values)
        sizes, (quiet, usual) = np.nan_to_num(np.abs(values)), self._sizes(name, time)
        unvouched = np.nan_to_num(self._unvouched(name, values))
        rating = self._ratings.get(name, inf) if usual or is_live else inf
        too_large = beyond & (sizes > max((abs(end) for end in (lowest, highest) if abs(end) < inf), default=0.0))
        too_large |= unvouched > max(BEYOND_RATINGS * rating, ORDINARY * usual)
        if not (is_live or beyond.any() or unvouched.max(initial=0.0) > ORDINARY * usual):
            return beyond

        numbers = (start + seconds * np.arange(len(values)) - self._today[0]) // DAY
        days = [day[sizes[day] > 0] for day in np.split(np.arange(len(values)), np.flatnonzero(np.diff(numbers)) + 1)]
        days = [day for day in days if len(day)]
        shifted = np.zeros(len(values), dtype=bool)
        for day in days if usual and (name in self._prices or name in self._loads) else ():
            is_long = len(day) * seconds >= DAY / 2
            level, single = self._day_limits(name, usual, is_long, is_live)
            shifted[day] = unvouched[day] > single
            if is_long and np.median(unvouched[day]) > level:
                shifted[day] = True
            if is_long and is_live and lowest == -inf and TOO_SMALL * sizes[day].max() < quiet:
                shifted[day] = True
        if is_live and shifted.any():
            self._doubt(name, time)
        if shifted.any() and self._has_lasted(name, time):
            shifted[:] = False
        elif is_live and days and not (shifted | too_large).any():
            self._doubts.pop(name, None)

        if (too_large := too_large | shifted).any():
            too_large |= unvouched > (ORDINARY * usual or inf)
            for day in days:
                too_large[day] |= too_large[day].mean() > SPOILT_SHARE
        return beyond | too_large

    def cause(self, name: str, values: Floats) -> str:
        """Why these values of a forecast were refused, and the mend."""
        worst = self._own(name, float(values[np.abs(values).argmax()]))
        if (beyond := values[self.is_beyond_limits(name, values)]).size:
            worst = self._own(name, float(beyond[np.abs(beyond).argmax()]))
            return _outside(name, worst, *plausible_range(self._site, name))
        return (
            f"{name} = {worst:g} is far from its history or the site's ratings. {unit_hint(name, name in self._prices)}"
        )

    def _day_limits(self, name: str, usual: float, is_long: bool, is_live: bool) -> tuple[float, float]:
        """The largest believable median of a day, and the largest single value in it."""
        if name in self._prices:
            return DAY_LEVEL * usual, (PRICE_IN_AN_ORDINARY_DAY if is_long else LONE_PRICE) * usual
        single = max(self._ratings.get(name, inf), DAY_LEVEL * usual)
        return min(single, DAY_LEVEL_WITHIN_RATINGS * usual) if is_live else single, single

    def _unvouched(self, name: str, values: Any) -> Any:
        """Their sizes, but zero where a stated limit says that such a size can be right."""
        lowest, highest = self.limits.get(name, (-inf, inf))
        floor = lowest if lowest > -inf else -abs(highest) if highest < inf else 0.0
        return abs(values) * ((values < floor) if highest < inf else (values < floor) | (values > 0))

    def _is_doubted(self, name: str, time: float) -> bool:
        return name in self._doubts and abs(time - self._doubts[name][1]) <= 2 * DAY

    def _is_thousandfold(self, name: str, value: float, time: float) -> bool:
        """Whether a price is about 1000 times the one that was published for now."""
        step = self._site.calendar.step_at(time)
        published = self._history.read(Layer.FORECAST, step, step + 1)[self._history.rows[name], 0]
        return self._site.series[name].known == "ahead" and bool(abs(1000 * published - value) <= abs(value) / 3)

    def _doubt(self, name: str, time: float) -> None:
        self._doubts[name] = self._doubts[name][0] if self._is_doubted(name, time) else time, time

    def _has_lasted(self, name: str, time: float) -> bool:
        return self._is_doubted(name, time) and self._doubts[name][1] - self._doubts[name][0] >= LASTING

    def _has_precedent(self, name: str, size: float, time: float) -> bool:
        """Whether a value of about this size was forecast for now, or a power of it was measured in the last day."""
        history, calendar = self._history, self._site.calendar
        step, row = calendar.step_at(time), history.rows[name]
        known = history.read(Layer.FORECAST, step - 1, step + 1)[row]
        if name not in self._prices and not self._sizes(name, time).usual:
            known = np.append(known, history.read(Layer.ACTUAL, step - calendar.per_day, step + 1)[row])
        return bool((2 * np.abs(known) >= size).any())

    def _sizes(self, name: str, time: float) -> _Sizes:
        """They follow from earlier days and from forecasts alone, so they are worked out a few times a day."""
        history, calendar = self._history, self._site.calendar
        if not self._today[0] <= time < self._today[1]:
            start, end = (calendar.start(calendar.day_start(calendar.step_at(time), days_on)) for days_on in (0, 1))
            self._today = start, end
        if self._measured[0] != (version := (self._today, history.revision, history.backfills)):
            self._measured = version, self._measure(calendar.step_at(self._today[0]))
        return self._measured[1][name]

    def _measure(self, today: int) -> dict[str, _Sizes]:
        """A day's size is a power's peak, or the ninth decile of a price, which leaves its spikes out. The quartiles of
        the days' sizes are not moved by a bad day that got through."""
        history, per_day = self._history, self._site.calendar.per_day
        first, end = today - DAYS_BACK * per_day, today + DAYS_AHEAD * per_day
        shares = np.array([0.9 if name in self._prices else 1.0 for name in history.rows])[:, None]
        by_day = _day_sizes(history.read(Layer.FORECAST, first, end), per_day, shares)
        actual = _day_sizes(history.read(Layer.ACTUAL, first, today), per_day, shares)
        np.copyto(by_day[:, :DAYS_BACK], actual, where=~np.isnan(actual))
        sizes = {}
        for name, row in zip(history.rows, by_day.tolist(), strict=True):
            days = sorted(size for size in row if not isnan(size))
            # A wrong first forecast, which nothing could expose, must not shut out the right ones as too small.
            quiet = days[len(days) // 4] if len(days) > 2 * DAYS_AHEAD + 3 else 0.0
            sizes[name] = _Sizes(quiet, days[3 * len(days) // 4] if days else 0.0)
        return sizes

    def _stated(self, name: str) -> tuple[float, float]:
        unit, hours = self._site.series[name].measure, self._site.calendar.hours
        lowest, highest = plausible_range(self._site, name)
        return unit.to_standard(lowest, hours), unit.to_standard(highest, hours)

    def _own(self, name: str, value: float) -> float:
        return self._site.series[name].measure.from_standard(value, self._site.calendar.hours)


def _day_sizes(values: Floats, per_day: int, shares: Floats) -> Floats:
    """Series by days: a quantile of the sizes that are not zero. NaN where under a quarter of the day is known."""
    sizes = np.abs(values).reshape(len(values), -1, per_day)
    is_known = 4 * (sizes >= 0).sum(axis=2) >= per_day
    sizes[sizes == 0] = np.nan
    sizes.sort(axis=2)
    places = np.ceil(shares * ((sizes > 0).sum(axis=2) - 1)).astype(int)
    return np.where(is_known, np.take_along_axis(sizes, places[:, :, None], axis=2)[:, :, 0], np.nan)


def check_range(key: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise Rejected(Reason.RANGE, _outside(key, value, lowest, highest))


def _outside(key: str, value: float, lowest: float, highest: float) -> str:
    return f"{key} = {value:g} is outside {lowest:g} to {highest:g}. {_likely_cause(value, lowest, highest)}"


def unit_hint(key: str, is_price: bool = False) -> str:
    mix_up = "per MWh where per kWh" if is_price else "in W where kW"
    return f'Is it {mix_up} is meant, or the reverse? If it is right, set min and max in signals."{key}".'


def _likely_cause(value: float, lowest: float, highest: float) -> str:
    if value and lowest <= -value <= highest and lowest > -inf:
        return "Is its sign the other way round? Then set 'invert'."
    if value and lowest <= value / 1000 <= highest:
        return "Is its unit 1000 times smaller, such as W for kW? Then set 'unit'."
    if value and lowest <= value * 1000 <= highest:
        return "Is its unit 1000 times larger, such as kW for W? Then set 'unit'."
    return "Check the sensor, or widen 'min' and 'max'."
