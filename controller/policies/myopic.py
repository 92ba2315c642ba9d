from controller.policies.base import Policy, Problem
from controller.policies.warm import WarmSolver
from twin.lp.program import Step


class MyopicPolicy(Policy):
    """Minimises the cost of one interval, and gives the future no value."""

    looks_ahead = False

    def __init__(self) -> None:
        self._solver = WarmSolver()

    def solves_one_interval(self) -> bool:
        return True

    def decide(self, problem: Problem) -> Step:
        return self._solver.solve(problem, None)
