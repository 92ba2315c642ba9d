"""Liu's four-state rule between operators, as in the paper's scenario 3.

An interval opens with one exchange for the boundary power of eq. 18. From it the power operator finds the state, and
what share of their rating the boilers take. Each side then holds its boilers and stores to eq. 19-22, and the prices
settle the rest.
"""

from math import inf

import numpy as np

from controller.coordination.interval import IntervalOperator
from controller.coordination.messages import Ruling
from controller.policies.priorities import Priorities
from controller.policies.situation import boundary_power, serving
from controller.policies.situation_rows import Roles, Rows
from twin.base.arrays import Floats
from twin.base.schema import Conditions
from twin.lp.program import TOLERANCE, Program
from twin.messaging.messages import Situation, StorageState
from twin.site.policy_options import SituationOptions

_OPTIONS = SituationOptions.model_validate({"type": "situation"})


class Rule:
    """One operator's part in the rule, over the intervals of an `IntervalOperator`."""

    def __init__(self, operator: IntervalOperator, roles: Roles, feeders: list[str]) -> None:
        """`feeders` are those on the wind's carrier."""
        self._operator, self._roles, self.feeders = operator, roles, feeders
        # The goals are linear, so they need the losses in chords.
        self._program = Program(operator.operator.day.stage)
        self._rows, self._own = Rows(roles, self._program), Rows(roles, operator.program)

    @classmethod
    def of_heat_operator(cls, operator: IntervalOperator, feeders: list[str]) -> "Rule":
        carriers = [operator.operator.feeders[name].carrier for name in feeders]
        return cls(operator, Roles.on(operator.operator.site, carriers), feeders)

    def least_offer(self) -> tuple[dict[str, float], float]:
        """Its least power by feeder, with the heat served and boilers and stores at rest, and its boilers' rating."""
        rows, now, goals = self._rows, self._now, self._goals()
        goals.lessen(rows.tank_in + rows.tank_out + rows.battery_in + rows.battery_out)
        goals.lessen(rows.intake(now))
        goals.lessen(rows.dumped)
        goals.lessen(-sum((rows.power(name) for name in self.feeders), np.zeros(len(goals.answer))))
        return {name: 0.0 - float(rows.power(name) @ goals.answer) for name in self.feeders}, self._rating()

    def find(self, least: dict[str, float], boilers_kw: float) -> tuple[Situation, Ruling]:
        """The power operator's step: the state, from the heat operators' least offers and their boilers' rating."""
        rows, now = self._rows, self._now
        boundary, surplus, _ = boundary_power(self._goals(least), rows, now, _OPTIONS.export_first)
        rating, state = boilers_kw + self._rating(), StorageState.RELEASE
        for furthest, above in (
            (StorageState.BOILER, 0),
            (StorageState.TANK, _OPTIONS.direct_share),
            (StorageState.BATTERY, 1),
        ):
            state = furthest if surplus > above * rating + TOLERANCE else state
        share = float(np.clip(surplus / rating, 0, 1)) if rating else 0.0
        ruling = Ruling(feeders=[], state=state.value, boiler_share=share)
        self.obey(ruling, surplus - rating * (state != StorageState.RELEASE))
        return Situation(state, round(boundary, 3) + 0.0, round(surplus, 3) + 0.0), ruling

    def obey(self, ruling: Ruling, beyond_boilers_kw: float | None = None) -> None:
        """Holds boilers and stores to the state for this interval, as far as the loads and their own limits allow.

        Only the power operator knows what is left for its batteries, or what they may make up.
        """
        rows, own, now, goals = self._rows, self._own, self._now, self._goals()
        restrict = self._operator.restrict

        def at_most(row: Floats, own_row: Floats, wanted: float = 0.0) -> None:
            restrict(own_row, -inf, max(goals.lessen(row, enough=wanted), wanted) + TOLERANCE / 10)

        def near(row: Floats, own_row: Floats, wanted: float) -> None:
            if row.any():
                value = min(max(wanted, goals.minimum(row)), -goals.minimum(-row))
                goals.keep(row, value - TOLERANCE / 100, value + TOLERANCE / 100)
                restrict(own_row, value - TOLERANCE / 10, value + TOLERANCE / 10)

        if ruling.state == "release":  # eq. 22
            at_most(rows.battery_in + rows.tank_in, own.battery_in + own.tank_in)
            at_most(rows.intake(now, heat_pumps=False), own.intake(now, heat_pumps=False))
            if beyond_boilers_kw is not None:
                at_most(rows.battery_out, own.battery_out, -beyond_boilers_kw)
            return
        at_most(rows.battery_out + rows.tank_out, own.battery_out + own.tank_out)
        goals.lessen(rows.dumped)
        near(rows.intake(now), own.intake(now), ruling.boiler_share * self._rating())  # eq. 19
        for (row, rating), (own_row, _) in zip(rows.direct(), own.direct(), strict=True):  # eq. 20
            near(row, own_row, min(ruling.boiler_share, _OPTIONS.direct_share) * rating)
        near(rows.battery_in, own.battery_in, max(beyond_boilers_kw or 0.0, 0.0))  # eq. 21

    @property
    def _now(self) -> Conditions:
        return self._operator.operator.day.conditions(self._operator.settled, self._operator.levels)

    def _rating(self) -> float:
        """What its boilers can take."""
        now = self._now
        return sum(
            float(each.max_kw * each.availability(now) / each.efficiency_at(now))
            for each in self._roles.boilers.values()
        )

    def _goals(self, imports: dict[str, float] | None = None) -> Priorities:
        program, rows = self._program, self._rows
        self._operator.set_up(program)
        cheapest, goals = Priorities(program, inf), Priorities(program, inf, rows.waste(self._now))
        for name, power in (imports or {}).items():
            for each in (cheapest, goals):
                each.keep(rows.power(name), power - TOLERANCE, power + TOLERANCE)
        cheapest.minimum(program.arrays.cost / program.arrays.unit)
        goals.answer = cheapest.answer
        return serving(goals, rows, cheapest.answer)
