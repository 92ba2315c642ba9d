from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from twin.devices.base import Steadied
from twin.errors import KeyProblem
from twin.parts import Control
from twin.schema import Name, NonNegative, Number

if TYPE_CHECKING:
    from twin.program.block import Block


class Converter(Steadied):
    """Turns one carrier into others in fixed ratios: a boiler, heat pump, chiller, transformer or simple CHP."""

    input: Name
    """The carrier that it takes."""
    output: Name
    """The carrier that it gives. `power_kw`, `max_kw` and `cost` all refer to this."""
    efficiency: Annotated[float, Field(ge=0.001, le=50)]
    """Output per kWh of input. For a heat pump or chiller, its coefficient of performance."""
    byproducts: dict[Name, Annotated[float, Field(ge=0, le=50)]] = Field(default_factory=dict)
    """Further carriers that it gives, per kWh of input."""
    max_kw: NonNegative
    """The largest output."""
    cost: Number = 0.0
    """Upkeep per kWh of output."""
    balances: bool = False
    """Whether its own control loop makes up a mismatch on its output carrier, after any grid."""
    safe_kw: NonNegative = 0.0
    """Its output when there is no valid setpoint."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.input == self.output:
            raise KeyProblem("output", "input and output are the same carrier", "Give each side its own name.")
        if {self.input, self.output} & set(self.byproducts):
            raise KeyProblem("byproducts", "a byproduct is also the input or output", "Fold it into 'efficiency'.")
        if self.safe_kw > self.max_kw:
            raise KeyProblem("safe_kw", "it is above 'max_kw'", f"Use at most {self.max_kw:g}.")
        return self

    def supplies(self) -> list[str]:
        return [self.output, *self.byproducts]

    def needs(self) -> dict[str, str]:
        return {"input": self.input}

    def flows(self) -> dict[str, dict[str, float]]:
        byproducts = {carrier: share / self.efficiency for carrier, share in self.byproducts.items()}
        return {"power_kw": {self.input: -1 / self.efficiency, self.output: 1.0, **byproducts}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(0, self.max_kw, self.safe_kw)}

    def rating_kw(self) -> float:
        return self.max_kw

    def build(self, block: "Block") -> None:
        output = block.variable("output", 0, self.max_kw)
        taken = output / self.efficiency
        block.feed(self.output, output)
        block.feed(self.input, -taken)
        for carrier, share in self.byproducts.items():
            block.feed(carrier, share * taken)
        block.pay(self.cost * output)
        block.report("power_kw", output)
        block.steady("power_kw")
