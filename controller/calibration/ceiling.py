"""The level at which a store stops taking charge."""

import numpy as np
from scipy.special import stdtrit

from controller.calibration.findings import CannotTell, Estimate
from controller.calibration.samples import Flags
from controller.calibration.tracking import FINEST, resolution
from controller.calibration.uncertainty import robust_deviation
from twin.base.arrays import Floats

FEWEST_REFUSALS = 3


def extremes(levels: Floats) -> tuple[float, float]:
    """The lowest and highest level, but for a spike or two."""
    ranked = np.sort(levels[np.isfinite(levels)])
    spikes = min(2 + len(ranked) // 500, len(ranked) // 2)
    return float(ranked[spikes]), float(ranked[-1 - spikes])


def ceiling(levels: Floats, refused: Flags, noise: float, capacity: float) -> Estimate:
    """`refused` marks the steps in which it took less than it was told to. A trip or a weak grid does that too, so
    only refusals count that come again, at one level, which is the highest."""
    ends, highest = levels[1:], extremes(levels)[1]
    near = refused & (ends >= highest - 5 * noise - 0.02 * capacity)
    if near.sum() < FEWEST_REFUSALS:
        if highest >= 0.98 * capacity:
            raise CannotTell("it holds what the site file says, and was never asked to take more")
        raise CannotTell(f"it was never seen to be full. Its level reached {Estimate(highest, noise).rounded:g} kWh")
    centre = float(np.median(ends[near]))
    reach = 4 * max(noise, robust_deviation(ends[near] - centre)) + 0.005 * capacity
    full = near & (np.abs(ends - centre) <= reach)
    visits = np.cumsum(ends < centre - reach - 0.02 * capacity)
    if full.sum() < FEWEST_REFUSALS or len(np.unique(visits[full])) < 2 or highest > centre + reach:
        raise CannotTell(
            f"it stopped charging at {Estimate(centre, noise).rounded:g} kWh, but too seldom to tell that from a trip"
        )
    tops = ends[full]
    scatter = max(stdtrit(len(tops) - 1, 0.975) * tops.std(ddof=1), 1.96 * noise) / len(tops) ** 0.5
    # A sensor that counts in steps rounds the same level the same way each time.
    return Estimate(float(tops.mean()), float(np.hypot(scatter, max(resolution(levels) / 2, FINEST * capacity))))
