"""How far flows can go in a gas network. The narrower their ranges, the fewer and the truer the linear pieces."""

from dataclasses import dataclass

import numpy as np

from twin.base.arrays import Floats
from twin.base.schema import LARGEST
from twin.networks.gas.response import Response
from twin.networks.gas.system import GasSystem

LEEWAY = 0.01
"""Where the file's own flows already break a pressure limit, devices may take it this share further. Shedding them
would not restore it."""
_BEYOND_LIMITS = 1.2
"""The ranges reach this far past the flow that takes a pressure to its limit."""
_HALVINGS = 12


@dataclass(frozen=True)
class Ranges:
    """Each has a row of lower ends, then one of upper ends."""

    flows: Floats
    squares: Floats
    """The squared pressures that the controller keeps to."""

    @classmethod
    def of(cls, system: GasSystem, response: Response, reach_kw: Floats, scales: tuple[float, float]) -> "Ranges":
        """`reach_kw` is by node the most that devices feed in, then take out. `scales` bound the file's loads."""
        own = np.array([response.flows(scale * system.loads_kw) for scale in scales])
        usual = own.mean(axis=0)
        squares = _with_leeway(system.pressure_limits**2, response.squares(system, usual[:, None])[:, 0])
        used = np.flatnonzero(reach_kw.any(axis=0) & response.flow_gains.any(axis=0))
        gains, (fed, taken) = response.flow_gains[:, used], reach_kw[:, used]

        def alone(way: int, limits: Floats) -> Floats:
            found = [_until_limit(system, response, flows, way * gains, limits, way) for flows in (own[0], usual)]
            return _BEYOND_LIMITS * np.maximum(*found)

        # Gas that goes from one device to another need not come down the pipes from the supply.
        fed, taken = (
            np.minimum(fed, alone(-1, squares[1]) + taken.sum()),
            np.minimum(taken, alone(1, squares[0]) + fed.sum()),
        )
        surplus = max(-scale * float(system.loads_kw.sum()) for scale in scales)
        available = reach_kw[0].sum() + max(surplus, 0.0)

        def furthest(shares: Floats) -> Floats:
            drawn = np.minimum(np.maximum(shares, 0.0) @ taken, shares.max(axis=1, initial=0.0) * available)
            return drawn + np.maximum(-shares, 0.0) @ fed

        ceiling = np.where(np.isfinite(squares[1]), squares[1], 4 * response.idle_squares).max()
        span = ceiling - min(squares[0].min(), response.idle_squares.min() * (1 - LEEWAY))
        capacity = np.maximum(_BEYOND_LIMITS * np.sqrt(span / system.resistances), np.abs(own).max(axis=0))
        flows = np.array([own.min(axis=0) - furthest(-gains), own.max(axis=0) + furthest(gains)])
        return cls(np.clip(flows, -capacity, capacity), squares)


def _with_leeway(limits: Floats, own: Floats) -> Floats:
    lowest = np.where(own < limits[0], np.maximum(own, 0.0) * (1 - LEEWAY) ** 2, limits[0])
    return np.array([lowest, np.where(own > limits[1], own * (1 + LEEWAY) ** 2, limits[1])])


def _until_limit(system: GasSystem, response: Response, own: Floats, gains: Floats, limits: Floats, way: int) -> Floats:
    """For each column of `gains`, the kW at which it alone first lowers (`way` 1) or raises a pressure past a limit."""
    met = way * (response.squares(system, own[:, None]) - limits[:, None]) >= 0
    low, high = np.full(gains.shape[1], 1e-3), np.full(gains.shape[1], LARGEST)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        squares = response.squares(system, own[:, None] + gains * middle)
        broken = (met & (way * (squares - limits[:, None]) < 0)).any(axis=0)
        low, high = np.where(broken, low, middle), np.where(broken, middle, high)
    return high
