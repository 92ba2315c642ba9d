from typing import TYPE_CHECKING

from twin.base.schema import Name, NonNegative
from twin.devices.base import Device
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block


class Dump(Device):
    """Throws a surplus away for free, as a dry cooler or a flare does."""

    carrier: Name
    """What it takes."""
    max_kw: NonNegative
    """The most that it takes."""

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def absorbs_surplus(self) -> bool:
        return True

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(0, self.max_kw)}

    def rating_kw(self) -> float:
        return self.max_kw

    def build(self, block: "Block") -> None:
        dumped = block.variable("dumped", 0, self.max_kw)
        block.feed(self.carrier, -dumped)
        block.label(dumped, "takes all that it can")
        block.avoid(dumped)
        block.report("power_kw", dumped)
