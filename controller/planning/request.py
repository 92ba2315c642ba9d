"""One planning as plain data, so that it can run here or in another process with the same result."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.forecasting.forecaster import Outlook
from twin.base.arrays import Floats
from twin.lp.program import Step
from twin.lp.stage import Stage, compile_stage
from twin.messaging.plan import Plan
from twin.site.model import Site
from twin.site.planner_options import PlannerOptions


@dataclass(frozen=True, eq=False)
class Request:
    """All that a planner is given to plan one day."""

    options: PlannerOptions
    seed: int
    outlook: Outlook
    """From the time of planning to the end of a tail day. It is all that a planner may know."""
    start: int
    """The step at which `levels` hold: the time of planning, or else the first of `day`."""
    levels: Mapping[str, float]
    day: range
    """The steps to plan: a local day, or what is left of one."""
    rigid: bool = False
    """Whether the schedule will be kept whatever happens, so that only balancing devices can answer an error."""
    late: tuple[str, ...] = ()
    """The series whose values for the day should be known by now, and are not."""

    @property
    def site(self) -> Site:
        return self.outlook.site

    @property
    def stage(self) -> Stage:
        return compile_stage(self.site, self.site.calendar.hours)

    @property
    def lead(self) -> int:
        """How many intervals lie between `start` and the day."""
        return self.day.start - self.start

    @property
    def end(self) -> int:
        """The step after the tail day."""
        return int(self.outlook.steps[-1]) + 1

    @property
    def start_levels(self) -> Floats:
        return np.array([self.levels[key] for key in self.site.states], dtype=float)

    @cached_property
    def digest(self) -> str:
        """Equal for requests that would give the same plan."""
        outlook = self.outlook
        settings = (self.site.fingerprint, self.options, self.seed, self.start, self.levels, self.day, self.rigid)
        later = outlook.mean[:, self._skipped :], outlook.size[:, self._skipped :]
        arrays = (*later, outlook.errors.scores, np.array(outlook.price_scale))
        return hashlib.sha256(
            b"".join([repr((settings, self.site.overrides)).encode(), *(array.tobytes() for array in arrays)])
        ).hexdigest()

    def holding(self, positions: Mapping[str, Floats | float]) -> "Request":
        """The same, with these positions bought for the day."""
        mean, firm, rows = self.outlook.mean.copy(), self.outlook.firm.copy(), list(self.site.series)
        day = slice(self._skipped + self.lead, self._skipped + self.lead + len(self.day))
        for key in self.site.planned:
            mean[rows.index(key), day], firm[rows.index(key), day] = positions[key], True
        floor = np.where([key in self.site.planned for key in rows], -np.inf, self.outlook.floor)
        return replace(self, outlook=replace(self.outlook, mean=mean, firm=firm, floor=floor))

    def as_given(self) -> "Request":
        """The same, on the forecast as it was given: with no bias taken out, and no correction by the latest errors."""
        return replace(self, outlook=replace(self.outlook, mean=self.outlook.uncorrected))

    def expected_inputs(self, stage: Stage | None = None) -> Floats:
        """From `start` on, by interval. Where no position is held, straying is free."""
        conditions = replace(self.outlook.expected(dict(self.levels)), lead=self._skipped)
        return (stage or self.stage).expected_inputs(conditions, self.outlook.steps.shape)[self._skipped :]

    def scenario_inputs(self, stage: Stage, draws: int | None = None) -> Floats:
        """Equally likely scenarios by intervals from `start` on."""
        conditions, count = self.outlook.scenarios(dict(self.levels), self.seed, draws)
        conditions = replace(conditions, lead=self._skipped)
        return stage.expected_inputs(conditions, (count, len(self.outlook.steps)))[:, self._skipped :]

    def plan(self, values: Mapping[str, Floats]) -> Plan:
        made_at = self.site.calendar.start(int(self.outlook.steps[0]))
        return Plan(self.day.start, values, self.options.type, made_at)

    @property
    def _skipped(self) -> int:
        return self.start - int(self.outlook.steps[0])


def tabulated(stage: Stage, steps: Sequence[Step]) -> dict[str, Floats]:
    """A program's answer as a plan's values. Each planned position is the meter, until a planner says otherwise."""
    values = dict(zip(stage.reported, np.array([step.reports for step in steps]).T, strict=True))
    values |= zip(stage.site.states, np.array([step.levels for step in steps]).T, strict=True)
    positions = {key: values[f"{grid}.power_kw"] for key, grid in stage.site.planned.items()}
    return positions | values | {"cost": np.array([step.cost for step in steps])}
