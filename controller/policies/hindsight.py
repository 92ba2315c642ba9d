from controller.planning.request import tabulated
from controller.policies.base import Policy, PolicySetup, Problem
from twin.base.arguments import argument
from twin.base.errors import InputError
from twin.lp.payoff import Payoff
from twin.lp.period import Period
from twin.lp.program import Step
from twin.messaging.plan import Plan
from twin.site.archive import Archive
from twin.site.policy_options import HindsightOptions


class HindsightPolicy(Policy):
    """Solves the whole period on the actual values, once, and plays the answer back."""

    looks_ahead = False
    suppresses_moves = False
    knows_future = True

    def __init__(self, archive: Archive, steps: range, options: HindsightOptions) -> None:
        site = archive.site
        if len(steps) > (longest := Period.longest(site)):
            problem = f"{len(steps):,} intervals are too many for one program"
            raise InputError(f"{argument('policy')} hindsight", problem, f"Choose at most {longest:,}.")
        period = Period(site, steps, archive.period(steps))
        dispatch = period.solve(options.time_limit)
        if (objective := site.objective) is not None:
            # Past its bend an objective has nothing more to lose, so the other's own optimum may satisfy more.
            ends = Payoff.of(period)
            dispatch = max(
                (dispatch, ends.cheapest, ends.least_curtailing),
                key=lambda each: round(objective.judge(each.daily, ends.best)["satisfaction"], 6),
            )
        self._plan = dict(zip(steps, dispatch.steps, strict=True))
        self.gap = dispatch.gap
        if site.planned:
            self.foreseen = Plan(steps.start, tabulated(period.stage, dispatch.steps), options.type)

    @classmethod
    def create(cls, setup: PolicySetup) -> Policy:
        if setup.future is None:
            raise InputError(
                argument("policy"), "hindsight needs to know the future", "Use it in 'dispatchd backtest'."
            )
        assert isinstance(setup.options, HindsightOptions)
        return cls(*setup.future, setup.options)

    def decide(self, problem: Problem) -> Step:
        return self._plan[problem.step]
