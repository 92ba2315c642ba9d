from typing import TYPE_CHECKING, Any

from twin.base.arrays import at_least, at_most
from twin.base.schema import LARGEST, Conditions, Name, Number, Positive, Power
from twin.devices.reactive import Reactive
from twin.modeling.capabilities import CurtailableSource
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block


class Renewable(Reactive):
    """A source that can only be turned down. Its setpoint is an upper limit."""

    carrier: Name
    """What it gives."""
    power: Power
    """What is available. Below zero counts as zero."""
    cost: Number = 0.0
    """The cost of each kWh that is taken: upkeep, or a payment to its owner."""
    curtail_cost: Number = 0.0
    """The cost of an available kWh that is not taken."""
    rated_kw: Positive | None = None
    """The most that it can give, which is its setpoint when it should run free. Left out, that setpoint is the sum of
    the site's ratings, or twice what is expected if that is more."""

    def supplies(self) -> list[str]:
        return [self.carrier]

    def as_source(self) -> CurtailableSource:
        return CurtailableSource(
            carrier=self.carrier,
            power=self.power,
            rated_kw=self.rated_kw,
            cost=self.cost,
            curtail_cost=self.curtail_cost,
        )

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: 1.0}}

    def controls(self) -> dict[str, Control]:
        most = self.rated_kw or LARGEST
        return {"power_kw": Control(0, most, safe=most, ceiling=self._available)} | self.reactive_controls()

    def rating_kw(self) -> float:
        return self.rated_kw or 0.0

    def dearest_kwh(self) -> float:
        return max(abs(self.cost), abs(self.curtail_cost))

    def build(self, block: "Block") -> None:
        available = block.input("available", self._available)
        curtailed = block.variable("curtailed", 0, available)
        block.feed(self.carrier, available - curtailed, self.reactive_power(block))
        block.pay(self.curtail_cost * curtailed + self.cost * (available - curtailed))
        block.avoid(curtailed)
        block.report("curtailed_kw", curtailed)
        block.report("power_kw", available - curtailed)

    def _available(self, conditions: Conditions) -> Any:
        available = at_least(self.power(conditions), 0.0)
        if self.rated_kw is not None:
            available = at_most(available, self.rated_kw)
        return available * self.availability(conditions) if self.available or self.outages else available
