"""The plans that stand, and the rule for when the next is due. A position that is in the book never changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History, Layer
from controller.planning.request import Request
from twin.messaging.plan import Plan, joined
from twin.site.planner_options import PlannerOptions
from twin.site.release import Release


@dataclass(frozen=True)
class Planning:
    """How a controller plans."""

    options: PlannerOptions
    seed: int = 0
    rigid: bool = False
    until: float = np.inf
    """No day is planned that starts at this step or later."""


class Book:
    def __init__(self, history: History) -> None:
        self.plans: list[Plan] = []
        """In order of time, from yesterday's on."""
        self._history, self._site = history, history.site

    def commit(self, plan: Plan) -> Plan | None:
        """Gives the part of the plan that is new, and so stands."""
        if self.plans:
            plan = plan.since(self.plans[-1].steps.stop)
        if not plan.steps or not self._site.planned:
            return None
        # A grid that a new site file has only just put under planning has bought nothing.
        plan = replace(plan, values={**{key: np.zeros(len(plan.steps)) for key in self._site.planned}, **plan.values})
        yesterday = self._site.calendar.day_start(plan.first, days_on=-2)
        self.plans = [*(earlier for earlier in self.plans if earlier.steps.stop > yesterday), plan]
        self._history.learn(Release(plan.first, forecasts={key: plan.values[key] for key in self._site.planned}))
        return plan

    def covering(self, step: int) -> Plan | None:
        return next((plan for plan in reversed(self.plans) if step in plan.steps), None)

    def positions(self, step: int) -> dict[str, float]:
        if (plan := self.covering(step)) is None:
            return {}
        values = {key: float(plan.values[key][step - plan.first]) for key in self._site.planned}
        return {key: value for key, value in values.items() if not np.isnan(value)}

    def standing(self) -> Plan | None:
        """The last day that is planned and the one before it, which may still be running, as one."""
        if not self.plans:
            return None
        first = self._site.calendar.day_start(self.plans[-1].steps[-1], days_on=-1)
        return joined([plan.since(first) for plan in self.plans if plan.steps.stop > first])

    def next_day(self, step: int) -> range | None:
        """The first steps that have no plan and should have one by `step`."""
        calendar = self._site.calendar
        first = max(step, self.plans[-1].steps.stop) if self.plans else step
        return range(first, calendar.day_start(first, days_on=1)) if first < calendar.known_until(step) else None

    def late(self, day: range) -> tuple[str, ...]:
        """The series that are published ahead, and are not here for the whole day."""
        site, given = self._site, self._history.read(Layer.FORECAST, day.start, day.stop)
        ahead = (name for name in site.series_in_use if site.series[name].known == "ahead")
        return tuple(name for name in ahead if np.isnan(given[self._history.rows[name]]).any())

    def request(self, step: int, levels: Mapping[str, float], planning: Planning) -> Request | None:
        """The planning that is due at `step`, where the states are at `levels`."""
        if (day := self.next_day(step)) is None or day.start >= planning.until:
            return None
        calendar, history, now = self._site.calendar, self._history, step
        if step == day.start == calendar.day_start(step):
            # A run that starts at midnight is planned as though it had been on time.
            now = calendar.day_ahead_of(step)
            history = history.as_of(now)
        outlook = Forecaster(history).outlook(now, calendar.day_start(day.start, days_on=2))
        request = Request(planning.options, planning.seed, outlook, step, levels, day, planning.rigid, self.late(day))
        today = self.covering(step)
        if planning.rigid and today and levels.keys() <= today.values.keys():
            # What is left of today is settled: the states will move as its schedule says.
            seen, last = today.at(step - 1) if step > today.first else levels, today.at(today.steps[-1])
            moved = {key: level + last[key] - seen[key] for key, level in levels.items()}
            # An error in a timer does not last: it runs out.
            timed = {key: last[key] for key in self._site.states if self._site.parts[key.part].has_commitments}
            return replace(request, start=day.start, levels=moved | timed)
        return request
