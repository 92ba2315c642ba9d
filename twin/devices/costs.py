"""Quadratic running costs (Pan's eq. 2), and the convex linear pieces that stand for them in the program."""

from collections.abc import Sequence
from math import sqrt
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from twin.base.errors import KeyProblem
from twin.base.schema import Number, Table
from twin.devices.reactive import Reactive
from twin.devices.unit import Unit
from twin.modeling.parts import Control

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression, Variable

_ROUNDING = 1e-9


class PowerCost(Table):
    """`constant + power·P + power2·P²` an hour."""

    constant: Number = 0.0
    power: Number = 0.0
    power2: Number = 0.0

    @model_validator(mode="after")
    def _convex(self) -> Self:
        for key, value in self:
            if key.endswith("2") and value < 0:
                raise KeyProblem(key, "the cost is not convex", "Use 0 or more.")
        return self

    def linear(self) -> list[float]:
        return [self.power]

    def quadratic(self) -> list[list[float]]:
        return [[self.power2]]


class PowerAndHeatCost(PowerCost):
    """The same, and `heat·H + heat2·H² + cross·P·H` on top."""

    heat: Number = 0.0
    heat2: Number = 0.0
    cross: Number = 0.0

    @model_validator(mode="after")
    def _no_saddle(self) -> Self:
        most = 2 * sqrt(self.power2 * self.heat2)
        if abs(self.cross) > most * (1 + _ROUNDING):
            raise KeyProblem("cross", "the cost is not convex", f"Keep it within ±2·√(power2·heat2), here ±{most:g}.")
        return self

    def linear(self) -> list[float]:
        return [self.power, self.heat]

    def quadratic(self) -> list[list[float]]:
        return [[self.power2, self.cross / 2], [self.cross / 2, self.heat2]]


class Fuelled(Unit, Reactive):
    """A unit whose fuel is no carrier of the site, but a part of its cost."""

    cost_pieces: Annotated[int, Field(ge=1, le=500)] = 32
    """How many linear pieces stand for each square in the cost. Twice as many leave a quarter of the error."""

    def controls(self) -> dict[str, Control]:
        return super().controls() | self.reactive_controls()

    def _dearest(self, cost: PowerCost) -> float:
        marginal = float(np.abs(cost.linear()).sum() + 2 * np.abs(cost.quadratic()).sum() * self.rating_kw())
        running = abs(cost.constant) / self.rating_kw() if self.on_off and self.rating_kw() else 0.0
        return marginal + running

    def pay_for_fuel(
        self,
        block: "Block",
        cost: PowerCost,
        on: "Variable",
        outputs: Sequence["Expression"],
        corners: Sequence[Sequence[float]],
    ) -> None:
        """Along its eigenvectors the quadratic form is a sum of plain squares, each of which is cut into chords."""
        block.pay(cost.constant * on + _dot(cost.linear(), outputs))
        if block.smooth:
            return
        weights, directions = np.linalg.eigh(cost.quadratic())
        for axis in np.flatnonzero(weights > _ROUNDING * weights.max()):
            reach = np.array(corners) @ directions[:, axis]
            knots = np.linspace(reach.min(), reach.max(), self.cost_pieces + 1)
            first, width = float(knots[0]), float(knots[1] - knots[0])
            pieces = [block.variable(f"piece_{axis}_{place}", 0, width) for place in range(self.cost_pieces)]
            block.require(_dot(directions[:, axis].tolist(), outputs) == first * on + sum(pieces))
            block.pay(float(weights[axis]) * (first**2 * on + _dot((knots[:-1] + knots[1:]).tolist(), pieces)))


def _dot(factors: Sequence[float], terms: Sequence["Expression"]) -> "Expression":
    return sum(factor * term for factor, term in zip(factors, terms, strict=True))
