"""Corrections for a policy that plans whole intervals, and so cannot solve the rest of one itself."""

from collections.abc import Callable

from controller.policies.base import Policy, Problem
from controller.policies.warm import WarmSolver
from twin.lp.cost_to_go import cost_to_go, holding
from twin.lp.futures import Pieces
from twin.lp.program import Step


class Correction(Policy):
    """Solves the rest of one interval against the value that the policy's plan puts on the states at its end.

    That takes a fraction of the time of planning again, and the value serves for the whole interval.
    """

    def __init__(self, policy: Policy, solver: WarmSolver, known: Pieces | None, whole: Callable[[], Problem]) -> None:
        """Unless the value is `known`, the policy is asked to plan the `whole` interval once more."""
        self.value = known
        self._policy, self._solver, self._whole = policy, solver, whole

    def decide(self, problem: Problem) -> Step:
        if self.value is None:
            plan = self._policy.decide(whole := self._whole())
            price = whole.stage.site.hold_cost(whole.conditions.price_scale)
            self.value = cost_to_go(*plan.origin) if plan.origin else holding(whole.stage, plan.levels, price)
        return self._solver.solve(problem, self.value)
