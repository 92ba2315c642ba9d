"""The network (You's eq. 26). Its first layers see the whole day. Its last are the same for every interval, and see
that interval's own inputs beside what the first made of the day, so that they serve a day of any length.

The paper's own network is `plain`: it has only the first kind, with an output for every interval of the clock.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from controller.planning.neural.day import Array, Day
from controller.planning.neural.equipment import Equipment
from twin.base.arrays import Floats, Ints

CONTEXT = 8
"""How many numbers the day's layers hand to each interval."""
DAY_LAYERS = 4
LEAK = 0.25
"""Each PReLU's slope below zero, before training. The paper's network keeps it."""

Layers = list[tuple[Array, Array, Array]]
"""Weights, biases and slopes below zero. The last layer is linear, so its slopes are not used."""


class Inputs(NamedTuple):
    """What the network is given for a day."""

    whole: Array
    by_interval: Array
    slots: Array
    """Each interval's place on a clock of 24 hours."""
    means: Array
    """Each reading's mean over the day, and a 1."""


@dataclass(frozen=True, eq=False)
class Network:
    """A trained planner: its weights, and the site and scaling that they belong to."""

    site: str
    fingerprint: str
    basis: str
    """What it was trained on, in words."""
    outputs: list[str]
    scales: dict[str, tuple[float, float]]
    """For each reading that varies, its mean and standard deviation in training."""
    worth: Floats
    """From `Inputs.means` to what a kWh in each store is worth at midnight."""
    layers: Layers
    curve: tuple[tuple[int, float, float], ...] = ()
    """Batches, and on held-out days the mean cost and the kWh that the repair cuts."""
    is_plain: bool = False
    """Whether it is the paper's, which takes the forecast as it was given, and gives the positions themselves."""


def inputs_of(equipment: Equipment, scales: dict[str, tuple[float, float]], day: Day, slots: Ints) -> Inputs:
    stores, active, clock = equipment.stores, day.active[..., None], np.arange(equipment.site.calendar.per_day)
    # Price spikes are squashed, so that they stay near what was met in training.
    scores = [np.arcsinh((day.readings[key] - mean) / deviation) for key, (mean, deviation) in scales.items()]
    own = np.stack([*scores, day.active], axis=-1) * active
    means = own.sum(axis=-2, keepdims=True) / active.sum(axis=-2, keepdims=True)
    levels = 2 * (day.levels - stores.bottom) / (stores.top - stores.bottom) - 1
    # When clocks change, a missing hour is filled from the next, and a repeated one is shown once.
    shown = np.minimum(np.searchsorted(np.maximum.accumulate(slots), clock), len(slots) - 1)
    whole = (own[..., shown, :] * (clock >= slots.min())[:, None]).reshape(*own.shape[:-2], -1)
    by_interval = np.concatenate([own, (own - means)[..., :-1], levels[..., None, :] * active], axis=-1)
    return Inputs(np.concatenate([whole, levels], axis=-1), by_interval, slots, means[..., 0, :])


def shapes(equipment: Equipment, readings: int, width: int, is_plain: bool = False) -> list[tuple[int, int]]:
    """Of each layer's weights. The hidden layers shrink as the paper's do."""
    slots, stores, narrow = equipment.site.calendar.per_day, len(equipment.stores.names), width // 2
    day = [slots * (readings + 1) + stores, width, 3 * width // 4, narrow]
    if is_plain:
        return list(pairwise([*day, slots * len(equipment.outputs)]))
    interval = [2 * readings + 1 + stores + CONTEXT, narrow, narrow, len(equipment.outputs)]
    return [*pairwise([*day, slots * CONTEXT]), *pairwise(interval)]


def untrained(sizes: list[tuple[int, int]], rng: np.random.Generator) -> Layers:
    layers = [(rng.normal(0, rows**-0.5, (rows, out)), np.zeros(out), np.full(out, LEAK)) for rows, out in sizes]
    layers[-1][0][:] *= 0.1  # it starts near the middle of every range
    return layers


def forward(xp: Any, layers: Layers, inputs: Inputs, per_day: int) -> Array:
    """Intervals by outputs, before any limit."""
    is_plain = len(layers) == DAY_LAYERS

    def through(values: Array, some: Layers) -> Array:
        for weights, biases, leaks in some:
            values = values @ weights + biases
            values = xp.where(values > 0, values, (LEAK if is_plain else leaks) * values)
        return values

    weights, biases, _ = layers[-1]
    if is_plain:
        outputs = through(inputs.whole, layers[:-1]) @ weights + biases
        return outputs.reshape(*outputs.shape[:-1], per_day, -1)[..., inputs.slots, :]
    context = through(inputs.whole, layers[:DAY_LAYERS])
    context = context.reshape(*context.shape[:-1], -1, CONTEXT)[..., inputs.slots, :]
    return through(xp.concatenate([inputs.by_interval, context], axis=-1), layers[DAY_LAYERS:-1]) @ weights + biases
