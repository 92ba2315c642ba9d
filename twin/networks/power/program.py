"""A power network's share of the program. It has no variable for any bus or line.

Flows and voltages are linear in the few injections that can vary, so limits and losses are written in those.
"""

from collections import defaultdict
from functools import partial, reduce
from math import inf
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import is_constant, value
from pyomo.repn import generate_standard_repn

from twin.base.arrays import Floats, at_least
from twin.base.schema import LARGEST, Conditions
from twin.modeling.block import Block, Expression, Variable
from twin.modeling.capabilities import Meter
from twin.networks.base import Connection
from twin.networks.power.limits import find_limits
from twin.networks.power.linear import LinearFlow
from twin.networks.power.losses import Curve, Injections, Losses
from twin.networks.power.spec import PowerSpec

LEAST_LOSS_PRICE = 1e-4
"""As a share of the price scale: above the weights that break ties, so that losses never get rid of free energy."""
_NEGLIGIBLE = 1e-7


def build_power(network: PowerSpec, block: Block) -> None:
    _Builder(network, block).build()


class _Builder:
    """Writes the balance, the losses and the limits of one interval."""

    def __init__(self, network: PowerSpec, block: Block) -> None:
        self._network, self._block, self._circuit = network, block, network.circuit
        self._connections = network.connections(block)
        self._flow = LinearFlow(self._circuit, network.model)
        self._load_kva = float(abs(self._circuit.load).sum())
        self._at_slack = np.zeros(2)
        self._given: dict[tuple[int, complex], Expression] = defaultdict(float)
        self._ranges: dict[tuple[int, complex], Floats] = defaultdict(lambda: np.zeros(2))
        for connection in self._connections:
            bus, active = self._circuit.index[connection.node], span(connection.power)
            if source := connection.device.as_source():
                active = np.array([0.0, source.rated_kw or inf])
            if bus in self._circuit.slack:
                self._at_slack += 0.0 if connection is self._grid else active
                continue
            for unit, power, ends in (
                (1, connection.power, active),
                (1j, connection.reactive, span(connection.reactive)),
            ):
                if ends.any():
                    self._given[bus, unit] += power
                    self._ranges[bus, unit] += ends

    @property
    def _grid(self) -> Connection | None:
        return next((connection for connection in self._connections if connection.device.as_meter()), None)

    def build(self) -> None:
        network, block, circuit = self._network, self._block, self._circuit
        injections = self._injections()
        powers = [block.variable(f"injection_{place}") for place in range(len(self._given))]
        for power, expression in zip(powers, self._given.values(), strict=True):
            block.require(power == expression)
        demand = served = block.input("load", self._load)
        share = circuit.load_kw / (self._load_kva or 1.0)
        if network.controls():
            shed = block.variable("shed", 0, share * demand)
            block.pay(network.penalty("shed_cost", block.price_scale) * shed)
            block.avoid(shed)
            block.report("shed_kw", shed)
            served = demand - shed / share

        losses = Losses(circuit, injections) if network.runs_ac else None
        lost = self._add_losses(losses, [*powers, served]) if losses else float(circuit.shunt.real.sum())
        supply = sum(connection.power for connection in self._connections) + circuit.generation_kw
        mismatch = block.slack("surplus") - block.slack("shortage")
        block.balance(network.carrier, supply - share * served - lost - mismatch)
        if losses:
            block.report("loss_kw", lost)
        self._add_limits(losses, injections, [*powers, served], demand - served, lost)

    def _add_limits(
        self,
        losses: Losses | None,
        injections: Injections,
        powers: list[Expression],
        shed: Expression,
        lost: Expression,
    ) -> None:
        network, block = self._network, self._block
        can_shed = network.shed_for_limits and bool(network.controls())
        margin, steepest = (network.margin, losses.steepest) if losses else (0.0, 0.0)
        slacks: dict[str, Variable] = {}
        for limit in find_limits(self._flow, injections, network.runs_ac, margin, can_shed, network.max_angle_deg):
            if limit.element not in slacks:
                slacks[limit.element] = block.slack(f"limit_{len(slacks)}")
            # Where shedding may not serve a limit, the limit takes back all that it gains by it.
            taken_back = 0.0 if can_shed else max(limit.gains[-1] + limit.per_loss * steepest, 0.0)
            used = combined(np.append(limit.gains, [limit.per_loss, taken_back]), [*powers, lost, shed])
            row = block.require(used - slacks[limit.element] <= limit.room)
            block.label(row, f"is at {limit.element}")

    def _load(self, now: Conditions) -> Any:
        return self._load_kva * self._network.scale(now)

    def _injections(self) -> Injections:
        """Where the program does not bound an injection, the site's ratings and the network's strength do."""
        circuit, scale = self._circuit, self._network.load_scale
        patterns = np.zeros((len(circuit.buses), len(self._given) + 1), dtype=complex)
        for column, (bus, unit) in enumerate(self._given):
            patterns[bus, column] = unit
        patterns[:, -1] = -circuit.load / (self._load_kva or 1.0)
        capacity = LinearFlow(circuit, "linear-ac").response(patterns).capacity
        most_load = self._load_kva * scale.add if scale.series is None or not self._load_kva else capacity[-1]
        ranges = np.array([*self._ranges.values(), (0.0, most_load)])
        ratings = sum(connection.device.rating_kw() for connection in self._connections)
        most = np.minimum(capacity, ratings + most_load or LARGEST)[:, None]
        lower, upper = np.where(np.isfinite(ranges), ranges, most * [-1, 1]).T
        return Injections(patterns, np.minimum(lower, 0.0), np.maximum(upper, 0.0))

    def _add_losses(self, losses: Losses, powers: list[Expression]) -> Variable:
        block = self._block
        lost, (loads, remainder) = block.variable("loss"), losses.remainder()
        curves = [self._add_curve(f"loss_{place}", curve, powers) for place, curve in enumerate(losses.curves)]
        block.require(lost == sum(curves) + block.input("other_loss", partial(self._by_load, loads, remainder)))
        self._forbid_fictitious_losses(losses, lost)
        return lost

    def _add_curve(self, name: str, curve: Curve, powers: list[Expression]) -> Expression:
        """Pieces outward from zero, of which the outermost have no end."""
        widths: list[float | None] = np.diff(curve.points).tolist()
        widths[0] = widths[-1] = None
        pieces = [self._block.variable(f"{name}_{place}", 0, width) for place, width in enumerate(widths)]
        signs = np.where(curve.points[1:] > 0, 1.0, -1.0)
        self._block.require(combined(signs, pieces) == combined(curve.gains, powers) + curve.offset)
        return combined(signs * curve.slopes, pieces) + curve(np.zeros(1)).item()

    def _forbid_fictitious_losses(self, losses: Losses, lost: Variable) -> None:
        """Convex pieces only bound losses from below, so at a negative price it would pay to overstate them.

        A negative price is cancelled for the losses. And the export limit must hold even with the least losses that
        there can be, so that more of them only ever mean more bought, never less curtailed.
        """
        block, connection = self._block, self._grid
        curtailing = curtailing_price(self._connections) + LEAST_LOSS_PRICE * block.price_scale
        if connection is None:
            block.penalize(curtailing * lost)
            return
        grid, meter = connection.device, connection.device.as_meter()
        assert meter is not None
        block.penalize(block.input("loss_price", partial(reward_for_taking, meter)) * lost)
        lower, upper = np.clip(self._at_slack, -LARGEST, LARGEST)
        loads, least = losses.least(meter.export_kw, (lower, upper))
        roots = np.sqrt(0.99 * least)  # losses grow with the square of the load, so their root interpolates well
        floor = block.input("least_loss", lambda now: self._by_load(loads, roots, now) ** 2)
        most_export, uncovered = grid.working_share(block) * meter.export_kw, block.variable("uncovered_loss", 0)
        if meter.export_limit is not None:
            most_export = block.input("export_limit", lambda now: meter.limits(now)[1])
        block.require(connection.power - lost + floor + uncovered >= -most_export)
        # Dearer than shedding any load, unless the grid is out and the site must cover its losses itself.
        connected = block.slack_cost_where("connected", grid.availability) if grid.rating_kw() else 0.0
        block.penalize((curtailing + connected / 5) * uncovered)

    def _by_load(self, loads: Floats, values: Floats, now: Conditions) -> Any:
        return np.interp(self._load(now), loads, values)


def curtailing_price(connections: list[Connection]) -> float:
    """The most that a kWh less of curtailment can save."""
    sources = [source for connection in connections if (source := connection.device.as_source())]
    return max([0.0, *(source.curtail_cost - source.cost for source in sources)])


def reward_for_taking(meter: Meter, now: Conditions) -> Any:
    """The most that a kWh more through the meter can earn."""
    rewards = [at_least(-price(now), 0.0) for price in (meter.price, *meter.other_prices)]
    return reduce(np.maximum, rewards) + at_least(-meter.import_fee(now), 0.0) + LEAST_LOSS_PRICE * now.price_scale


def combined(gains: Floats, terms: list[Expression]) -> Expression:
    return sum(gain * term for gain, term in zip(gains.tolist(), terms, strict=True) if abs(gain) > _NEGLIGIBLE)


def span(expression: Expression) -> Floats:
    """The least and the most that a linear expression can be. Whatever follows an input has no known bound."""

    def known(number: Expression, otherwise: float) -> float:
        return float(value(number)) if number is not None and is_constant(number) else otherwise

    terms = generate_standard_repn(expression, compute_values=False, quadratic=False)
    least, most = known(terms.constant, -inf), known(terms.constant, inf)
    for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        if not is_constant(coefficient):
            return np.array([-inf, inf])
        ends = [value(coefficient) * known(*bound) for bound in ((variable.lower, -inf), (variable.upper, inf))]
        least, most = least + min(ends), most + max(ends)
    return np.array([least, most])
