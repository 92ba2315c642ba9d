"""From a fit's residuals to the margin of any figure that follows from its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from controller.calibration.findings import Estimate
from twin.base.arrays import Floats

_MAD_TO_DEVIATION = 1.4826


def robust_deviation(errors: Floats) -> float:
    """The standard deviation about zero of the bulk of them."""
    return _MAD_TO_DEVIATION * float(np.median(np.abs(errors))) if len(errors) else 0.0


def jacobian(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    """Parameters are scaled to be of the order of one."""
    step = 1e-6
    return np.stack([function(at + move) - function(at - move) for move in step * np.eye(len(at))], -1) / (2 * step)


@dataclass(frozen=True)
class Parameters:
    """Fitted parameters with their covariance."""

    values: Floats
    covariances: tuple[Floats, Floats]
    """If the noise is as modelled; and by Newey and West, which allows it to be uneven and to persist."""
    freedom: int

    @classmethod
    def of(cls, values: Floats, slopes: Floats, residuals: Floats, least_variance: float = 0.0) -> "Parameters":
        count, size = slopes.shape
        # The ridge gives a parameter that nothing bears on a huge variance, where a pseudo-inverse would give it none.
        information = slopes.T @ slopes
        inverse = np.linalg.inv(information + np.diag(1e-12 * np.diag(information) + 1e-12))
        scores, lags = slopes * residuals[:, None] @ inverse, round(count ** (1 / 3))
        robust = scores.T @ scores
        for lag in range(1, lags + 1):
            shared = scores[lag:].T @ scores[:-lag]
            robust += (1 - lag / (lags + 1)) * (shared + shared.T)
        freedom = count - size
        variance = max(float(residuals @ residuals) / freedom, least_variance)
        return cls(values, (variance * inverse, robust * count / freedom), freedom)

    def estimate(self, figure: Callable[[Floats], float]) -> Estimate:
        """By the delta method, with whichever covariance gives the wider margin."""
        gradient = jacobian(lambda values: np.array(figure(values)), self.values)
        variance = max(0.0, *(float(gradient @ covariance @ gradient) for covariance in self.covariances))
        return Estimate(float(figure(self.values)), float(stdtrit(self.freedom, 0.975)) * variance**0.5)

    def with_systematic_error(self, error: Floats) -> "Parameters":
        """With one more error, of this standard size, that more samples do not average out."""
        modelled, robust = (covariance + np.outer(error, error) for covariance in self.covariances)
        return replace(self, covariances=(modelled, robust))

    def with_fixed(self, place: int, value: float) -> "Parameters":
        """The best fit in which one parameter has this value. The margins stay as wide as they were."""
        pull = self.covariances[0][place]
        values = self.values + (value - self.values[place]) * pull / pull[place]
        values[place] = value
        return replace(self, values=values)
