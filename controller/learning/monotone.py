"""Two ways back to a convex value function, whose slopes never fall."""

import numpy as np
from scipy.optimize import isotonic_regression

from twin.base.arrays import Flags, Floats


def rising(values: Floats, weights: Floats | None = None) -> Floats:
    """The nearest values that never fall: isotonic regression, which averages those that are out of order."""
    return np.asarray(isotonic_regression(values, weights=weights).x)


def overwritten(values: Floats, is_new: Flags) -> Floats:
    """Li's eq. 53: an old value that is out of order with a new one takes that value.

    The paper does not say what becomes of new values that are out of order with each other. They are averaged.
    """
    values = values.copy()
    values[is_new] = rising(values[is_new])
    floor = np.maximum.accumulate(np.where(is_new, values, -np.inf))
    ceiling = np.minimum.accumulate(np.where(is_new, values, np.inf)[::-1])[::-1]
    return np.clip(values, floor, ceiling)
