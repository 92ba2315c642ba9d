"""Writes one interval of a heat or cooling network into the program."""

from typing import TYPE_CHECKING, Any

import numpy as np

from twin.base.arrays import Floats, at_least
from twin.base.calendar import HOUR
from twin.networks.heat.routes import Weights
from twin.networks.heat.spec import HeatSpec
from twin.networks.heat.tables import Band, Node

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression

NEGLIGIBLE_K = 0.01
_ANY_GROUND, _ANY_SCALE, _ANY_POWER = (-30.0, 40.0), (0.0, 5.0), (-1e7, 1e7)


class HeatProgram:
    """Rows are weights on the terms: the causes of `Weights`, with each drop put down to the loads that make it."""

    def __init__(self, network: HeatSpec, block: "Block") -> None:
        self._network, self._block, self._pipework = network, block, network.pipework
        self._terms: list[Expression] = []
        self._ranges: list[tuple[float, float]] = []
        """What each term can be expected to span. This only decides which limits are implied by others."""
        self._given: dict[str, Expression] = {}
        for connection in network.connections(block):
            self._given[connection.node] = self._given.get(connection.node, 0.0) + connection.power
        self._circulating = sum(map(self._kw_per_k, self._pipework.sources))

    def write(self) -> None:
        network, block, pipework = self._network, self._block, self._pipework
        sources, consumers, sign = pipework.sources, pipework.consumers, pipework.sign
        weights = Weights(pipework, network.routes, list(network.water("sent").values()), block.hours * HOUR)
        setpoints = [self._source(node) for node in sources]
        ends = [self._parcel(field, Band(state.lower, state.upper)) for field, state in network.states().items()]
        if network.ground_c.series:
            self._term(block.input("ground", network.ground_c), _ANY_GROUND)
        else:
            self._term(network.ground_c.add, (network.ground_c.add,) * 2)
        served = self._served()
        causes = self._causes(served)

        for place, node in enumerate(sources):  # Pan's eq. 3a
            rise = self._terms[place] - _dot(weights.returning[place] @ causes, self._terms)
            mismatch = block.slack(f"surplus {node.name}") - block.slack(f"shortage {node.name}")
            given = self._given[node.name] - node.load_kw * served
            block.balance(f"{network.carrier} at {node.name}", given - (sign * self._kw_per_k(node) * rise + mismatch))
        for end, row in zip(ends, weights.carried @ causes, strict=True):
            block.require(end == _dot(row, self._terms))

        # Water is held to the limits that it will meet downstream, so that even a myopic answer sends it warm enough.
        supplies = np.array([node.supply for node in consumers])
        as_set = [*setpoints, *self._terms[len(sources) :]]
        self._limit("supply", weights.settled @ causes, supplies, as_set, 2 * self._limit_cost)
        if ends:  # streams that meet were sent at different times
            blends = weights.arriving[weights.mixed] @ causes
            self._limit("blend", blends, supplies[weights.mixed], self._terms, self._limit_cost)
        # With the mean alone, water beyond a limit could be hidden behind what came before it.
        returns = np.vstack([weights.leaving, weights.leaving_last[~weights.mixed], weights.returning]) @ causes
        backs = np.array([node.back for node in consumers])
        bands = np.vstack([backs, backs[~weights.mixed], [node.back for node in sources]])
        self._limit("return", returns, bands, self._terms, self._limit_cost, reach=pipework.reach_k)

    def _kw_per_k(self, node: Node) -> float:
        return self._network.heat_capacity_kj_per_kg_k * abs(node.flow)

    def _term(self, expression: "Expression", span: tuple[float, float]) -> None:
        self._terms.append(expression)
        self._ranges.append(span)

    @property
    def _limit_cost(self) -> "Expression":
        return self._network.penalty("limit_cost", self._block.price_scale)

    def _source(self, node: Node) -> "Expression":
        """Adds what a source sends, which sags from its setpoint if its devices fall short. Gives the setpoint."""
        block, field, sign = self._block, self._network.setpoint_field(node), self._pipework.sign
        setpoint = block.variable(field, *node.supply)
        block.report(field, setpoint)
        block.suppress_moves(field)
        weakest = node.supply.low if sign > 0 else node.supply.high
        sag = block.variable(f"sag {node.name}", 0, max(sign * (weakest - self._pipework.spent_c(node)), 0.0))
        block.penalize(self._limit_cost * self._kw_per_k(node) * sag)
        self._term(setpoint - sign * sag, node.supply)
        return setpoint

    def _parcel(self, field: str, band: Band) -> "Expression":
        before, after = self._block.state(field)
        self._term(before, band)
        return after

    def _served(self) -> "Expression":
        """The factor on the table's loads, after shedding, which they share alike."""
        network, block, total = self._network, self._block, self._network.load_kw
        if not total:
            return 0.0
        load_scale = network.load_scale
        scale = block.input("scale", lambda now: at_least(load_scale(now), 0.0))
        shed = block.variable("shed", 0, total * scale)
        block.pay(network.penalty("shed_cost", block.price_scale) * shed)
        block.avoid(shed)
        block.report("shed_kw", shed)
        return scale - shed / total

    def _causes(self, served: "Expression") -> Floats:
        """Adds the loads as terms, and gives the matrix from causes to terms (Pan's eq. 4a)."""
        consumers, plain = self._pipework.consumers, len(self._terms)
        self._term(served, _ANY_SCALE)
        equipped = [place for place, node in enumerate(consumers) if node.name in self._given]
        for place in equipped:
            self._term(self._given[consumers[place].name], _ANY_POWER)
        drops = np.zeros((len(consumers), len(self._terms)))
        drops[:, plain] = [node.load_kw for node in consumers]
        drops[equipped, plain + 1 + np.arange(len(equipped))] = -1.0
        drops *= np.array([[self._pipework.sign / self._kw_per_k(node)] for node in consumers])
        return np.vstack([np.eye(plain, len(self._terms)), drops])

    def _limit(
        self, name: str, rows: Floats, bands: Floats, terms: list[Any], cost: "Expression", reach: float | None = None
    ) -> None:
        """Prices the worst excess on each side. Past `reach` on the weak side, load is shed instead."""
        block = self._block
        for side, outward, limits in (("under", -1.0, bands[:, 0]), ("over", 1.0, bands[:, 1])):
            binding = _binding(outward * rows, outward * limits, np.array(self._ranges))
            if not binding:
                continue
            most = reach if outward != self._pipework.sign else None
            excess = block.variable(f"{name} {side}", 0, most)
            block.penalize(cost * self._circulating * excess)
            if most is not None:
                # A fifth of the slack's price is still twice the highest cost of shedding.
                excess = excess + block.slack(f"{name} spent", self._circulating / 5)
            for place in binding:
                row = block.require(_dot(outward * rows[place], terms) - excess <= float(outward * limits[place]))
                block.label(row, f"is at its {'highest' if outward > 0 else 'lowest'} {name} temperature", unit="K")


def _dot(row: Floats, terms: list[Any]) -> "Expression":
    return sum(weight * term for weight, term in zip(row.tolist(), terms, strict=True) if abs(weight) > 1e-9)


def _binding(rows: Floats, limits: Floats, ranges: Floats) -> list[int]:
    """The rows that can exceed their limits by more than all others do, while the terms are within their ranges."""
    middle, radius = ranges.mean(axis=1), np.ptp(ranges, axis=1) / 2
    excess = rows @ middle - limits
    kept: list[int] = []
    for place in np.argsort(-excess, kind="stable").tolist():
        if np.all(excess[place] - excess[kept] + np.abs(rows[place] - rows[kept]) @ radius > NEGLIGIBLE_K):
            kept.append(place)
    return kept
