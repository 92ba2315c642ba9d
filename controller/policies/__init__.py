"""The policies, and the one place that turns a policy's options into a policy."""

from controller.learning.slopes import Slopes
from controller.planning.book import Planning
from controller.planning.planners import check_planner
from controller.policies.base import Policy
from controller.policies.cuts import CutsPolicy
from controller.policies.hindsight import HindsightPolicy
from controller.policies.mpc import MpcPolicy, RiskMpcPolicy
from controller.policies.myopic import MyopicPolicy
from controller.policies.schedule import BlockPolicy, SchedulePolicy
from controller.policies.situation import SituationPolicy
from controller.policies.situation_rows import Roles
from controller.policies.slopes import SlopesPolicy
from twin.base.errors import InputError
from twin.site.archive import Archive
from twin.site.policy_options import (
    BlockOptions,
    CutsOptions,
    HindsightOptions,
    MpcOptions,
    PolicyOptions,
    RiskMpcOptions,
    ScheduleOptions,
    SituationOptions,
    SlopesOptions,
)


def make_policy(
    options: PolicyOptions, archive: Archive, seed: int = 0, slopes: Slopes | None = None, period: range | None = None
) -> Policy:
    """Only `hindsight` is handed the archive and the period."""
    site, policy = archive.site, _of_type(options, archive, seed, slopes, period)
    if site.planned and not policy.knows_future:
        policy.planning = Planning(site.planner_of(options), seed, options.is_rigid)
        check_planner(site, policy.planning.options)
    return policy


def _of_type(
    options: PolicyOptions, archive: Archive, seed: int, slopes: Slopes | None, period: range | None
) -> Policy:
    match options:
        case SlopesOptions() | CutsOptions():
            if slopes is not None and not slopes.suit(options):
                raise InputError(
                    "--slopes",
                    f"they were not trained for a policy of type {options.type}",
                    "Train with the same --policy.",
                )
            if isinstance(options, CutsOptions):
                return CutsPolicy(archive.site, options, seed, slopes)
            return SlopesPolicy(archive.site, options, seed, slopes)
        case MpcOptions():
            return MpcPolicy(options)
        case RiskMpcOptions():
            return RiskMpcPolicy(options, seed)
        case BlockOptions():
            return BlockPolicy(options.intervals)
        case ScheduleOptions():
            return SchedulePolicy()
        case SituationOptions():
            roles = Roles.of(archive.site, options.carrier)
            return SituationPolicy(roles, options) if roles else MyopicPolicy()
        case HindsightOptions():
            if period is None:
                raise InputError("--policy", "hindsight needs to know the future", "Use it in 'dispatchd backtest'.")
            return HindsightPolicy(archive, period, options)
        case _:
            return MyopicPolicy()
