"""Minimum run and rest times of a unit that can be stopped.

The hours that are still owed are states, which is enough where `on` is whole. A unit that is partly on pays them off
too slowly to be held to them, so the recent starts and stops are also carried from one interval to the next. That gives
the turn-on and turn-off inequalities of unit commitment, which a linear program cannot get round.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING, Any

from twin.base.calendar import HOUR, Calendar
from twin.base.schema import Conditions
from twin.devices.readers import hours_left, intervals_since_levels
from twin.modeling.parts import State

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression

RUN_LEFT, REST_LEFT = "run_left_h", "rest_left_h"
MOST_CARRIED = 96
"""Of a time with more intervals, only so many are carried. The states still hold the unit to the whole of it."""
_CERTAIN = 1000
"""Availability that is known only afterwards is a probability. Any that is this near to 1 is no trip."""


@dataclass(frozen=True)
class Switching:
    """A unit's variables in one interval."""

    on: "Expression"
    started: "Expression"
    stopped: "Expression"
    able: "Expression"


@dataclass(frozen=True)
class MinimumTimes:
    """Both are in hours, and 0 where there is none."""

    run: float
    rest: float

    def states(self) -> dict[str, State]:
        return {
            field: State(0, hours, 0.0, (0, hours), hours * HOUR, measured=False, terminal_value=0.0, segments=1)
            for field, hours in ((RUN_LEFT, self.run), (REST_LEFT, self.rest))
            if hours
        }

    def after(self, levels: Mapping[str, float], is_on: bool, hours: float) -> dict[str, float]:
        """The states once it has been on, or off, for so many hours."""
        run, rest = min(levels.get(RUN_LEFT, 0.0), self.run), min(levels.get(REST_LEFT, 0.0), self.rest)
        if is_on != (levels["was_on"] >= 0.5):
            run, rest = self.run, self.rest
        return {
            "was_on": float(is_on),
            RUN_LEFT: is_on * hours_left(run - hours),
            REST_LEFT: (not is_on) * hours_left(rest - hours),
        }

    def build(
        self, block: "Block", calendar: Calendar, unit: Switching, can_rest: Callable[[Conditions], bool]
    ) -> None:
        """A measured time counts only if the other states agree with it."""
        was_on, off, running = block.key("was_on"), 1 - unit.on, 0.0
        if self.run:
            tripped = 0.0
            if not isinstance(unit.able, float):
                tripped = block.variable("tripped", 0, 1)
                block.require(tripped <= _CERTAIN * (1 - unit.able))
            timer = _Timer(block, calendar, RUN_LEFT, self.run)
            owed, binds = timer.read(lambda now: now.levels[was_on] >= 0.5)
            timer.keep(owed, binds, unit.on, unit.started, unit.stopped, tripped)
            block.remark("holds_run", binds - _CERTAIN * (1 - unit.able), "has not yet run for its minimum time")
            running = owed / self.run
        if not self.rest:
            return
        timer = _Timer(block, calendar, REST_LEFT, self.rest)
        owed, binds = timer.read(lambda now: now.levels[was_on] < 0.5 and can_rest(now))
        # Training probes each state alone, so it meets units that owe both times. The run then comes first.
        timer.keep(owed - self.rest * running, binds, off, unit.stopped, unit.started, 0.0)
        block.remark("holds_rest", binds, "has not yet rested for its minimum time")


class _Timer:
    """Holds a unit in one mode, on or off, for `hours` after it enters that mode."""

    def __init__(self, block: "Block", calendar: Calendar, field: str, hours: float) -> None:
        self._block, self._calendar, self._field, self._hours = block, calendar, field, hours
        self._before, self._after = block.state(field)

    def read(self, counts: Callable[[Conditions], bool]) -> tuple["Expression", "Expression"]:
        """The hours owed at the interval's start, and whether the time that was measured reaches into this interval."""
        block, key, longest, interval = self._block, self._block.key(self._field), self._hours, self._calendar.hours

        def measured(now: Conditions) -> float:
            return hours_left(min(now.levels[key], longest)) if counts(now) else 0.0

        def void(now: Conditions) -> Any:
            return (now.levels[key] - measured(now)) * (intervals_since_levels(now) == 0)

        def binds(now: Conditions) -> Any:
            return 1.0 * (hours_left(measured(now) - interval * abs(intervals_since_levels(now))) > 0)

        return self._before - block.input(f"{self._field}_void", void), block.input(f"{self._field}_binds", binds)

    def keep(
        self,
        owed: "Expression",
        binds: "Expression",
        stays: "Expression",
        enters: "Expression",
        leaves: "Expression",
        excused: "Expression",
    ) -> None:
        block, field, hours, after = self._block, self._field, self._hours, self._after
        after.bounds = (0, hours)
        due = block.variable(f"{field}_due", 0, hours)
        block.require(due >= owed - hours * excused)
        block.require(due <= hours * stays)
        block.require(after >= due - block.hours * stays)
        block.require(after >= hours * enters - block.hours * stays)
        block.require(after <= hours * stays)
        block.avoid(after)
        block.require(leaves <= 1 - binds + excused)  # exact even for a last second, which the rows above could lose

        intervals = ceil(hours / max(block.hours, self._calendar.hours) - 1e-9)
        recent = [enters]
        for ago in range(1, min(intervals, MOST_CARRIED)):
            earlier, carried = block.link(f"{field}_{ago}")
            block.require(carried >= recent[-1] - excused)
            recent.append(earlier)
        block.require(sum(recent) <= stays + excused)
