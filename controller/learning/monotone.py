import numpy as np
from scipy.optimize import isotonic_regression

from twin.arrays import Floats


def rising(values: Floats) -> Floats:
    """The nearest values that never fall: isotonic regression, which keeps a value function convex."""
    return np.asarray(isotonic_regression(values).x)
