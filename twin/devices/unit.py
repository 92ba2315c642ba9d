"""What converters, generators and CHP units share: a minimum load, starts and stops, outages and ramps."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from twin.base.calendar import DAY, HOUR, format_duration
from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, Duration, NonNegative
from twin.devices.minimum_times import REST_LEFT, RUN_LEFT, MinimumTimes, Switching
from twin.devices.ramp import Ramped
from twin.devices.readers import hours_left
from twin.modeling.parts import Control, Orders, State

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression, Variable

LONGEST_MINIMUM_TIME = 7 * DAY


class Unit(Ramped):
    """Gives its minimum load and something on top while it runs. Ramps limit only the part on top: it can start up to
    one ramp above its minimum, and stop from there. That keeps the program convex in `last_kw`."""

    on_off: bool = False
    """Whether it may be stopped, which adds the setpoint `on`. If not, it runs whenever it is in service."""
    start_cost: NonNegative = 0.0
    """With `on_off`, the cost of each start. It adds the state `was_on`."""
    min_on: Duration | None = None
    """With `on_off`, how long it runs at least once started, up to 7 days. Its output may still move, and only a fault
    stops it sooner. It adds the states `was_on` and `run_left_h`."""
    min_off: Duration | None = None
    """With `on_off`, how long it rests at least once stopped, up to 7 days. It adds `was_on` and `rest_left_h`."""
    initial_on: bool | None = None
    """With `on_off`, whether it runs before a simulation starts. Left out, it does if `initial_kw` is above 0."""
    safe_kw: NonNegative = 0.0
    """Its output when there is no valid setpoint. While it runs, it gives at least its minimum."""

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        least, most = self.power_range()
        if least > most:
            raise KeyProblem("min_kw", "it is above 'max_kw'", f"Use at most {most:g}.")
        for key in ("safe_kw", "initial_kw"):
            if not 0 <= getattr(self, key) <= most:
                raise KeyProblem(key, "it is outside what the device can give", f"Use at least 0 and at most {most:g}.")
        for key in ("start_cost", "initial_on", "min_on", "min_off"):
            if not self.on_off and (getattr(self, key) or getattr(self, key) is False):
                raise KeyProblem(key, "this device is never stopped", "Add 'on_off = true', or remove this key.")
        for key in ("min_on", "min_off"):
            if (getattr(self, key) or 0) > LONGEST_MINIMUM_TIME:
                raise KeyProblem(key, "it is too long", f'Use at most "{format_duration(LONGEST_MINIMUM_TIME)}".')
        if self.initial_on is False and self.initial_kw:
            raise KeyProblem("initial_kw", "a stopped device gives nothing", "Remove it, or set 'initial_on = true'.")
        return self

    @property
    def is_on_at_first(self) -> bool:
        return self.initial_kw > 0 if self.initial_on is None else self.initial_on

    @property
    def has_commitments(self) -> bool:
        return bool(self.min_on or self.min_off)

    @property
    def minimum_times(self) -> MinimumTimes:
        return MinimumTimes((self.min_on or 0) / HOUR, (self.min_off or 0) / HOUR)

    def controls(self) -> dict[str, Control]:
        least, most = self.power_range()
        runs = not self.on_off or self.safe_kw > 0
        power = {"power_kw": Control(0, most, max(self.safe_kw, least) if runs else 0.0)}
        return power | ({"on": Control(0, 1, float(runs))} if self.on_off else {})

    def states(self) -> dict[str, State]:
        states = super().states()
        if self.start_cost or self.has_commitments:
            initial = float(self.is_on_at_first)
            states["was_on"] = State(0, 1, initial, (0, 1), 3600, measured=False, terminal_value=0.0, segments=1)
        return states | self.minimum_times.states()

    def estimate(self, field: str, level: float, means: Mapping[str, float], decided: int, step: int) -> float | None:
        """A start is made at once, so a correction does not pay for a part of it again."""
        if field != "was_on":
            return None
        return means.get(field) if step <= decided + 1 else self.controls()["on"].safe

    def levels_after(self, levels: Mapping[str, float], orders: Orders, time: float) -> dict[str, float]:
        """It follows its setpoint until that expires, and then its safe one. A switch that it reports against them
        counts from now, which never cuts a time short."""
        times, is_on = self.minimum_times, orders.setpoints.get("on", 1.0) >= 0.5
        levels, expiry = {"was_on": float(is_on), **levels}, min(time, orders.valid_until)
        reported = orders.readings.get("was_on")
        if reported is not None and (reported >= 0.5) == (levels["was_on"] >= 0.5):
            return times.after(levels, reported >= 0.5, (time - orders.time) / HOUR)
        levels = times.after(levels, is_on, (expiry - orders.time) / HOUR)
        if time > expiry:
            is_on = self.controls()["on"].safe >= 0.5 if reported is None else is_on
            levels = times.after(levels, is_on, (time - expiry) / HOUR)
        return times.after(levels, is_on if reported is None else reported >= 0.5, 0.0)

    def allows(self, name: str, setpoints: Mapping[str, float], now: Conditions) -> bool:
        is_on = setpoints[f"{name}.on"] >= 0.5
        if not self._is_able(now):
            return not is_on
        owed = hours_left(now.levels.get(f"{name}.{REST_LEFT if is_on else RUN_LEFT}", 0.0))
        return not owed or is_on == (now.levels[f"{name}.was_on"] >= 0.5)

    def running(self, block: "Block") -> "Variable":
        """One while it runs, and zero while it is stopped or out of service."""
        able = block.input("able", self._is_able) if self.can_fail else 1.0
        if not self.on_off:
            return block.variable("on", able, able)
        on = block.binary("on")
        if self.can_fail:
            block.require(on <= able)
        block.report("on", on)
        if "was_on" not in self.states():
            block.avoid(on)
            return on
        before, after = block.state("was_on")
        started, stopped = block.variable("started", 0, 1), block.variable("stopped", 0, 1)
        block.require(after == on)
        block.require(after - before == started - stopped)
        block.pay(self.start_cost / block.hours * started)
        block.avoid(stopped)
        if not self.start_cost:
            block.avoid(started)
        if self.has_commitments:
            can_rest = partial(self._can_rest, block.key("last_kw"))
            self.minimum_times.build(block, self.calendar, Switching(on, started, stopped, able), can_rest)
        return on

    def power(self, block: "Block", on: "Expression") -> "Expression":
        """Its `power_kw`, within all its limits."""
        least, most = self.power_range()
        span = block.input("span", self._working_span) if self.can_fail else most - least
        on_top = block.variable("on_top", 0, span)
        lowest = "is stopped, or at its minimum load" if self.on_off else "is at its minimum load"
        block.label(on_top, "is at its highest output", lowest if least else None)
        if self.on_off:
            block.require(on_top <= (most - least) * on)
        if "last_kw" in self.states():
            fall = block.slack("fall", 2.0, most - least)  # for a surplus that the plant would force it down for
            if self.on_off:
                # Training may probe a high output together with a rest that is still owed.
                resting = block.before(REST_LEFT) / self.minimum_times.rest if self.min_off else 0
                block.require(fall <= (most - least) * (on + resting))
            if self.can_fail:
                # A fault does not wait for the ramp, but takes the output no lower than what still works.
                lost = block.variable("lost", 0, most - least - span)
                headroom = block.variable("headroom", 0, span)
                block.require(on_top + headroom == span)
                block.complementarity(headroom, lost)
                block.avoid(lost)
                fall = fall + lost
            self.limit_ramp(block, least + on_top, -fall)
        power = least * on + on_top if least else on_top
        block.report("power_kw", power)
        block.suppress_moves("power_kw")
        return power

    def _can_rest(self, key: str, now: Conditions) -> bool:
        """A unit that reports an output is not at rest, whatever else it reports."""
        return now.levels.get(key, 0.0) <= self.power_range()[0] + 1e-6

    def _is_able(self, now: Conditions) -> Any:
        least, most = self.power_range()
        share = self.availability(now)
        return 1.0 * ((share > 0) & (share * most >= least))

    def _working_span(self, now: Conditions) -> Any:
        least, most = self.power_range()
        return self._is_able(now) * (self.availability(now) * most - least)
