"""Keeps a day in the wrong unit, if one gets past validation, out of all that is learnt from the history."""

import numpy as np

from controller.forecasting.baseline import mean_of_known
from twin.base.arrays import Floats

BEYOND_USUAL = 20
"""A wrong unit is off by 100 or 1,000. No real day's mean size is this many times that of a large usual day."""


def without_outlying_days(values: Floats) -> Floats:
    """`values` are days by times of day. An outlying day becomes NaN."""
    sizes = mean_of_known(np.abs(values), axis=1)
    if not (sizes > 0).any():
        return values
    large = np.quantile(sizes[sizes > 0], 0.8, method="lower")
    return np.where((sizes > BEYOND_USUAL * large)[:, None], np.nan, values)
