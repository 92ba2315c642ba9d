"""The mean power in each step, which a journal does not hold: it has one reading at each end, and the setpoint."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from controller.calibration.findings import CannotTell
from controller.calibration.samples import Flags, Samples
from controller.calibration.tracking import Track
from controller.calibration.uncertainty import robust_deviation
from twin.base.arrays import Floats

Candidate = TypeVar("Candidate")
AGREES = 3.5
"""In standard deviations of the meter."""


@dataclass(frozen=True)
class Power:
    """One way to estimate the mean power. The fit takes whichever explains the levels best."""

    source: str
    samples: Floats
    """One or more rows, whose mean is the power."""
    variance: Floats | float = 0.0

    def mean(self, sign: int) -> Floats:
        """Of the part that flows one way."""
        return np.maximum(sign * self.samples, 0.0).mean(0)


class PowerReadings:
    """One power's readings and setpoints in each step."""

    def __init__(self, samples: Samples, key: str, rating: float, near_limit: Flags | None = None) -> None:
        """In the steps that are `near_limit`, the device may have been unable to follow its setpoint."""
        readings = samples.reading(key)
        self.began, self.ended, self.order = readings[:-1], readings[1:], samples.order(key)
        self.known = samples.joined & np.isfinite(self.ended)
        self.error = self.ended - self.order
        self._free = np.isfinite(self.error) if near_limit is None else np.isfinite(self.error) & ~near_limit
        self.noise = max(robust_deviation(self.error[self._free]), 1e-6 * rating)
        self._rating = rating

    @property
    def falls_short(self) -> Flags:
        """Where it clearly did less than it was told."""
        return -np.sign(self.order) * self.error > max(AGREES * self.noise, 0.01 * self._rating)

    def candidates(self) -> list[Power]:
        began = np.where(np.isnan(self.began), self.ended, self.began)
        candidates = [
            Power("the reading at each step's end", self.ended[None]),
            Power("the mean of the readings at both ends of a step", np.stack([began, self.ended])),
        ]
        # A setpoint has no noise, so it is the better measure wherever the meter agrees with it.
        agrees = self._free & (np.abs(self.error) <= AGREES * self.noise)
        if 2 * agrees.sum() > self._free.sum() and not self._is_biased(agrees):
            power, variance = np.where(agrees, self.order, self.ended), np.where(agrees, 0.0, self.noise**2)
            candidates.append(Power("the setpoint where the meter bears it out", power[None], variance))
        return candidates

    def _is_biased(self, agrees: Flags) -> bool:
        sides = (self.error[agrees & side] for side in (self.order > 0, self.order < 0))
        return any(abs(errors.sum()) > 3 * self.noise * len(errors) ** 0.5 for errors in sides)


def best_fit(candidates: Iterable[Candidate], fit: Callable[[Candidate], Track]) -> tuple[Track, Candidate]:
    fits, failures = [], []
    for candidate in candidates:
        try:
            fits.append((fit(candidate), candidate))
        except CannotTell as why:
            failures.append(why)
    if not fits:
        raise failures[0]
    return min(fits, key=lambda pair: pair[0].misfit)
