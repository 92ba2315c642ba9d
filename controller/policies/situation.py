"""Liu's four-state rule (section IV): a surplus of wind goes to boilers, then to tanks, then to batteries.

The rule is a list of goals on the one-interval program, and cost comes after them. So it meets the boundaries of
eq. 19-22 where only ratings bind, and keeps their order where a tank is full, a unit is out or a line is congested.
"""

from functools import lru_cache
from time import monotonic

import numpy as np

from controller.policies.base import Policy, PolicySetup, Problem
from controller.policies.myopic import MyopicPolicy
from controller.policies.priorities import Priorities
from controller.policies.situation_rows import Roles, Rows
from controller.policies.warm import PROGRAMS_KEPT
from twin.base.arrays import Floats
from twin.base.schema import Conditions
from twin.lp.program import TOLERANCE, Program, Step
from twin.lp.stage import Stage
from twin.messaging.messages import Situation, StorageState
from twin.site.policy_options import SituationOptions


class SituationPolicy(Policy):
    """Stores surplus wind in a fixed order, and reports which of the four states the site is in."""

    looks_ahead = False

    def __init__(self, roles: Roles, options: SituationOptions) -> None:
        self._options, self._roles = options, roles
        self._laid_out = lru_cache(PROGRAMS_KEPT)(self._lay_out)

    @classmethod
    def create(cls, setup: PolicySetup) -> Policy:
        assert isinstance(setup.options, SituationOptions)
        roles = Roles.of(setup.site, setup.options.carrier)
        return cls(roles, setup.options) if roles else MyopicPolicy()

    def solves_one_interval(self) -> bool:
        return True

    def decide(self, problem: Problem) -> Step:
        program, rows = self._laid_out(problem.stage)
        program.set(problem.inputs, problem.levels, 0.0, problem.previous)
        deadline = monotonic() + problem.seconds
        cheapest = Priorities(program, deadline)
        cheapest.minimum(program.arrays.cost / program.arrays.unit)
        waste = rows.waste(problem.conditions)
        probe, goals = (serving(Priorities(program, deadline, waste), rows, cheapest.answer) for _ in range(2))
        boundary, surplus, idle = boundary_power(probe, rows, problem.conditions, self._options.export_first)

        if problem.previous.held is not None:  # a dead band or a dwell comes before the rule
            movement = np.zeros(len(idle))
            movement[program.layout.moves[1:, problem.previous.held[problem.stage.suppressed]]] = 1.0
            goals.lessen(movement)
        if surplus > TOLERANCE:
            state = self._store(goals, rows, problem, idle)
        else:
            state = self._release(goals, rows, problem, -surplus)
        (step,) = program.solve(seconds=max(deadline - monotonic(), 0.0), extension=lambda _: goals.arrays)
        self.situation = Situation(state, round(boundary, 3) + 0.0, round(surplus, 3) + 0.0)
        return step

    def _lay_out(self, stage: Stage) -> tuple[Program, Rows]:
        program = Program(stage, tie_breaking=True)
        return program, Rows(self._roles, program)

    def _store(self, goals: Priorities, rows: Rows, problem: Problem, idle: Floats) -> StorageState:
        """Eq. 19-21. The last resort is lessened first, and the state is the furthest that the surplus reaches."""

        def is_needed(row: Floats) -> bool:
            return goals.lessen(row) > float(row @ idle) + TOLERANCE

        goals.lessen(rows.battery_out + rows.tank_out)
        goals.lessen(rows.dumped, enough=float(rows.dumped @ idle))  # wind that is dumped as heat is not saved
        spilt = rows.curtailed if self._options.export_first else rows.curtailed + rows.exported
        past_tanks = [goals.lessen(spilt) > TOLERANCE, is_needed(rows.battery_in)]
        past_boilers = []
        for row, rating in rows.direct():
            share = max(self._options.direct_share * rating, float(row @ idle))
            past_boilers.append(goals.lessen(row, enough=share) > share + TOLERANCE)
        past_boilers.append(is_needed(rows.tank_in))
        goals.lessen(rows.intake(problem.conditions, heat_pumps=False))
        if any(past_tanks):
            return StorageState.BATTERY
        return StorageState.TANK if any(past_boilers) else StorageState.BOILER

    def _release(self, goals: Priorities, rows: Rows, problem: Problem, deficit: float) -> StorageState:
        """Eq. 22. The stores give what it pays to give, and the batteries no more than the site lacks."""
        goals.lessen(rows.battery_in + rows.tank_in)
        goals.lessen(rows.intake(problem.conditions, heat_pumps=False))
        goals.lessen(rows.curtailed)
        goals.lessen(rows.battery_out, enough=deficit)
        return StorageState.RELEASE


def boundary_power(goals: Priorities, rows: Rows, now: Conditions, export_first: bool) -> tuple[float, float, Floats]:
    """Eq. 18, its excess over the load, and the dispatch behind it, with boilers and stores at rest.

    The units are at their least once the site takes all the wind that it could, were there any amount of it.
    """
    lower, upper, is_wind = goals.arrays.lower, goals.arrays.upper, rows.available > 0
    wind, any_less = float(upper[is_wind].sum()), np.where(is_wind, -np.inf, lower)
    goals.bound(any_less, upper)
    goals.lessen(rows.battery_in + rows.battery_out + rows.tank_in + rows.tank_out)
    goals.lessen(rows.intake(now))
    goals.lessen(rows.dumped)
    if not export_first:
        goals.lessen(rows.exported)
    # Room behind one line is of no use to a farm behind another, so more is offered only once all is taken.
    if (room := -goals.minimum(-rows.taken)) > wind - TOLERANCE:
        goals.bound(any_less, np.where(is_wind, np.inf, upper))
        room = -goals.minimum(-rows.taken)
    least = (rows.generated(now) + rows.imported - rows.exported) @ goals.answer
    return wind + float(least), wind - room, goals.answer


def serving(goals: Priorities, rows: Rows, cheapest: Floats) -> Priorities:
    """Before any goal, every demand is served and every limit is kept as in the cheapest dispatch."""
    upper = goals.arrays.upper.copy()
    upper[rows.slacks] = np.maximum(cheapest, goals.arrays.lower)[rows.slacks]
    goals.bound(goals.arrays.lower, upper)
    for row in rows.demands:
        served = float(row @ cheapest)
        goals.keep(row, served, served)
    return goals
