"""A second look at a sweep's slopes, where supply sometimes runs out.

A sweep solves each level for one scenario, with the other states at levels that the policy may never reach. That
is enough where costs change smoothly. A shortage takes a rare draw and several states at once, so the sweep misjudges
how often it comes. Trajectories of the policy itself, on new draws, meet it as often as it happens.
"""

from controller.learning.forward import Batch
from controller.learning.horizon import Horizon
from twin.base.arrays import Floats
from twin.site.policy_options import SlopesOptions

PASSES = 10


class _Averaging(Batch):
    """The slopes are near their goal already, and a rare event is measured only by all the passes together."""

    HARMONIC = 2


def refined(horizon: Horizon, options: SlopesOptions, seed: int, slopes: Floats) -> Floats:
    """The slopes after a few passes of `batch`. They stay as they are if no more scenarios can be drawn, if none sheds
    a load, or if the passes do no good on scenarios that they did not see."""
    if horizon.source is None:
        return slopes
    held_out = horizon.redrawn(horizon.scenarios, seed, options.lookahead)
    learner = _Averaging(held_out, options, seed, slopes)
    if not (before := learner.follow()).sheds:
        return slopes
    for _ in range(PASSES):
        learner.improve()
    return learner.slopes if learner.follow().risk_adjusted < before.risk_adjusted else slopes
