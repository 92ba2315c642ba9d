"""What converters, generators and CHP units share: a minimum load, starts and stops, outages and ramps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, NonNegative
from twin.devices.ramp import Ramped
from twin.modeling.parts import Control, State

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression, Variable


class Unit(Ramped):
    """Gives its minimum load and something on top while it runs. Ramps limit only the part on top: it can start up to
    one ramp above its minimum, and stop from there. That keeps the program convex in `last_kw`."""

    on_off: bool = False
    """Whether it may be stopped, which adds the setpoint `on`. If not, it runs whenever it is in service."""
    start_cost: NonNegative = 0.0
    """With `on_off`, the cost of each start. It adds the state `was_on`."""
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
        if not self.on_off and (self.start_cost or self.initial_on is not None):
            key = "start_cost" if self.start_cost else "initial_on"
            raise KeyProblem(key, "this device is never stopped", "Add 'on_off = true', or remove this key.")
        if self.initial_on is False and self.initial_kw:
            raise KeyProblem("initial_kw", "a stopped device gives nothing", "Remove it, or set 'initial_on = true'.")
        return self

    @property
    def is_on_at_first(self) -> bool:
        return self.initial_kw > 0 if self.initial_on is None else self.initial_on

    def controls(self) -> dict[str, Control]:
        least, most = self.power_range()
        runs = not self.on_off or self.safe_kw > 0
        power = {"power_kw": Control(0, most, max(self.safe_kw, least) if runs else 0.0)}
        return power | ({"on": Control(0, 1, float(runs))} if self.on_off else {})

    def states(self) -> dict[str, State]:
        states = super().states()
        if self.start_cost:
            initial = float(self.is_on_at_first)
            states["was_on"] = State(0, 1, initial, (0, 1), 3600, measured=False, terminal_value=0.0, segments=1)
        return states

    def estimate(self, field: str, level: float, means: Mapping[str, float], decided: int, step: int) -> float | None:
        """A start is made at once, so a correction does not pay for a part of it again."""
        if field != "was_on":
            return None
        return means.get(field) if step <= decided + 1 else self.controls()["on"].safe

    def running(self, block: "Block") -> "Variable":
        """One while it runs, and zero while it is stopped or out of service."""
        able = block.input("able", self._is_able) if self.can_fail else 1.0
        if not self.on_off:
            return block.variable("on", able, able)
        on = block.binary("on")
        if self.can_fail:
            block.require(on <= able)
        block.report("on", on)
        if not self.start_cost:
            block.avoid(on)
            return on
        before, after = block.state("was_on")
        started, stopped = block.variable("started", 0, 1), block.variable("stopped", 0, 1)
        block.require(after == on)
        block.require(after - before == started - stopped)
        block.pay(self.start_cost / block.hours * started)
        block.avoid(stopped)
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
                block.require(fall <= (most - least) * on)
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

    def _is_able(self, now: Conditions) -> Any:
        least, most = self.power_range()
        share = self.availability(now)
        return 1.0 * ((share > 0) & (share * most >= least))

    def _working_span(self, now: Conditions) -> Any:
        least, most = self.power_range()
        return self._is_able(now) * (self.availability(now) * most - least)
