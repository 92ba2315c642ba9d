"""A charge on the highest mean import in a billing period. The peak so far is a state."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from twin.base.calendar import Calendar
from twin.base.schema import Conditions
from twin.devices.demand_meter import BILLED, DemandMeter
from twin.modeling.parts import State

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression

BillingPeriod = Literal["day", "month", "year"]
FIELD = "peak_kw"
_UNITS = {"day": "datetime64[D]", "month": "datetime64[M]", "year": "datetime64[Y]"}
_DAYS = {"day": 1, "month": 30, "year": 365}
_RECURRENCE_DAYS = 10
"""Only for replaying journals of format 1, whose plans valued a peak as if hard days came this often."""
_IMPORT_PER_LOAD = 3
"""The most kW of import that a kW of any load is taken to need, through converters and losses."""


@dataclass(frozen=True)
class PeakCharge:
    """A grid's charge on its highest import in a billing period."""

    charge: float
    period: BillingPeriod
    free_kw: float
    meter: DemandMeter
    initial_kw: float
    """It may lie far above `most_kw`, if the import limit was lowered after that peak."""
    target_kw: float | None = None

    @property
    def calendar(self) -> Calendar:
        return self.meter.calendar

    @property
    def most_kw(self) -> float:
        return self.meter.import_kw

    @property
    def price(self) -> float:
        """Up to a target the charge is taken as spent, so the controller counts nothing for it."""
        return self.charge if self.target_kw is None else 0.0

    def state(self) -> State:
        beyond_horizon = max(1 - _RECURRENCE_DAYS / _DAYS[self.period], 0.0)
        return State(
            lower=self.free_kw,
            upper=self.most_kw,
            initial=max(self.initial_kw, self.free_kw),
            plausible=(self.free_kw, max(2 * self.most_kw, self.initial_kw)),
            fastest=2 * self.most_kw / self.calendar.hours,
            measured=False,
            terminal_value=-self.price * beyond_horizon,
            billing=self,
        )

    @property
    def shed_premium(self) -> float:
        """Per kWh, more than shedding a load could ever save of the charge."""
        return _IMPORT_PER_LOAD * self.charge / self.calendar.hours

    def is_new_period(self, earlier: Any, steps: Any) -> Any:
        """Whether a billing period starts after step `earlier`, and no later than `steps`."""
        number = _period_of_step if type(steps) is int else _period_of
        return number(self.calendar, self.period, earlier) != number(self.calendar, self.period, steps)

    def days_left(self, step: int) -> int:
        return (self._bounds(step)[1] - self.calendar.day_of(step)).days

    def share_left(self, end: int) -> float:
        first, last = map(self.calendar.midnight, self._bounds(end - 1))
        return (last - end) / (last - first)

    def inputs_within_period(self) -> dict[str, float]:
        return {"new_period": 0.0, "same_period": 4 * self.most_kw}

    def _bounds(self, step: int) -> tuple[date, date]:
        """The first day of the period that `step` is in, and that of the next."""
        period = np.datetime64(self.calendar.day_of(step)).astype(_UNITS[self.period])
        first, end = (each.astype("datetime64[D]").item() for each in (period, period + 1))
        return first, end

    def estimate(self, level: float, means: Mapping[str, float], decided: int, step: int) -> float:
        """The peak before `step`, from the one before step `decided` and what the meter made of that step."""
        if step <= decided:
            return level
        if self.is_new_period(decided, step - 1):  # the period began while no decisions were made
            return self.free_kw
        kept = self.free_kw if self.is_new_period(decided - 1, decided) else level
        mean = means.get(BILLED)
        # With nothing finer to go by, an interval's mean stands for each span in it.
        if mean is None and self.meter.seconds <= self.calendar.seconds and not self.meter.excused(decided, 1):
            mean = means.get("power_kw")
        return kept if mean is None else max(kept, min(mean, 2 * self.most_kw))

    def build(self, block: "Block", meter: "Expression") -> None:
        intervals = block.hours / self.calendar.hours
        # Every step of a group that is trained as one must agree on the reset, since their inputs are averaged.
        group = max(round(intervals), 1)
        key, reach = block.key(FIELD), 4 * self.most_kw
        within = range(0)  # steps of one period that start no new one, which saves a decision working out dates

        def room(now: Conditions, at_reset: bool) -> Any:
            """Enough for any peak, also one from before the import limit was lowered."""
            nonlocal within
            highest, steps = max(reach, self.initial_kw, now.levels.get(key, 0.0)), now.steps
            if type(steps) is int:
                if steps in within:
                    return 0.0 if at_reset else highest
                first, end = map(self.calendar.midnight, self._bounds(steps))
                within = range(first + group, end)
            return highest * (self.is_new_period(steps - group, steps) == at_reset)

        may_drop = block.input("new_period", lambda now: room(now, True))
        may_keep = block.input("same_period", lambda now: room(now, False))

        # The reset is made with bounds: `resets * before` would change the matrix, which is slower.
        before, after = block.state(FIELD)
        dropped = block.variable("peak_dropped", -may_drop, may_drop)
        kept = block.variable("peak_kept", self.free_kw - may_keep, self.free_kw + may_keep)
        rise = block.variable("peak_rise", 0, reach)
        block.require(kept == before - dropped)
        block.require(after == kept + rise)
        means = self.meter.means(block, meter, lambda now: self._without_room(now, key))
        for mean in means:
            block.label(block.require(after >= mean), f"is at the peak that it is charged for{self.meter.wording}")
        block.pay(self.charge / block.hours * rise)
        block.avoid(rise)
        if self.target_kw is not None:
            spent, over = block.variable("peak_spent", 0, reach), block.variable("over_target", 0, reach)
            block.require(spent == rise)
            for mean in means:
                block.label(block.require(mean - over <= self.target_kw), f"is at its peak target{self.meter.wording}")
            # Every interval above the target counts as the whole charge, which outweighs any price but shedding's.
            hours = min(block.hours, self.calendar.hours)
            block.penalize((self.charge / hours + block.price_scale) * over - self.charge / block.hours * spent)

    def _without_room(self, now: Conditions, peak: str) -> float:
        """A mean so far that was not metered is taken to have left no room under the peak."""
        return self.free_kw if self.is_new_period(now.steps - 1, now.steps) else now.levels[peak]


def _period_of(calendar: Calendar, period: BillingPeriod, steps: Any) -> Any:
    return calendar.local_seconds(np.asarray(steps)).astype("datetime64[s]").astype(_UNITS[period]).astype(np.int64)


@lru_cache(maxsize=64)
def _period_of_step(calendar: Calendar, period: BillingPeriod, step: int) -> tuple[int, ...]:
    """For a decision, where numpy's calls would take longer than the solve."""
    return calendar.day_of(step).timetuple()[: ("year", "month", "day").index(period) + 1]
