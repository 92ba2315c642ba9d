"""A series that repeats one local day, with noise."""

from math import gcd
from zlib import crc32

import numpy as np

from twin.arrays import Floats
from twin.calendar import DAY, HOUR, Calendar
from twin.series.spec import Series


def profile_over(name: str, series: Series, calendar: Calendar, first: int, count: int, seed: int | None) -> Floats:
    """The mean in each of `count` steps. Without a seed it is the bare profile, which is the forecast."""
    assert series.profile is not None
    length = DAY // len(series.profile)
    day = series.measure.to_standard(np.array(series.profile) * series.scale, length / HOUR)
    grain = gcd(length, calendar.seconds)
    local = calendar.local_seconds(np.arange(first, first + count))[:, None] + np.arange(0, calendar.seconds, grain)
    slots = local % DAY // length
    values = day[slots]
    if seed is not None and series.noise:
        # Seeded by day, so that a day is the same whichever period it is drawn in.
        days, which = np.unique(local // DAY, return_inverse=True)
        draws = np.array([np.random.default_rng([seed, crc32(name.encode()), d]).normal(size=len(day)) for d in days])
        values = values * np.maximum(0.0, 1 + series.noise * draws[which.reshape(local.shape), slots])
    means: Floats = values.mean(axis=1)
    return means
