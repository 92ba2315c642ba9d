"""A B matrix's share of the program: Liu's eq. 3 and 4.

The losses are their tangent plane at the middle of the buses' ranges, and a convex excess over that plane. Along the
matrix's eigenvectors the excess is a sum of plain squares, each of which is cut into chords.
"""

from functools import reduce
from math import ceil, sqrt

import numpy as np

from twin.base.arrays import Floats
from twin.base.schema import LARGEST
from twin.devices.grid import Grid
from twin.devices.renewable import Renewable
from twin.modeling.block import Block, Expression, Port
from twin.networks.power.b_matrix import REFERENCE, BMatrixNetwork
from twin.networks.power.program import LEAST_LOSS_PRICE, combined, curtailing_price, reward_for_taking, span

_LEAST_DELIVERED = 0.1


def build_losses(network: BMatrixNetwork, block: Block) -> None:
    ports, matrix = block.ports(network.carrier), network.per_kw
    powers: list[Expression] = [0.0] * len(network.buses)
    ranges = np.zeros((len(powers), 2))
    largest = max((port.device.rating_kw() for port in ports if port.device.rating_kw() < LARGEST), default=0.0)
    for port in ports:
        if (node := network.place(port.device)) != REFERENCE:
            powers[network.buses.index(node)] += port.power
            ranges[network.buses.index(node)] += _range(port, largest or LARGEST)
    # Past this, a kW more at a bus would lose more than a kW.
    useful = 0.5 / matrix.diagonal().clip(0.5 / LARGEST)[:, None]
    ranges = ranges.clip(-useful, useful)
    middle, radius, most = ranges.mean(axis=1), np.ptp(ranges, axis=1) / 2, abs(ranges).max(axis=1)

    weights, directions = np.linalg.eigh(matrix)
    reaches = radius @ abs(directions)
    axes = np.flatnonzero(weights * reaches**2 > 1e-9 * (weights * reaches**2).max())
    error = network.tolerance * float(most @ abs(matrix) @ most) / max(len(axes), 1)
    excess = block.variable("excess_loss", 0)
    squares = []
    for axis in axes:
        along = combined(directions[:, axis], powers) - float(directions[:, axis] @ middle)
        squares.append(_square(block, f"axis_{axis}", along, float(weights[axis]), float(reaches[axis]), error))
    block.require(excess == sum(squares))
    slopes = 2 * matrix @ middle + network.linear
    plane = combined(slopes, powers) - float(middle @ matrix @ middle)
    lost = plane + network.b_constant_kw + excess
    mismatch = block.slack("surplus") - block.slack("shortage")
    block.balance(network.carrier, sum(port.power for port in ports) - lost - mismatch)
    block.report("loss_kw", lost)
    # The plane takes its share of a kW that is fed in to be wasted, so the rest must bear the whole price.
    delivered = float(np.clip(1 - slopes.max(), _LEAST_DELIVERED, 1))
    block.penalize(_worth_of_waste(block, ports) / delivered * excess)


def _range(port: Port, largest: float) -> Floats:
    """What a device can feed in. One without a rating is taken to be as large as the largest."""
    most = min(port.device.rating_kw() or largest, LARGEST)
    return span(port.power).clip(0.0 if isinstance(port.device, Renewable) else -most, most)


def _square(block: Block, name: str, along: Expression, weight: float, reach: float, error: float) -> Expression:
    """Chords of `weight * along**2`, outward from zero, at most `error` above it. The outermost have no end."""
    count = ceil(reach / (2 * sqrt(error / weight)))
    width, slopes = reach / count, weight * reach / count * np.arange(1, 2 * count, 2)
    ahead, behind = (
        [block.variable(f"{name}_{side}_{n}", 0, width if n < count - 1 else None) for n in range(count)]
        for side in ("ahead", "behind")
    )
    block.require(along == sum(ahead) - sum(behind))
    return sum(slope * (one + other) for slope, one, other in zip(slopes.tolist(), ahead, behind, strict=True))


def _worth_of_waste(block: Block, ports: list[Port]) -> Expression:
    """The most that being rid of a kWh can earn. Chords only bound the excess from below, so it must cost as much.

    The plane cannot be inflated and is not priced, which keeps the pull on the dispatch small.
    """
    least = curtailing_price(ports) + LEAST_LOSS_PRICE
    grids = [port.device for port in ports if isinstance(port.device, Grid)]
    if not grids:
        return least
    return block.input("waste", lambda now: reduce(np.maximum, (reward_for_taking(g, now) for g in grids), least))
