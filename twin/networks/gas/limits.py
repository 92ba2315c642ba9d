"""A gas network's limits on pressure and flow, as soft rows of the program (Peng's eq. 41-45).

A lower limit on pressure needs only an upper bound on each drop on the way to it, and an upper limit the reverse. Such
a bound is the highest of a few lines, so no binary is needed, whichever way the gas flows. A limit that no device can
break gets no row, and a pipe that leads to no such limit gets no pieces.
"""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from twin.base.arrays import Floats
from twin.networks.gas.ranges import Ranges
from twin.networks.gas.response import Response, cleaned, drops
from twin.networks.gas.system import GasSystem

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression


class Limits:
    """Writes into one block. `withdrawn` is what devices take by node, and `scale` multiplies the file's own loads."""

    def __init__(
        self,
        block: "Block",
        system: GasSystem,
        response: Response,
        ranges: Ranges,
        withdrawn: Mapping[int, "Expression"],
        scale: "Expression",
        scale_squared: "Expression",
        segments: int,
    ) -> None:
        self._block, self._system, self._response, self._ranges = block, system, response, ranges
        self._withdrawn, self._scale, self._scale_squared, self._segments = withdrawn, scale, scale_squared, segments
        self._gains = response.flow_gains[:, list(withdrawn)]
        self._own_flows = response.flow_gains @ system.loads_kw
        self._tops = np.maximum(np.abs(ranges.flows).max(axis=0), 1.0)
        self._flow, self._drop = cache(self._new_flow), cache(self._new_drop)

    def combined_flow(self, weights: Floats) -> "Expression":
        """A weighted sum of the links' flows."""
        own = float(weights @ self._response.idle_flows) + float(weights @ self._own_flows) * self._scale
        gains = zip(cleaned(weights @ self._gains).tolist(), self._withdrawn.values(), strict=True)
        return own + sum(gain * power for gain, power in gains if gain)

    def limit_pressures(self) -> None:
        block, resistances, response = self._block, self._system.resistances, self._response
        slopes, extremes = resistances * self._tops, drops(resistances, self._ranges.flows)
        influence = np.abs((response.square_gains * slopes) @ self._gains).max(axis=1)
        for side, limits in zip((-1, 1), self._ranges.squares, strict=True):
            gains, room = side * response.square_gains, side * (limits - response.idle_squares)
            worst = np.maximum(gains * extremes[0], gains * extremes[1]).sum(axis=1)
            for node in np.flatnonzero((worst > room) & (influence > 0)).tolist():
                # In kW at the node that matters most to it, so that a violation costs more than shedding there.
                weights = cleaned(gains[node] * slopes / influence[node]).tolist()
                used = sum(abs(w) * self._drop(link, 1 if w > 0 else -1) for link, w in enumerate(weights) if w)
                excess, junction = block.slack(f"pressure{node}{side:+}"), self._system.junctions[node].name
                row = block.require(used - excess <= float(room[node] / influence[node]))
                block.label(row, f"is at the {'highest' if side > 0 else 'lowest'} pressure of node {junction}")

    def limit_flows(self) -> None:
        block, influence = self._block, np.abs(self._gains).max(axis=1)
        for side, limits, reached in zip((-1, 1), self._system.flow_limits, self._ranges.flows, strict=True):
            for link in np.flatnonzero((side * reached > side * limits) & (influence > 0)).tolist():
                excess = float(influence[link]) * block.slack(f"excess{link}{side:+}")
                row = block.require(side * self._flow(link) - excess <= side * float(limits[link]))
                ends = self._system.links[link]
                block.label(row, f"is at the limit of flow from {ends.start} to {ends.end}")

    def _new_flow(self, link: int) -> "Expression":
        flow = self._block.variable(f"flow{link}")
        self._block.require(flow == self.combined_flow(np.eye(1, len(self._tops), link)[0]))
        return flow

    def _new_drop(self, link: int, way: int) -> "Expression":
        """At least `flow·|flow|` along `way`, over the link's largest flow so that it too is in kW."""
        block, top = self._block, float(self._tops[link])
        low, high = sorted((way * self._ranges.flows[:, link] / top).tolist())
        if low == high and isinstance(self._scale, float):
            return drops(top, low)
        drop, along = block.variable(f"drop{link}{way:+}"), way * self._flow(link)
        if high > 0:
            start = max(low, 0.0)
            points = np.linspace(start, high, 1 + max(ceil(self._segments * (high - start) / high), 1)).tolist()
            for left, right in pairwise(points):
                block.require(drop >= (left + right) * along - left * right * top)
        if low < 0 or high <= 0:
            # Against the flow the curve is concave, so its tangent at the file's own flow lies above it.
            back = max(-way * float(cleaned((self._own_flows + self._response.idle_flows)[link] / top)), 0.0)
            block.require(drop >= 2 * back * self._scale * along + back**2 * top * self._scale_squared)
        return drop
