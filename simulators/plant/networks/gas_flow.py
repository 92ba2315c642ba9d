"""Steady, isothermal gas flow in any network, by Newton's method on the flows and the squared pressures."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats
from twin.networks.gas.system import GasSystem

MAX_ITERATIONS = 60
_PRECISION = 1e-7


@dataclass(frozen=True)
class GasFlow:
    """The steady flows and pressures of a gas network."""

    flows_kw: Floats
    pressures_bar: Floats
    """Zero where the pipes cannot carry what is asked of them."""
    fuel_kw: float
    converged: bool
    """Whether a flow was found with every pressure above zero."""


class GasSolver:
    """Works in shares of the supply's squared pressure and of all that is withdrawn, so any size solves alike."""

    def __init__(self, system: GasSystem) -> None:
        self._system = system
        links = len(system.links)
        nodes = sparse.eye_array(len(system.junctions), format="csr")
        self._free = np.arange(len(system.junctions)) != system.places[system.supply]
        rise = nodes[system.starts] * system.ratios[:, None] ** 2 - nodes[system.ends]
        arriving = (nodes[system.ends] - nodes[system.starts]).T.tocsr()[self._free]
        # Counted from the supply's pressure, or rounding would swamp the drops of a lightly loaded network.
        self._lift = system.ratios**2 - 1
        blocks = [[sparse.eye_array(links), rise.tocsc()[:, self._free]], [arriving, None]]
        self._jacobian = sparse.block_array(blocks, format="csc")
        self._jacobian.sort_indices()
        rows, columns = self._jacobian.tocoo().coords
        self._own = np.flatnonzero(rows == columns)[:links]
        self._inlets = np.flatnonzero((rows >= links) & (self._jacobian.data < 0))
        self._inlet_links = columns[self._inlets]

    def solve(self, withdrawn_kw: Floats) -> GasFlow:
        from scipy.sparse.linalg import splu

        system, links, jacobian = self._system, len(self._system.links), self._jacobian
        size = max(float(np.abs(withdrawn_kw).sum()), 1e-3)
        resistances = system.resistances * (size / system.supply_bar) ** 2
        flows, squares, settled = np.zeros(links), np.ones(len(withdrawn_kw)), False
        slopes = np.sqrt(resistances * resistances.max())  # splits the first flow as parallel pipes do
        for _ in range(MAX_ITERATIONS):
            jacobian.data[self._own] = -slopes
            jacobian.data[self._inlets] = -1 - (system.fuel_shares * (flows >= 0))[self._inlet_links]
            tangents = (resistances * np.abs(flows) - slopes) * flows - self._lift
            answer = splu(jacobian).solve(np.concatenate([tangents, withdrawn_kw[self._free] / size]))
            moved, flows = np.abs(answer[:links] - flows).max(), answer[:links]
            squares[self._free] = 1 + answer[links:]
            negligible = _PRECISION * max(np.abs(flows).max(), 1.0)
            if settled := bool(moved <= negligible):
                break
            slopes = 2 * resistances * np.maximum(np.abs(flows), negligible)
        fuel = size * float(system.fuel_shares @ np.maximum(flows, 0.0))
        pressures = system.supply_bar * np.sqrt(np.maximum(squares, 0.0))
        return GasFlow(size * flows, pressures, fuel, settled and bool(squares.min() > 0))
