"""Chooses a supply pressure and compressor ratios for a file that gives only their ranges."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import sparse

from twin.base.arrays import Floats
from twin.networks.gas.response import Response, drops
from twin.networks.gas.system import GasSystem

MARGIN = 0.2
"""The share of each squared limit that is kept clear where possible, as room for the site's own devices."""
_LOOP_ERROR = 1e-6


def with_settings(system: GasSystem, scale: float, free_supply: bool, free_links: Collection[str]) -> GasSystem:
    """The settings that keep the file's own flows furthest inside its limits, with the least compression."""
    loads = scale * system.loads_kw
    flows = Response.around(system, loads).flows(loads)
    ranges = np.array(
        [
            link.ratio_range if link.ratio_range and link.name in free_links and flow > 0 else (link.ratio, link.ratio)
            for link, flow in zip(system.links, flows, strict=True)
        ]
    )
    drop = drops(system.resistances, flows) / system.supply_bar**2
    squares = _best_squares(system, drop, ranges, free_supply)
    if squares is None:  # no settings carry these flows, and the plant will say so
        return system
    ratios = np.sqrt(np.maximum(squares[system.ends] + drop, 0.0) / squares[system.starts])
    chosen = zip(system.links, np.clip(ratios.round(4), *ranges.T).tolist(), strict=True)
    supply_bar = round(system.supply_bar * float(squares[system.places[system.supply]]) ** 0.5, 6)
    return replace(system, links=tuple(replace(link, ratio=ratio) for link, ratio in chosen), supply_bar=supply_bar)


def _best_squares(system: GasSystem, drop: Floats, ranges: Floats, free_supply: bool) -> Floats | None:
    """Squared pressures, as shares of the supply's. The other columns are each node's margin, and the least margin."""
    from twin.modeling import solver

    nodes, supply = len(system.junctions), system.places[system.supply]
    lowest, highest = (system.pressure_limits / system.supply_bar) ** 2
    columns = sparse.eye_array(2 * nodes + 1, format="csr")
    squares, margins, least = columns[:nodes], columns[nodes:-1], columns[[2 * nodes] * nodes]
    inlets, outlets = squares[system.starts], squares[system.ends]
    at_most = [
        (margins * lowest[:, None] - squares, -lowest),
        (margins * highest[:, None] + squares, highest),
        (least - margins, np.zeros(nodes)),
        (inlets * ranges[:, :1] ** 2 - outlets, drop + _LOOP_ERROR),
        (outlets - inlets * ranges[:, 1:] ** 2, _LOOP_ERROR - drop),
    ]
    # In order of weight: the least margin, the other margins, little compression, and a high supply pressure.
    boost = (ranges[:, 0] < ranges[:, 1]) @ (outlets - inlets)
    cost = 1e-3 * boost - np.concatenate([1e-5 * (np.arange(nodes) == supply), np.ones(nodes), [100.0 * nodes]])
    lower, upper = np.repeat([[1e-9, -np.inf], [np.inf, MARGIN]], [nodes, nodes + 1], axis=1)
    if not free_supply:
        lower[supply] = upper[supply] = 1.0
    ceilings = np.concatenate([ceiling for _, ceiling in at_most])
    matrix = sparse.vstack([rows for rows, _ in at_most])
    highs = solver.load(solver.Arrays(cost, lower, upper, matrix, np.full(len(ceilings), -np.inf), ceilings))
    try:
        solver.run(highs)
    except solver.SolveError:
        return None
    return np.maximum(highs.getSolution().col_value[:nodes], lower[:nodes])
