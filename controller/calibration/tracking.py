"""Fits `level' = exp(-decay)·level + added` where both the level and what is added are measured with noise.

A level's noise enters two successive residuals, so their covariance is tridiagonal. Whitening by its Cholesky factor
is a Kalman filter in one banded solve. The covariance moves with the parameters, which makes the fit one of total
least squares: noise on a meter does not shrink the slopes, as it would in a regression.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.optimize import least_squares, minimize

from controller.calibration.findings import CannotTell, require_samples
from controller.calibration.samples import Flags
from controller.calibration.uncertainty import Parameters, jacobian, robust_deviation
from twin.base.arrays import Floats

OUTLIER = 4.5
"""In standard deviations."""
MOST_OUTLIERS = 0.25
FINEST = 1e-5
"""No level is taken to be known better than this share of its band."""
_PRIOR = 1e-3
"""A pull towards the first guess that is felt only by a parameter on which the data are silent."""


@dataclass(frozen=True)
class Motion:
    """What a model says of each step."""

    decay: Floats
    added: Floats
    per_kw: Floats
    """How much more is added for each kW by which the power is wrong."""
    meter_variance: Floats | float = 0.0
    """The part of that error that is known beforehand, in kW²."""


Model = Callable[[Floats], Motion]


@dataclass(frozen=True)
class Track:
    """A model fitted to a series of levels, and how well it fits."""

    parameters: Parameters
    noise: float
    """The standard deviation of a level's reading."""
    deviation: float
    """That of the error from one reading to the next."""
    misfit: float
    """Minus twice the log likelihood. It compares models of the same steps."""
    used: int
    outliers: int

    def describe(self, source: str, unit: str) -> str:
        left_out = f", without {self.outliers:,} that were far off" if self.outliers else ""
        return f"Fitted to {self.used:,} samples{left_out}. Noise is {self.noise:.2g} {unit}. Power is {source}."


def resolution(levels: Floats) -> float:
    """The step in which a sensor counts, or zero if it shows none."""
    rises = np.diff(np.unique(levels[np.isfinite(levels)].round(9)))
    if len(rises) < 3:
        return 0.0
    counts = rises / rises.min()
    return float(rises.min()) if np.abs(counts - counts.round()).max() < 0.05 else 0.0


class Spans:
    """The stretches from one measured level to the next, in which every step is usable."""

    def __init__(self, levels: Floats, usable: Flags) -> None:
        marks = np.flatnonzero(np.isfinite(levels))
        broken = np.r_[0, np.cumsum(~usable)]
        is_whole = broken[marks[1:]] == broken[marks[:-1]]
        self.first, self.last = marks[:-1][is_whole], marks[1:][is_whole]
        self.before, self.after = levels[self.first], levels[self.last]
        lengths = self.last - self.first
        self._ends = np.cumsum(lengths)
        self._span = np.repeat(np.arange(len(lengths)), lengths)
        self._steps = np.arange(lengths.sum()) + (self.last - self._ends)[self._span]

    def residuals(self, motion: Motion) -> tuple[Floats, Floats, Floats, Floats]:
        """With each: the share of the level that is kept, the variance for a kW² of error, and the known variance."""
        steps, span = self._steps, self._span
        decays = np.cumsum(motion.decay[steps])
        weights = np.exp(np.minimum(decays - decays[self._ends - 1][span], 50))
        kept = np.exp(np.minimum(-np.bincount(span, motion.decay[steps]), 50))
        spread = (weights * motion.per_kw[steps]) ** 2
        known = spread * np.broadcast_to(motion.meter_variance, motion.added.shape)[steps]
        added, spreads, knowns = (
            np.bincount(span, each).astype(float) for each in (weights * motion.added[steps], spread, known)
        )
        return self.after - kept * self.before - added, kept, spreads, knowns


def track(levels: Floats, usable: Flags, model: Model, guess: Floats, band: float) -> Track:
    """Spikes, jumps and steps with a wrong power are left out."""
    spans = Spans(levels, usable)
    require_samples(len(spans.first), "a level, a power and the level before")
    least_noise = max(resolution(levels) / 12**0.5, FINEST * band)
    values, keep, deviation = _screen(spans, model, guess, least_noise)
    if (outliers := int((~keep).sum())) > MOST_OUTLIERS * len(keep):
        raise CannotTell(f"{outliers} of {len(keep)} samples fit no model of it. Check its sensors")
    require_samples(int(keep.sum()), "a level and a power that agree")
    is_chained = spans.last[keep][:-1] == spans.first[keep][1:]

    def parts(values: Floats) -> list[Floats]:
        return [part[keep] for part in spans.residuals(model(values))]

    def factor(parts: list[Floats], logs: Floats) -> Floats:
        (_, kept, spread, known), (of_level, of_power) = parts, np.exp(2 * logs)
        diagonal = of_level * (1 + 1e-12 + kept**2) + of_power * spread + known
        return cholesky_banded([diagonal, np.r_[-of_level * kept[1:] * is_chained, 0]], lower=True)

    def innovations(values: Floats) -> Floats:
        return solve_banded((1, 0), factor(now := parts(values), logs), now[0])

    def restricted(logs: Floats, now: list[Floats], columns: Floats) -> float:
        """The likelihood of the two noises that allows for the parameters having been fitted too."""
        white = solve_banded((1, 0), lower := factor(now, logs), columns)
        triangle = np.abs(np.diag(np.linalg.qr(np.vstack([white, _PRIOR * np.eye(len(white.T))]), mode="r")))
        return float(2 * np.log(lower[0]).sum() + 2 * np.log(triangle[:-1]).sum() + triangle[-1] ** 2)

    typical = np.log([deviation, deviation / max(float(np.sqrt(parts(values)[2].mean())), 1e-9)])
    logs, bounds = typical - [0.35, 1], [(np.log(least_noise), typical[0] + 5), (typical[1] - 8, typical[1] + 5)]
    for _ in range(2):
        now = parts(values)
        columns = np.column_stack([jacobian(lambda values: parts(values)[0], values), now[0]])
        options = {"xatol": 0.05, "fatol": 0.05, "initial_simplex": logs + np.array([[0, 0], [0.5, 0], [0, 1]])}
        logs = minimize(restricted, logs, (now, columns), "Nelder-Mead", bounds=bounds, options=options).x
        values = least_squares(lambda at: np.r_[innovations(at), _PRIOR * (at - guess)], values, max_nfev=30).x

    white, lower = innovations(values), factor(parts(values), logs)
    misfit = white @ white + 2 * np.log(lower[0]).sum() + outliers * (OUTLIER**2 + 2 * np.log(deviation))
    parameters = Parameters.of(values, jacobian(innovations, values), white, least_variance=1.0)
    return Track(parameters, float(np.exp(logs[0])), deviation, float(misfit), int(keep.sum()), outliers)


def _screen(spans: Spans, model: Model, guess: Floats, least_noise: float) -> tuple[Floats, Flags, float]:
    """A rough fit that outliers cannot pull, which spans agree with it, and their standard deviation."""
    # A store that mostly rests, on a sensor that counts in steps, would make every move look like an outlier.
    sizes = np.abs(spans.after - spans.before - spans.residuals(model(guess))[0])
    moves = sizes >= 0.1 * np.quantile(sizes, 0.98)

    def spread(values: Floats) -> float:
        errors = spans.residuals(model(values))[0]
        return max(robust_deviation(errors), robust_deviation(errors[moves]), 1.5 * least_noise)

    def scaled(values: Floats, deviation: float) -> Floats:
        return np.r_[spans.residuals(model(values))[0] / deviation, _PRIOR * (values - guess)]

    values = guess
    for loss in ("soft_l1", "cauchy", "cauchy"):
        values = least_squares(scaled, values, args=(spread(values),), loss=loss, f_scale=2, max_nfev=20).x
    errors, _, _, known = spans.residuals(model(values))
    deviation = spread(values)
    return values, np.abs(errors) <= OUTLIER * np.sqrt(deviation**2 + known), deviation
