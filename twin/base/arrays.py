"""Array types shared by all packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def at_least(values: Any, floor: float) -> Any:
    """For a number or an array. On one number, numpy's call alone would be a good part of a decision."""
    return max(values, floor) if type(values) is float else np.maximum(values, floor)


def at_most(values: Any, ceiling: float) -> Any:
    return min(values, ceiling) if type(values) is float else np.minimum(values, ceiling)
