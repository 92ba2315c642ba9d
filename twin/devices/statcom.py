from typing import TYPE_CHECKING

from twin.base.schema import Name, Positive
from twin.devices.reactive import Reactive
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block


class Statcom(Reactive):
    """Gives or absorbs reactive power, without losses, to hold a power network's voltages. Its setpoint is
    `reactive_kvar`."""

    carrier: Name = "electricity"
    """The carrier of the power network."""
    max_kvar: Positive
    """The most reactive power that it gives."""

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def carriers(self) -> list[str]:
        return [self.carrier]

    def controls(self) -> dict[str, Control]:
        return self.reactive_controls()

    def build(self, block: "Block") -> None:
        block.feed(self.carrier, 0.0, self.reactive_power(block))
