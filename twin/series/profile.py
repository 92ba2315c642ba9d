"""Series that the site file gives for any day: one local day with noise, or time-of-use periods."""

from math import gcd
from zlib import crc32

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR, Calendar
from twin.series.periods import values_at
from twin.series.spec import Series


def profile_over(name: str, series: Series, calendar: Calendar, first: int, count: int, seed: int | None) -> Floats:
    """The mean in each of `count` steps. Without a seed it is the bare profile, which is the forecast."""
    assert series.profile is not None
    length = DAY // len(series.profile)
    day = series.measure.to_standard(np.array(series.profile) * series.scale, length / HOUR)
    local = _moments(calendar, first, count, length)
    slots = local % DAY // length
    values = day[slots]
    if seed is not None and series.noise:
        # Seeded by day, so that a day is the same whichever period it is drawn in.
        days, which = np.unique(local // DAY, return_inverse=True)
        draws = np.array([np.random.default_rng([seed, crc32(name.encode()), d]).normal(size=len(day)) for d in days])
        values = values * np.maximum(0.0, 1 + series.noise * draws[which.reshape(local.shape), slots])
    means: Floats = values.mean(axis=1)
    return means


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
