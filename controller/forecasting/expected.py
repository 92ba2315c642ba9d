"""The day-ahead forecast that the controller believes: the baseline, improved by what it has learnt."""

import numpy as np

from controller.forecasting.baseline import Baseline
from controller.forecasting.history import History
from controller.forecasting.patterns import Patterns
from twin.base.arrays import Floats


def expected_values(history: History, patterns: Patterns, base: Baseline, first: int, known_until: int) -> Floats:
    """Series by steps, over the steps of `base`, which start at `first`."""
    values, calendar = base.values.copy(), history.site.calendar
    count = values.shape[1]
    places = first - patterns.first + np.arange(count)
    for row, profile in patterns.profiles.items():
        learnt = profile.take(places, mode="clip") + patterns.effect(history, row, first, first + count, known_until)
        np.copyto(values[row], learnt, where=~np.isnan(learnt) & (~base.firm[row] | (row in patterns.set_aside)))
    for row, bias in patterns.biases.items():
        added = bias.take(places, mode="clip") + patterns.effect(history, row, first, first + count, known_until)
        # Beyond the known days the baseline repeats the last of them, so its correction is repeated too.
        tail = np.arange(max(known_until - first, calendar.per_day), count)
        added[tail] = added[tail - calendar.per_day]
        values[row] += added
    return values
