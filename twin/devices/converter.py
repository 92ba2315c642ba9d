from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from twin.base.arrays import at_least, at_most
from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, Name, NonNegative, Number, Ratio
from twin.devices.unit import Unit

if TYPE_CHECKING:
    from twin.modeling.block import Block

WORST_EFFICIENCY, BEST_EFFICIENCY = 0.001, 50.0


class Converter(Unit):
    """Turns one carrier into others: a boiler, heat pump, chiller, transformer or simple CHP."""

    input: Name
    """The carrier that it takes."""
    output: Name
    """The carrier that it gives. `power_kw`, `max_kw` and `cost` all refer to this."""
    efficiency: Ratio
    """Output per kWh of input, from 0.001 to 50. For a heat pump or chiller, its coefficient of performance. One that
    follows a series is held within that range."""
    byproducts: dict[Name, Annotated[float, Field(ge=0, le=50)]] = Field(default_factory=dict)
    """Further carriers that it gives, per kWh of input."""
    min_kw: NonNegative = 0.0
    """The least output while it runs. Without `on_off` it must run."""
    max_kw: NonNegative
    """The largest output."""
    cost: Number = 0.0
    """Upkeep per kWh of output."""
    balances: bool = False
    """Whether its own control loop makes up a mismatch on its output carrier, after any grid."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.input == self.output:
            raise KeyProblem("output", "input and output are the same carrier", "Give each side its own name.")
        if {self.input, self.output} & set(self.byproducts):
            raise KeyProblem("byproducts", "a byproduct is also the input or output", "Fold it into 'efficiency'.")
        if self.efficiency.series is None and not WORST_EFFICIENCY <= self.efficiency.add <= BEST_EFFICIENCY:
            hint = f"Write at least {WORST_EFFICIENCY:g} and at most {BEST_EFFICIENCY:g}."
            raise KeyProblem("efficiency", f"{self.efficiency.add:g} does not fit here", hint)
        return self

    def follows_mismatch(self) -> bool:
        return self.balances

    def supplies(self) -> list[str]:
        return [self.output, *self.byproducts]

    def needs(self) -> dict[str, str]:
        return {"input": self.input}

    def flows(self) -> dict[str, dict[str, float]]:
        if self.efficiency.series is not None:
            return {"power_kw": {self.output: 1.0}, "input_kw": {self.input: -1.0, **self.byproducts}}
        byproducts = {carrier: share / self.efficiency.add for carrier, share in self.byproducts.items()}
        return {"power_kw": {self.input: -1 / self.efficiency.add, self.output: 1.0, **byproducts}}

    def power_range(self) -> tuple[float, float]:
        return self.min_kw, self.max_kw

    def dearest_kwh(self) -> float:
        return abs(self.cost)

    def efficiency_at(self, now: Conditions) -> Any:
        return at_most(at_least(self.efficiency(now), WORST_EFFICIENCY), BEST_EFFICIENCY)

    def build(self, block: "Block") -> None:
        output = self.power(block, self.running(block) if self.on_off or self.min_kw else 1.0)
        if self.efficiency.series is None:
            taken = output / self.efficiency.add
        else:  # a column of its own, so that only one row changes with the series
            taken = block.variable("taken", 0, self.max_kw / WORST_EFFICIENCY)
            block.require(taken == block.input("input_per_output", lambda now: 1 / self.efficiency_at(now)) * output)
        block.feed(self.output, output)
        block.feed(self.input, -taken)
        for carrier, share in self.byproducts.items():
            block.feed(carrier, share * taken)
        block.pay(self.cost * output)
