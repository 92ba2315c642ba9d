"""A B matrix's share of the program: Liu's eq. 3 and 4.

The losses are their tangent plane at the middle of the buses' ranges, and a convex excess over that plane. Along the
matrix's eigenvectors the excess is a sum of plain squares, each of which is cut into chords.
"""

from functools import reduce
from math import ceil, sqrt
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.base.schema import LARGEST, Conditions
from twin.modeling.block import Block, Expression
from twin.networks.base import Connection
from twin.networks.power.b_matrix_spec import REFERENCE, BMatrixSpec
from twin.networks.power.program import LEAST_LOSS_PRICE, combined, curtailing_price, reward_for_taking, span

_LEAST_DELIVERED = 0.1


def build_losses(network: BMatrixSpec, block: Block) -> None:
    connections, matrix = network.connections(block), network.per_kw
    powers: list[Expression] = [0.0] * len(network.buses)
    ranges = np.zeros((len(powers), 2))
    ratings = [connection.device.rating_kw() for connection in connections]
    largest = max((rating for rating in ratings if rating < LARGEST), default=0.0)
    for connection in connections:
        if connection.node != REFERENCE:
            powers[network.buses.index(connection.node)] += connection.power
            ranges[network.buses.index(connection.node)] += _range(connection, largest or LARGEST)
    if block.smooth:
        return _leave_losses_open(network, block, connections, powers)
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
    _balance(network, block, connections, lost)
    # The plane takes its share of a kW that is fed in to be wasted, so the rest must bear the whole price.
    delivered = float(np.clip(1 - slopes.max(), _LEAST_DELIVERED, 1))
    block.penalize(_worth_of_waste(block, connections) / delivered * excess)
    return None


def _balance(network: BMatrixSpec, block: Block, connections: list[Connection], lost: Expression) -> None:
    mismatch = block.slack("surplus") - block.slack("shortage")
    block.balance(network.carrier, sum(connection.power for connection in connections) - lost - mismatch)
    block.report("loss_kw", lost)


def _leave_losses_open(
    network: BMatrixSpec, block: Block, connections: list[Connection], powers: list[Expression]
) -> None:
    """The solver ties `loss_kw` to what each bus is fed."""
    _balance(network, block, connections, block.variable("loss"))
    for bus, power in zip(network.buses, powers, strict=True):
        block.report(f"fed_{bus}_kw", power)


def _range(connection: Connection, largest: float) -> Floats:
    """What a device can feed in. One without a rating is taken to be as large as the largest."""
    most = min(connection.device.rating_kw() or largest, LARGEST)
    return span(connection.power).clip(0.0 if connection.device.as_source() else -most, most)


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


def _worth_of_waste(block: Block, connections: list[Connection]) -> Expression:
    """The most that being rid of a kWh can earn. Chords only bound the excess from below, so it must cost as much.

    The plane cannot be inflated and is not priced, which keeps the pull on the dispatch small.
    """
    least = curtailing_price(connections)
    meters = [meter for connection in connections if (meter := connection.device.as_meter())]
    if not meters:
        return least + LEAST_LOSS_PRICE * block.price_scale

    def worth(now: Conditions) -> Any:
        rewards = (reward_for_taking(meter, now) for meter in meters)
        return reduce(np.maximum, rewards, least + LEAST_LOSS_PRICE * now.price_scale)

    return block.input("waste", worth)
