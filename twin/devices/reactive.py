"""Reactive power that a device can be ordered to give or absorb."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from twin.base.schema import LARGEST, NonNegative
from twin.devices.base import Deratable
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression


class Reactive(Deratable):
    """Its reactive limits do not depend on its active power."""

    max_kvar: NonNegative = 0.0
    """The most reactive power that it gives to a power network. A range adds the setpoint `reactive_kvar`."""
    min_kvar: Annotated[float, Field(ge=-LARGEST, le=0)] | None = None
    """The most that it absorbs, as a negative number. Left out, it is `-max_kvar`."""

    def reactive_range(self) -> tuple[float, float]:
        return -self.max_kvar if self.min_kvar is None else self.min_kvar, self.max_kvar

    def reactive_controls(self) -> dict[str, Control]:
        least, most = self.reactive_range()
        return {"reactive_kvar": Control(least, most)} if least < most else {}

    def reactive_power(self, block: "Block", on: "Expression | None" = None) -> "Expression":
        """What it gives: nothing unless the network needs it, or while `on` is zero."""
        least, most = self.reactive_range()
        if least == most:
            return 0.0
        working = self.working_share(block)
        given, absorbed = block.variable("given", 0, working * most), block.variable("absorbed", 0, working * -least)
        for part, limit in ((given, most), (absorbed, -least)):
            block.avoid(part)
            block.label(part, "is at its limit of reactive power", unit="kvar")
            if on is not None:
                block.require(part <= limit * on)
        block.report("reactive_kvar", given - absorbed)
        return given - absorbed
