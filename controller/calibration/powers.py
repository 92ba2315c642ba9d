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

Account = TypeVar("Account")
AGREES = 3.5
"""In standard deviations of the meter."""


@dataclass(frozen=True)
class Power:
    """One account of it. The fit takes whichever explains the levels best."""

    source: str
    samples: Floats
    """One or more rows, whose mean is the power."""
    variance: Floats | float = 0.0

    def mean(self, sign: int) -> Floats:
        """Of the part that flows one way."""
        return np.maximum(sign * self.samples, 0.0).mean(0)


class Meter:
    def __init__(self, samples: Samples, key: str, rating: float, hemmed: Flags | None = None) -> None:
        """In the steps that are `hemmed`, the device may have been unable to follow."""
        readings = samples.reading(key)
        self.began, self.ended, self.order = readings[:-1], readings[1:], samples.order(key)
        self.known = samples.joined & np.isfinite(self.ended)
        self.error = self.ended - self.order
        self._free = np.isfinite(self.error) if hemmed is None else np.isfinite(self.error) & ~hemmed
        self.noise = max(robust_deviation(self.error[self._free]), 1e-6 * rating)
        self._rating = rating

    @property
    def falls_short(self) -> Flags:
        """Where it clearly did less than it was told."""
        return -np.sign(self.order) * self.error > max(AGREES * self.noise, 0.01 * self._rating)

    def accounts(self) -> list[Power]:
        began = np.where(np.isnan(self.began), self.ended, self.began)
        accounts = [
            Power("the reading at each step's end", self.ended[None]),
            Power("the mean of the readings at both ends of a step", np.stack([began, self.ended])),
        ]
        # A setpoint has no noise, so it is the better measure wherever the meter bears it out.
        agrees = self._free & (np.abs(self.error) <= AGREES * self.noise)
        if 2 * agrees.sum() > self._free.sum() and not self._is_biased(agrees):
            power, variance = np.where(agrees, self.order, self.ended), np.where(agrees, 0.0, self.noise**2)
            accounts.append(Power("the setpoint where the meter bears it out", power[None], variance))
        return accounts

    def _is_biased(self, agrees: Flags) -> bool:
        sides = (self.error[agrees & side] for side in (self.order > 0, self.order < 0))
        return any(abs(errors.sum()) > 3 * self.noise * len(errors) ** 0.5 for errors in sides)


def best_account(accounts: Iterable[Account], fit: Callable[[Account], Track]) -> tuple[Track, Account]:
    fits, failures = [], []
    for account in accounts:
        try:
            fits.append((fit(account), account))
        except CannotTell as why:
            failures.append(why)
    if not fits:
        raise failures[0]
    return min(fits, key=lambda pair: pair[0].misfit)
