"""From the network's last layer to a schedule within the limits (You's section 3.2), and its repair (section 4.5)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from controller.planning.neural.day import Array, Day
from controller.planning.neural.equipment import Equipment, Stores

MARGIN = 0.05
"""How far a unit of output moves a position from the expected meter, as a share of the grid's rating."""
_TINY = 1e-6


class Proposal(NamedTuple):
    """The network's schedule within the power limits, before the stores' levels are checked."""

    flows: Array
    """Into each store."""
    setpoints: dict[str, Array]
    """By device. A renewable's is the share that it may give of what is available."""
    margins: dict[str, Array]
    """By planned grid, the position less the meter on the forecast."""
    positions: dict[str, Array]
    """From the paper's network, the positions themselves in place of the margins."""


def enforce(xp: Any, equipment: Equipment, day: Day, raw: Array, is_plain: bool = False) -> Proposal:
    """`raw` has the outputs along its last axis, and `xp` is numpy or jax.numpy."""
    site, stores, setpoints = equipment.site, equipment.stores, {}
    count, squashed = len(stores.names), xp.tanh(raw)
    for place, name in enumerate(equipment.scheduled, count):
        least = equipment.minimum_kw.get(name, 0.0)
        most = 1.0 if name in site.sources else site.devices[name].rating_kw()
        setpoints[name] = least + (most - least) * (1 + squashed[..., place]) / 2
    margins, positions = {}, {}
    for place, grid in enumerate((site.planned[key] for key in sorted(site.planned)), count + len(setpoints)):
        if is_plain:
            meter = site.devices[grid].controls()["power_kw"]
            positions[grid] = meter.lower + (meter.upper - meter.lower) * (1 + squashed[..., place]) / 2
        else:
            margins[grid] = MARGIN * site.devices[grid].rating_kw() * raw[..., place]
    shares = squashed[..., :count]
    flows = day.present * shares * xp.where(shares >= 0, stores.most_flow, -stores.least_flow)
    return Proposal(_to_goal(xp, stores, day, flows), setpoints, margins, positions)


def _to_goal(xp: Any, stores: Stores, day: Day, flows: Array) -> Array:
    """Eq. 11 and 16: replaces the mean flow by the one that meets the goal, and shrinks the rest into the limits."""
    weight = xp.maximum(day.window.sum(axis=-2, keepdims=True), _TINY)
    mean = (day.window * flows).sum(axis=-2, keepdims=True) / weight
    wanted = xp.clip(day.need[..., None, :] / weight, stores.least_flow, stores.most_flow)
    wanted = xp.where(stores.is_car > 0, xp.maximum(wanted, mean), wanted)  # a car may leave with more
    is_bound = (day.window > 0) & (stores.is_free == 0)
    swing = is_bound * (flows - mean)
    room = xp.where(swing > 0, stores.most_flow - wanted, wanted - stores.least_flow)
    excess = (xp.abs(swing) / xp.maximum(room, _TINY)).max(axis=-2, keepdims=True)
    return xp.where(is_bound, wanted + swing / xp.maximum(excess, 1.0), flows)


def _loop(step: Callable[[Array, Any], tuple[Array, Any]], level: Array, rows: Any) -> tuple[Array, Any]:
    """What `jax.lax.scan` does."""
    results = []
    for row in zip(*rows, strict=True):
        level, result = step(level, row)
        results.append(result)
    return level, tuple(map(np.array, zip(*results, strict=True)))


def repair(xp: Any, stores: Stores, day: Day, flows: Array, scan: Any = _loop) -> tuple[Array, Array]:
    """Cuts each flow, in order of time, to what the store can take or give. Gives the flows and the levels."""

    def step(level: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        flow, kept, arriving, most = row
        left = level * kept + arriving
        # At its minimum a store makes up its losses. Outside its band it is not driven further out.
        least = xp.minimum(xp.minimum(level, stores.bottom) - left, most)
        flow = xp.minimum(xp.maximum(flow, least), xp.maximum(stores.top - left, 0.0)) * (most >= 0)
        return left + flow, (flow, left + flow)

    away = day.active[..., None] - day.present
    kept = (1 - away) * stores.kept ** day.active[..., None]
    rows = flows, kept, away * stores.arrival, xp.where(day.present > 0, stores.most_flow, -1.0)
    _, (flows, levels) = scan(step, day.levels, tuple(xp.moveaxis(row, -2, 0) for row in rows))
    return xp.moveaxis(flows, 0, -2), xp.moveaxis(levels, 0, -2)
