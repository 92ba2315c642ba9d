import numpy as np
from scipy.optimize import isotonic_regression

from twin.base.arrays import Floats


def rising(values: Floats, weights: Floats | None = None) -> Floats:
    """The nearest values that never fall. This is isotonic regression, and also SPAR's projection (Li's eq. 52)."""
    return np.asarray(isotonic_regression(values, weights=weights).x)
