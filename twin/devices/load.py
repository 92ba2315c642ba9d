from math import acos, tan
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from twin.base.arrays import at_least
from twin.base.schema import LARGEST, Name, NonNegative, Power
from twin.devices.base import Device
from twin.modeling.capabilities import Demand
from twin.modeling.parts import LOAD_PENALTY, Control

if TYPE_CHECKING:
    from twin.modeling.block import Block


class Load(Device):
    """Demand. It is shed only where serving it is impossible or dearer than a stated `shed_cost`. Its
    setpoint is `shed_kw`."""

    carrier: Name
    """What it takes."""
    power: Power
    """The demand."""
    shed_cost: NonNegative | None = None
    """The cost of a kWh that is not served. Left out, it is 40 times the [highest price](devices.md#penalties)."""
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """Lagging, from 0.1 to 1. Below 1 it also draws reactive power from a power network, in step with its power."""

    default_penalties: ClassVar = {"shed_cost": LOAD_PENALTY}

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def as_demand(self) -> Demand:
        return Demand(carrier=self.carrier, power=self.power)

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {"shed_kw": Control(0, LARGEST)}

    def build(self, block: "Block") -> None:
        shed = block.variable("shed", 0, block.input("sheddable", lambda now: at_least(self.power(now), 0.0)))
        served = block.input("demand", self.power) - shed
        block.feed(self.carrier, -served, -tan(acos(self.power_factor)) * served if self.power_factor < 1 else 0.0)
        block.pay(self.penalty("shed_cost", block.price_scale) * shed)
        block.avoid(shed)
        block.report("shed_kw", shed)
