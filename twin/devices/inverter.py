from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from twin.base.errors import KeyProblem
from twin.base.schema import Efficiency, Name, NonNegative, Number
from twin.devices.base import MoveSuppressed
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block


class Inverter(MoveSuppressed):
    """Joins two carriers in either direction, but one at a time, as a hybrid inverter joins `dc` and `electricity`.
    `power_kw` is positive from `input` to `output`. Results gain `input_kw`, the same flow on the other side."""

    input: Name
    """The carrier that it takes while `power_kw` is positive, such as `dc`."""
    output: Name
    """The carrier that it then gives. `power_kw`, `max_kw` and `cost` are all on this side, in both directions."""
    efficiency: Efficiency
    """The share of what it takes that it gives, either way."""
    max_kw: NonNegative
    """The most that it gives to `output`, or takes from it."""
    cost: NonNegative = 0.0
    """Upkeep per kWh, either way."""
    balances: bool = False
    """Whether its own control loop makes up a mismatch on either carrier, after any grid."""
    safe_kw: Number = 0.0
    """Its power when there is no valid setpoint."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.input == self.output:
            raise KeyProblem("output", "input and output are the same carrier", "Give each side its own name.")
        if abs(self.safe_kw) > self.max_kw:
            raise KeyProblem("safe_kw", "it is beyond 'max_kw'", f"Use {-self.max_kw:g} to {self.max_kw:g}.")
        return self

    def follows_mismatch(self) -> bool:
        return self.balances

    def supplies(self) -> list[str]:
        return [self.output, self.input]

    def needs(self) -> dict[str, str]:
        return {"input": self.input, "output": self.output}

    def can_work_on(self, supplied: set[str]) -> bool:
        return self.input in supplied or self.output in supplied

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.output: 1.0}, "input_kw": {self.input: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(-self.max_kw, self.max_kw, self.safe_kw)}

    def rating_kw(self) -> float:
        return self.max_kw

    def dearest_kwh(self) -> float:
        return self.cost

    def build(self, block: "Block") -> None:
        limit = self.working_share(block) * self.max_kw
        forward, reverse = block.variable("forward", 0, limit), block.variable("reverse", 0, limit)
        block.label(forward, f"feeds {self.output} at full power")
        block.label(reverse, f"feeds {self.input} at full power")
        block.complementarity(forward, reverse)
        block.require(forward + reverse <= limit)  # halves what later intervals can burn by running both ways
        block.feed(self.output, forward - reverse)
        block.feed(self.input, self.efficiency * reverse - forward / self.efficiency)
        block.pay(self.cost * (forward + reverse))
        block.report("power_kw", forward - reverse)
        block.suppress_moves("power_kw")
