from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from twin.base.arrays import Floats
from twin.base.calendar import DAY, HOUR, Calendar, format_duration
from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, Duration, Name, NonNegative, Positive
from twin.devices.base import Device
from twin.devices.daily_window import DailyWindow
from twin.devices.minimum_times import RUN_LEFT
from twin.devices.readers import hours_left, intervals_since_levels, read_once
from twin.modeling.parts import Control, Orders, State
from twin.series.periods import Hours

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression

LONGEST_RUN = 22 * HOUR
"""Leaves room before the next day's window, even when the clocks go forward."""
MOST_INTERVALS = 288


@dataclass(frozen=True, slots=True)
class Outlook:
    """What the clock and the measured states say about one interval or many."""

    may_start: Any
    is_due: Any
    """It is the window's last chance to start."""
    closes: Any
    """The window ends with this interval."""
    left: Any
    """The hours left, at the interval's start, of a run that is already under way."""


class Appliance(Device):
    """Makes one unbroken run in each daily window, as a dishwasher or a batch process does. Its setpoint `on` starts
    the run, and stays 1 until that ends. Its states are `has_started`, for the present window, and `run_left_h`."""

    carrier: Name = "electricity"
    """What it takes."""
    power_kw: Positive | None = None
    """What it takes throughout a run. Give this with `duration`, or else `profile_kw`."""
    profile_kw: Annotated[list[NonNegative], Field(min_length=1, max_length=1440)] | None = None
    """What it takes in each of up to 1,440 equal parts of a run."""
    duration: Duration | None = None
    """The length of a run: at most 22 hours, and 288 intervals. Left out, each part of `profile_kw` is one interval."""
    window: Hours = Hours()
    """When it may start and by when it must have finished, as `{ start = "22:00", end = "06:00", days = "mon-fri" }`.
    Left out, it is each whole day."""

    _daily: DailyWindow = PrivateAttr()

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.power_kw is None and self.profile_kw is None:
            raise KeyProblem("power_kw", "this key is missing", "Give it with 'duration', or give 'profile_kw'.")
        if self.power_kw is not None and self.profile_kw is not None:
            raise KeyProblem("profile_kw", "'power_kw' also says what it takes", "Remove one of them.")
        if self.profile_kw is None and self.duration is None:
            raise KeyProblem("duration", "this key is missing", 'Give the length of a run, such as "2h".')
        if not any(self.parts_kw):
            raise KeyProblem("profile_kw", "it never takes any power", "Give at least one value above 0.")
        return self

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        window, interval = self.window, calendar.seconds
        run, length = self.duration or len(self.parts_kw) * interval, (window.end - window.start) % DAY or DAY
        if run > (longest := min(LONGEST_RUN, MOST_INTERVALS * interval)):
            problem = f"a run of {format_duration(run)} is too long for intervals of {format_duration(interval)}"
            raise KeyProblem("duration", problem, f"Use at most {format_duration(longest)}.")
        if (wait := -window.start % interval) + run > length:
            problem = f"a run of {format_duration(run)} does not fit{' from the start of an interval' * bool(wait)}"
            raise KeyProblem("window", problem, f"Make it at least {format_duration(wait + run)} long.")
        days, months = frozenset(window.days or range(7)), frozenset(window.months or range(12))
        self._daily = DailyWindow(calendar, window.start, length, days, months, run)

    @property
    def parts_kw(self) -> list[float]:
        return self.profile_kw or [self.power_kw or 0.0]

    @property
    def daily(self) -> DailyWindow:
        return self._daily

    @property
    def run_hours(self) -> float:
        return self._daily.run / HOUR

    @property
    def has_commitments(self) -> bool:
        return True

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {"on": Control(0, 1)}

    def states(self) -> dict[str, State]:
        hours = self.run_hours
        carried = hours_left(hours - self.calendar.hours) or hours
        shared: dict[str, Any] = {"measured": False, "terminal_value": 0.0, "segments": 1}
        return {
            "has_started": State(0, 1, 0.0, (0, 1), HOUR, is_due_today=self._may_start, **shared),
            RUN_LEFT: State(0, carried, 0.0, (0, hours), hours * HOUR, **shared),
        }

    def rating_kw(self) -> float:
        return max(self.parts_kw)

    def needs_every_step(self) -> bool:
        return True

    def levels_after(self, levels: Mapping[str, float], orders: Orders, time: float) -> dict[str, float]:
        decided, now = self.calendar.step_at(orders.time), self.calendar.step_at(time)
        started, left = levels.get("has_started", 0.0) >= 0.5, min(levels.get(RUN_LEFT, 0.0), self.run_hours)
        if orders.setpoints.get("on", 0.0) >= 0.5 and not started and not left and self._may_start(decided):
            started, left = True, self.run_hours
        started = started and self._daily.starts(decided) == self._daily.starts(now)
        return {"has_started": float(started), RUN_LEFT: hours_left(left - (time - orders.time) / HOUR)}

    def allows(self, name: str, setpoints: Mapping[str, float], now: Conditions) -> bool:
        here, is_on = self._outlook(f"{name}.{RUN_LEFT}", now), setpoints[f"{name}.on"] >= 0.5
        if here.left:
            return is_on
        if now.levels[f"{name}.has_started"] >= 0.5:
            return not is_on
        return bool(here.may_start if is_on else not here.is_due)

    def build(self, block: "Block") -> None:
        key, interval, hours = block.key(RUN_LEFT), self.calendar.hours, self.run_hours
        outlook = read_once(lambda now: self._outlook(key, now))
        start = self._start(block, outlook)

        # A run that is under way is known, and enters as inputs. One that the program starts is handed on by links.
        ages = [start]
        for age in range(1, self._daily.run_intervals):
            earlier, carried = block.link(f"age_{age}")
            block.require(carried == ages[-1])
            ages.append(earlier)
        known_kw = block.input("known_kw", lambda now: self._mean_kw(hours - outlook(now).left, block.hours))
        is_known = block.input("is_known", lambda now: 1.0 * (outlook(now).left > 0))
        powers = self._mean_kw(interval * np.arange(len(ages)), block.hours).tolist()
        power = known_kw + sum(kw * share for kw, share in zip(powers, ages, strict=True))
        block.require(sum(ages) <= 1)
        block.feed(self.carrier, -power)
        block.report("on", is_known + sum(ages))
        block.report("power_kw", power)
        block.remark("under_way", is_known, "is in a run, which cannot be interrupted")

        def known_left(now: Conditions) -> Any:
            return np.where(intervals_since_levels(now) == 0, now.levels[key], outlook(now).left)

        # The state ties the first interval's links to zero. In training it stands for them, and `rest` takes whatever
        # they cannot, at about the highest price.
        before, after = block.state(RUN_LEFT)
        lefts = [hours - age * interval for age in range(len(ages))]
        rest = block.variable("rest", 0)
        block.penalize(block.price_scale * float(np.mean(self.parts_kw)) / (4 * block.hours) * rest)
        owed = sum(left * share for left, share in zip(lefts[1:], ages[1:], strict=True))
        block.require(before == block.input("known_left", known_left) + owed + rest)
        known_after = block.input("known_after", lambda now: hours_left(outlook(now).left - block.hours))
        owed = sum(hours_left(left - block.hours) * share for left, share in zip(lefts, ages, strict=True))
        block.require(after == known_after + owed)

    def _start(self, block: "Block", outlook: Callable[[Conditions], Outlook]) -> "Expression":
        """One in the interval in which it starts, which is once in each window."""
        key = block.key("has_started")

        def rounding(now: Conditions) -> Any:
            return ((now.levels[key] >= 0.5) - now.levels[key]) * (intervals_since_levels(now) == 0)

        start, (before, after) = block.binary("start"), block.state("has_started")
        is_due = block.input("is_due", lambda now: 1.0 * outlook(now).is_due)
        closes = block.input("closes", lambda now: 1.0 * outlook(now).closes)
        earlier = before + block.input("rounding", rounding)
        block.require(start <= block.input("may_start", lambda now: 1.0 * outlook(now).may_start))
        block.require(earlier + start >= is_due)
        block.require(earlier + start <= 1)
        block.milestone(after)
        after.bounds = (0, 1 - closes)
        block.require(after == earlier + start - block.variable("reset", 0, closes))
        block.remark("last_chance", is_due - earlier, "must start now to finish in its window")
        # Too slight a weight to undo that of `is_due_today`: a plan starts early at equal cost, and one interval waits.
        eagerness = block.variable("eagerness", 0, 1)
        block.require(eagerness == 0.1 * start)
        block.avoid(eagerness)
        return start

    def _outlook(self, key: str, now: Conditions) -> Outlook:
        first, last = self._daily.starts(now.steps)
        since = intervals_since_levels(now)
        left = hours_left(min(now.levels[key], self.run_hours) - self.calendar.hours * abs(since))
        is_due = (now.steps == last) & (left == 0)
        # Inside an interval it starts only if there is no later chance.
        is_open = (first <= now.steps) & (now.steps < last) & (left == 0) & ((since > 0) | (not now.elapsed))
        return Outlook(is_open | is_due, is_due, now.steps == last + self._daily.run_intervals - 1, left)

    def _may_start(self, step: int) -> bool:
        first, last = self._daily.starts(step)
        return bool(first <= step <= last)

    def _mean_kw(self, into_run: Any, hours: float) -> Any:
        return (np.interp(into_run + hours, *self._energy) - np.interp(into_run, *self._energy)) / hours

    @cached_property
    def _energy(self) -> tuple[Floats, Floats]:
        """Hours into a run, and the kWh taken by then."""
        times = np.linspace(0, self.run_hours, len(self.parts_kw) + 1)
        return times, np.append(0.0, np.cumsum(self.parts_kw)) * times[1]
