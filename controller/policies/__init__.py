"""The policies, and the one place that turns a policy's options into a policy."""

from controller.learning.slopes import Slopes
from controller.planning.book import Planning
from controller.planning.planners import check_planner
from controller.policies.base import Policy, PolicySetup
from controller.policies.hindsight import HindsightPolicy
from controller.policies.mpc import MpcPolicy, RiskMpcPolicy
from controller.policies.myopic import MyopicPolicy
from controller.policies.schedule import BlockPolicy, SchedulePolicy
from controller.policies.situation import SituationPolicy
from controller.policies.slopes import TrainedPolicy
from twin.base.arguments import argument
from twin.base.errors import InputError, quoted
from twin.base.registry import Registry
from twin.site.archive import Archive
from twin.site.policy_options import PolicyOptions

POLICIES: Registry[Policy] = Registry(
    "dispatchd.policies",
    Policy,  # type: ignore[type-abstract]
    {
        "slopes": TrainedPolicy,
        "myopic": MyopicPolicy,
        "block": BlockPolicy,
        "mpc": MpcPolicy,
        "risk-mpc": RiskMpcPolicy,
        "schedule": SchedulePolicy,
        "situation": SituationPolicy,
        "cuts": TrainedPolicy,
        "hindsight": HindsightPolicy,
    },
)


def policy_type(options: PolicyOptions) -> type[Policy]:
    if options.type not in POLICIES:
        hint = f"Its package must name a class for it in the entry points {POLICIES.group}."
        raise InputError(argument("policy"), f"nothing implements the type {quoted(options.type)}", hint)
    return POLICIES[options.type]


def make_policy(
    options: PolicyOptions, archive: Archive, seed: int = 0, slopes: Slopes | None = None, period: range | None = None
) -> Policy:
    """Only a policy that `knows_future` is handed the archive and the period."""
    site, kind = archive.site, policy_type(options)
    future = (archive, period) if kind.knows_future and period is not None else None
    policy = kind.create(PolicySetup(site, options, seed, slopes, future))
    if site.planned and not policy.knows_future:
        policy.planning = Planning(site.planner_of(options), seed, options.is_rigid)
        check_planner(site, policy.planning.options)
    return policy
