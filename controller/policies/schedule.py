"""Policies that make a plan now and then, and keep to it whatever happens."""

from abc import abstractmethod
from dataclasses import replace
from math import isnan, nan
from typing import Any

import numpy as np

from controller.policies.base import Policy, PolicySetup, Problem
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.lp.layout import chain
from twin.lp.program import SEARCH_SECONDS, Program, Step
from twin.site.overrides import digest_at
from twin.site.policy_options import BlockOptions


class PlanFollower(Policy):
    """Plans several intervals at once, and plays them back."""

    suppresses_moves = False

    def __init__(self) -> None:
        self._plan: dict[int, Step] = {}
        self._planned_for = ""
        """The fingerprint of the site that the plan was made for, the fields that it gives, and its overrides."""

    @abstractmethod
    def outline(self, problem: Problem) -> tuple[int, Floats, Floats | float]:
        """How many intervals the plan is kept for, the inputs of all that it looks at, and the slopes after them."""

    def decide(self, problem: Problem) -> Step:
        site = problem.stage.site
        planned_for = " ".join([site.fingerprint, *problem.stage.reported, *site.states, _overrides(problem)]).rstrip()
        planned = self._plan.get(problem.step)
        if planned is None or planned_for != self._planned_for or not _is_allowed(planned, problem):
            self._planned_for = planned_for
            count, inputs, terminal_value = self.outline(problem)
            program = Program(problem.stage, chain(len(inputs)), tie_breaking=True)
            program.set(inputs, problem.levels, terminal_value, problem.previous)
            self._plan = dict(enumerate(program.solve(count, problem.seconds, SEARCH_SECONDS), problem.step))
        return _running_free(self._plan[problem.step], problem)

    def get_state(self) -> Any:
        steps = [(at, s.reports.tolist(), s.levels.tolist(), s.cost, s.imbalance_cost) for at, s in self._plan.items()]
        return {"follower": type(self).__name__, "site": self._planned_for, "steps": steps}

    def set_state(self, state: Any) -> None:
        if isinstance(state, dict) and state.get("follower") == type(self).__name__:
            self._planned_for = state["site"]
            self._plan = {at: Step(np.array(r), np.array(levels), *costs) for at, r, levels, *costs in state["steps"]}


class BlockPolicy(PlanFollower):
    """A few intervals at a time, with no thought of what follows (Li's M2)."""

    def __init__(self, intervals: int) -> None:
        super().__init__()
        self._intervals = intervals

    @classmethod
    def create(cls, setup: PolicySetup) -> Policy:
        assert isinstance(setup.options, BlockOptions)
        return cls(setup.options.intervals)

    def outline(self, problem: Problem) -> tuple[int, Floats, float]:
        into_day = problem.step - problem.stage.site.calendar.day_start(problem.step)
        inputs = problem.inputs_until(problem.step + self._intervals - into_day % self._intervals)
        return len(inputs), inputs, 0.0


class SchedulePolicy(PlanFollower):
    """Each day's cheapest schedule on the forecast, made as the day starts (Pan's off-line policy), unless a
    planner has made one the day before."""

    def decide(self, problem: Problem) -> Step:
        site, values = problem.stage.site, problem.plan.at(problem.step) if problem.plan else {}
        if not problem.plan or any(isnan(values.get(key, nan)) for key in (*site.controls, *site.states)):
            return super().decide(problem)
        end, now = site.calendar.start(problem.plan.steps.stop), site.calendar.start(problem.step)
        if any(each.start <= end and now < each.until for each in site.overrides.values()):
            return super().decide(problem)  # the day-ahead schedule may be older than the override
        reports, levels = ([values.get(key, 0.0) for key in keys] for keys in (problem.stage.reported, site.states))
        planned = Step(np.array(reports), np.array(levels), values.get("cost", 0.0))
        return _running_free(planned, problem) if _is_allowed(planned, problem) else super().decide(problem)

    def outline(self, problem: Problem) -> tuple[int, Floats, Floats]:
        inputs, calendar = problem.inputs_until(problem.horizon_end), problem.stage.site.calendar
        return (
            calendar.day_start(problem.step, days_on=1) - problem.step,
            inputs,
            problem.terminal_slopes(inputs),
        )


def _overrides(problem: Problem) -> str:
    site = problem.stage.site
    return digest_at(site.overrides, problem.conditions.instant or site.calendar.start(problem.step))


def _is_allowed(planned: Step, problem: Problem) -> bool:
    """A trip or a correction may have started or stopped a device at another time than planned."""
    setpoints, parts = dict(zip(problem.stage.reported, planned.reports, strict=True)), problem.stage.site.parts
    return all(part.allows(name, setpoints, problem.conditions) for name, part in parts.items() if part.has_commitments)


def _running_free(planned: Step, problem: Problem) -> Step:
    """A plan to curtail nothing is not a plan to stop at the forecast."""
    reports, reported = planned.reports.copy(), problem.stage.reported
    for place, (key, control) in enumerate(problem.stage.site.controls.items()):
        if control.ceiling and reports[reported.index(Key.of(key.part, "curtailed_kw"))] < 1e-6:
            reports[place] = control.ceiling(problem.conditions)
    return replace(planned, reports=reports)
