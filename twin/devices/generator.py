from typing import TYPE_CHECKING

from twin.base.schema import Name, NonNegative
from twin.devices.costs import Fuelled, PowerCost

if TYPE_CHECKING:
    from twin.modeling.block import Block


class Generator(Fuelled):
    """A source on any carrier with a quadratic cost: an engine, a turbine, or a boiler whose fuel is not modelled."""

    carrier: Name
    """What it gives."""
    min_kw: NonNegative = 0.0
    """The least output while it runs. Without `on_off` it must run."""
    max_kw: NonNegative
    """The largest output."""
    cost: PowerCost = PowerCost()
    """`{ constant, power, power2 }`: an hour at `P` kW costs `constant + power·P + power2·P²`. A term left out is 0,
    and `power2` may not be negative."""
    balances: bool = False
    """Whether its own control loop makes up a mismatch on its carrier, after any grid."""

    def follows_mismatch(self) -> bool:
        return self.balances

    def supplies(self) -> list[str]:
        return [self.carrier]

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: 1.0}}

    def power_range(self) -> tuple[float, float]:
        return self.min_kw, self.max_kw

    def dearest_kwh(self) -> float:
        return self._dearest(self.cost)

    def build(self, block: "Block") -> None:
        on = self.running(block)
        power = self.power(block, on)
        block.feed(self.carrier, power, self.reactive_power(block, on))
        self.pay_for_fuel(block, self.cost, on, [power], [[self.min_kw], [self.max_kw]])
