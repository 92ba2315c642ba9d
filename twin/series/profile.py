"""Series that the site file gives for any day: one local day with noise, or time-of-use periods."""

from math import ceil, gcd
from zlib import crc32

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR, Calendar
from twin.base.units import Quantity
from twin.series.periods import values_at
from twin.series.spec import Series

HALF_LIVES = 10
"""Draws further back than this are left out. They hold a millionth of the variance."""


def profile_over(name: str, series: Series, calendar: Calendar, first: int, count: int, seed: int | None) -> Floats:
    """The mean in each of `count` steps. Without a seed it is the bare profile, which is the forecast."""
    assert series.profile is not None
    length = DAY // len(series.profile)
    day = series.measure.to_standard(np.array(series.profile) * series.scale, length / HOUR)
    local = _moments(calendar, first, count, length)
    slots = local % DAY // length
    values = day[slots]
    if seed is not None and series.noise:
        days, which = np.unique(local // DAY, return_inverse=True)
        scores = _scores(series, [seed, crc32(name.encode())], days.tolist())[which.reshape(local.shape), slots]
        if series.relative_noise:
            values = values * np.maximum(0.0, 1 + series.noise * scores)
        else:
            is_amount = series.measure.quantity in (Quantity.POWER, Quantity.RATIO) and day.min() >= 0
            values = np.maximum(values + series.noise_size(values) * scores, 0.0 if is_amount else -np.inf)
    means: Floats = values.mean(axis=1)
    return means


def _scores(series: Series, seeds: list[int], days: list[int]) -> Floats:
    """Days by profile values: standard normal, and with a half-life a first-order autoregression across midnight too.

    Seeded by day, so that a day is the same whichever period it is drawn in.
    """
    assert series.profile is not None
    count = len(series.profile)

    def white(day: int) -> Floats:
        return np.random.default_rng([*seeds, day % 2**32]).normal(size=count)

    if not (kept := series.noise_kept(DAY / count)):
        return np.array([white(day) for day in days]).reshape(-1, count)
    assert series.noise_half_life is not None
    # What each day's own draws add, and then what is left of the days before it.
    earlier = range(1, ceil(HALF_LIVES * series.noise_half_life / DAY) + 1)
    needed = sorted({day - back for day in days for back in (0, *earlier)})
    draws = np.sqrt(1 - kept**2) * np.array([white(day) for day in needed]).reshape(-1, count)
    own = dict(zip(needed, autoregression(draws, kept), strict=True))
    carried = [sum(kept ** (count * (back - 1)) * own[day - back][-1] for back in earlier) for day in days]
    return np.reshape([own[day] for day in days], (-1, count)) + np.outer(carried, kept ** np.arange(1, count + 1))


def autoregression(shocks: Floats, kept: float) -> Floats:
    """Along the last axis, each value is its shock plus the share `kept` of the value before."""
    values = shocks.copy()
    for place in range(1, values.shape[-1]):
        values[..., place] += kept * values[..., place - 1]
    return values


def periods_over(series: Series, calendar: Calendar, first: int, count: int) -> Floats:
    """The mean in each of `count` steps."""
    assert series.periods is not None and series.default is not None
    grain = gcd(DAY, *(clock for period in series.periods for clock in (period.start, period.end)))
    values = values_at(series.periods, series.default, _moments(calendar, first, count, grain), calendar.holidays)
    means: Floats = series.measure.to_standard(values.mean(axis=1) * series.scale, calendar.hours)
    return means


def _moments(calendar: Calendar, first: int, count: int, grain: int) -> Ints:
    """By step, local times close enough together to meet every value that changes at multiples of `grain`."""
    inside = np.arange(0, calendar.seconds, gcd(grain, calendar.seconds))
    return calendar.local_seconds(np.arange(first, first + count))[:, None] + inside
