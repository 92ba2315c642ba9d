"""The policies, and the one place that turns a policy's options into a policy."""

from controller.learning.slopes import Slopes
from controller.policies.base import Policy
from controller.policies.hindsight import HindsightPolicy
from controller.policies.mpc import MpcPolicy
from controller.policies.myopic import MyopicPolicy
from controller.policies.slopes import SlopesPolicy
from twin.errors import InputError
from twin.policy_options import HindsightOptions, MpcOptions, PolicyOptions, SlopesOptions
from twin.series.archive import Archive


def make_policy(
    options: PolicyOptions, archive: Archive, seed: int = 0, slopes: Slopes | None = None, period: range | None = None
) -> Policy:
    """Only `hindsight` is handed the archive and the period."""
    match options:
        case SlopesOptions():
            return SlopesPolicy(archive.site, options, seed, slopes)
        case MpcOptions():
            return MpcPolicy()
        case HindsightOptions():
            if period is None:
                raise InputError("--policy", "hindsight needs to know the future", "Use it in 'dispatchd backtest'.")
            return HindsightPolicy(archive, period, options)
        case _:
            return MyopicPolicy()
