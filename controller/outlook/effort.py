"""The cap on an outlook's work. See docs/reference/outlook.md."""

from dataclasses import replace
from time import process_time

from controller.core.runner import InProcess
from controller.learning.job import TrainingJob
from controller.learning.slopes import Slopes
from controller.outlook.present import Present
from controller.planning.planners import make_plan
from controller.planning.request import Request
from twin.messaging.plan import Plan
from twin.site.planner_options import TYPES as PLANNERS

UNTRAINED = "earlier slopes stand in for a training"
PROBES = 3
"""Decisions that are timed before the rest is judged. The first also builds the program."""


class Effort(InProcess):
    """A runner with an allowance of processor time, one half for decisions and one for trainings and plans.

    Runs that are compared share one, and are reviewed together between intervals, so that each is cut short alike.
    """

    def __init__(self, present: Present, seconds: float, runs: int = 1) -> None:
        super().__init__()
        self.shortcuts: set[str] = set()
        """What was left out, in words."""
        self.deciding_s = 0.0
        self.follows_schedule = False
        """Whether one schedule must stand in for a policy that plans anew in every interval."""
        self._allowance, self._runs, self._learning_s = seconds / 2, runs, 0.0
        self._training_s, self._planning_s = present.training_s, present.planning_s
        self._may_train = self._may_plan = True
        self._decisions: list[float] = []

    def review(self, decisions_left: int, replans: bool) -> None:
        left = (self._allowance - self._learning_s) / self._runs
        self._may_train, self._may_plan = self._training_s <= left, self._planning_s <= left
        needed = min(self._decisions[-PROBES:], default=0.0) * decisions_left * self._runs
        is_judged = len(self._decisions) >= PROBES or self.deciding_s > self._allowance
        if replans and is_judged and self.deciding_s + needed > self._allowance:
            self.follows_schedule = True
            self.shortcuts.add("one schedule stands in for the policy's later plans")

    def count_decision(self, seconds: float) -> None:
        self.deciding_s += seconds
        self._decisions.append(seconds)

    def can_plan(self, step: int) -> bool:
        return super().can_train()

    def can_train(self) -> bool:
        return super().can_train() and UNTRAINED not in self.shortcuts

    async def train(self, training: TrainingJob) -> Slopes | None:
        if not self._may_train:
            self.shortcuts.add(UNTRAINED)
            return None
        started = process_time()
        slopes = await super().train(training)
        self._training_s = process_time() - started
        self._learning_s += self._training_s
        if slopes is None:  # it would fail again in every interval
            self.shortcuts.add(UNTRAINED)
        return slopes

    async def plan(self, request: Request) -> Plan:
        if not self._may_plan:
            self.shortcuts.add("the next position is planned on the forecast alone")
            return make_plan(replace(request, options=PLANNERS["forecast"].model_validate({"type": "forecast"})))
        started = process_time()
        plan = await super().plan(request)
        self._planning_s = process_time() - started
        self._learning_s += self._planning_s
        return plan
