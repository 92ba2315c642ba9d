from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from twin.base.errors import KeyProblem, quoted
from twin.base.schema import Name, NonNegative
from twin.devices.costs import Fuelled, PowerAndHeatCost
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block


def _pair(corner: Any) -> Any:
    if not isinstance(corner, list) or len(corner) != 2:
        raise KeyProblem((), f"{quoted(corner)} is not a corner", "Write each as [power_kw, heat_kw].")
    return corner


class Chp(Fuelled):
    """Gives power and heat anywhere in the convex hull of its corners, at a quadratic cost. Its setpoints are
    `power_kw` and `heat_kw`. Ramps and derating apply to the power."""

    # The region is eq. 1 of Pan et al. (2020).
    corners: Annotated[list[Annotated[list[NonNegative], BeforeValidator(_pair)]], Field(min_length=1, max_length=100)]
    """Up to 100 points `[power_kw, heat_kw]`, in any order. Two make a line, as for a back-pressure turbine. Without
    `on_off` it must run."""
    cost: PowerAndHeatCost = PowerAndHeatCost()
    """`{ constant, power, heat, power2, heat2, cross }`: an hour at `P` and `H` kW costs `constant + power·P + heat·H +
    power2·P² + heat2·H² + cross·P·H`. A term left out is 0, and the whole must be convex."""
    power_carrier: Name = "electricity"
    """The carrier of its power."""
    heat_carrier: Name = "heat"
    """The carrier of its heat."""

    @model_validator(mode="after")
    def _two_carriers(self) -> Self:
        if self.power_carrier == self.heat_carrier:
            raise KeyProblem("heat_carrier", "power and heat are the same carrier", "Give each its own name.")
        return self

    def supplies(self) -> list[str]:
        return [self.power_carrier, self.heat_carrier]

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.power_carrier: 1.0}, "heat_kw": {self.heat_carrier: 1.0}}

    def power_range(self) -> tuple[float, float]:
        return self._ends[0][0], self._ends[1][0]

    def rating_kw(self) -> float:
        return max(map(max, self.corners))

    def controls(self) -> dict[str, Control]:
        controls = super().controls()
        (least, first_heat), (most, last_heat) = self._ends
        # The line between two corners lies in the region, so the safe point does.
        share = (controls["power_kw"].safe - least) / (most - least or 1.0)
        safe = 0.0 if self.on_off and not self.safe_kw else first_heat + share * (last_heat - first_heat)
        return controls | {"heat_kw": Control(0, max(heat for _, heat in self.corners), safe)}

    def dearest_kwh(self) -> float:
        return self._dearest(self.cost)

    def build(self, block: "Block") -> None:
        on = self.running(block)
        power = self.power(block, on)
        shares = [(block.variable(f"corner_{place}", 0, 1), corner) for place, corner in enumerate(self.corners)]
        heat = block.variable("heat", 0, self.controls()["heat_kw"].upper)
        block.label(heat, "gives its most heat")
        block.require(sum(share for share, _ in shares) == on)
        for axis, output in enumerate((power, heat)):
            block.require(sum(share * corner[axis] for share, corner in shares) == output)
        block.feed(self.power_carrier, power, self.reactive_power(block, on))
        block.feed(self.heat_carrier, heat)
        block.report("heat_kw", heat)
        block.suppress_moves("heat_kw")
        self.pay_for_fuel(block, self.cost, on, [power, heat], self.corners)

    @cached_property
    def _ends(self) -> tuple[list[float], list[float]]:
        """The corners with the least and the most power, and of those the ones with the least heat."""
        return min(self.corners), max(self.corners, key=lambda corner: (corner[0], -corner[1]))
