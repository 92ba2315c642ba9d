"""The spread of a day's cost."""

from dataclasses import dataclass

import numpy as np

from twin.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """By scenario."""

    amounts: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float(self.amounts @ self.probabilities)

    def var(self, alpha: float) -> float:
        """The least cost that is not exceeded with probability `alpha`."""
        order = np.argsort(self.amounts)
        reached = np.cumsum(self.probabilities[order]) >= alpha - 1e-12
        return float(self.amounts[order[reached.argmax()]])

    def cvar(self, alpha: float) -> float:
        """The mean of the worst `1 - alpha` (Peng's eq. 2)."""
        var = self.var(alpha)
        return var + float(np.maximum(self.amounts - var, 0) @ self.probabilities) / (1 - alpha)
