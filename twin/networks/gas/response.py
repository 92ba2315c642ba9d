"""How flows follow from withdrawals, and squared pressures from the pipes' drops. Both maps are linear.

Without loops they are exact. In a loop, flows split as they do in one typical state. A node's pressure is then a mean
over all its paths from the supply, weighted so that an error in the split cancels to first order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats
from twin.networks.gas.system import GasSystem

_ROUNDS = 40
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Response:
    """The linear maps from withdrawals to flows, and from pressure drops to squared pressures."""

    idle_flows: Floats
    """By link, with nothing withdrawn: what a compressor drives round a loop."""
    flow_gains: Floats
    """Links by nodes: the flow for each kW withdrawn."""
    idle_squares: Floats
    """By node, the squared pressure without any drop."""
    square_gains: Floats
    """Nodes by links: the change of squared pressure for each unit of drop."""

    @classmethod
    def around(cls, system: GasSystem, typical_kw: Floats) -> "Response":
        """Takes a typical withdrawal at each node."""
        links, supply = len(system.links), system.places[system.supply]
        known = np.concatenate([np.zeros(links), typical_kw])
        known[links + supply] = system.supply_bar**2
        # Each pipe stands in as a linear resistance, the one that gives its flow at the drop found in the last round.
        linear = system.resistances * max(np.abs(typical_kw).sum(), 1.0)
        for _ in range(_ROUNDS):
            drops = np.abs(linear * _factorised(system, linear).solve(known)[:links])
            linear = np.sqrt(system.resistances * np.maximum(drops, 1e-6 * drops.max() or 1.0))

        inverse = _factorised(system, linear).solve(np.eye(len(known)))
        idle = inverse[:, links + supply] * system.supply_bar**2
        inverse[:, links + supply] = 0.0
        flow_gains, square_gains = (cleaned(part) for part in (inverse[:links, links:], inverse[links:, :links]))
        idle_flows = cleaned(idle[:links]) if (system.ratios > 1).any() else np.zeros(links)
        return cls(idle_flows, flow_gains, idle[links:], square_gains)

    def flows(self, withdrawn_kw: Floats) -> Floats:
        return self.idle_flows + self.flow_gains @ withdrawn_kw

    def squares(self, system: GasSystem, flows: Floats) -> Floats:
        """The squared pressures for each column of flows."""
        squares: Floats = self.idle_squares[:, None] + self.square_gains @ drops(system.resistances[:, None], flows)
        return squares


def drops(resistances: Any, flows: Any) -> Any:
    """Weymouth's equation: Peng's eq. 41, with the square on the flow that it lacks."""
    return resistances * flows * abs(flows)


def _factorised(system: GasSystem, linear: Floats) -> Any:
    """Unknowns are the flows, then the squared pressures. Rows are the links, then the nodes' balances (eq. 40)."""
    from scipy.sparse.linalg import splu

    links, supply = len(system.links), system.places[system.supply]
    each, starts, ends = np.arange(links), links + system.starts, links + system.ends
    matrix = sparse.coo_array(
        (
            np.concatenate(
                [
                    *(-linear, system.ratios**2, -np.ones(links)),
                    *((system.starts != supply) * -(1 + system.fuel_shares), system.ends != supply, [1.0]),
                ]
            ),
            (
                np.concatenate([each, each, each, starts, ends, [links + supply]]),
                np.concatenate([each, starts, ends, each, each, [links + supply]]),
            ),
        )
    )
    return splu(matrix.tocsc())


def cleaned(values: Floats) -> Floats:
    """Without what is only rounding, or so small that the solver would drop it unasked."""
    return np.where(np.abs(values) > _NEGLIGIBLE, values, 0.0)
