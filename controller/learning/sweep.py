"""The backward sweep: from the last stage to the first, solve at states spread over each range, average the duals in
each segment, and make them monotone.

Each state is spread in turn, while the others stay where plans for a few scenarios take them. A stage's samples are
solved together as one program of independent nodes, warm from the stage after it. That is several times faster than a
call to the solver for each.
"""

from dataclasses import dataclass

import numpy as np

from controller.learning.monotone import rising
from twin.arrays import Floats, Ints
from twin.program.layout import ROOT, chain
from twin.program.program import Program
from twin.program.stage import Stage

PLANS = 4
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Probes:
    """Which node probes which state, and where."""

    state: Ints
    rank: Ints
    count: Ints
    """How many nodes probe the same state."""

    @classmethod
    def of(cls, counts: list[int]) -> "_Probes":
        ranks = np.concatenate([np.arange(count) for count in counts])
        return cls(np.repeat(np.arange(len(counts)), counts), ranks, np.repeat(counts, counts))


def sweep(
    stage: Stage, inputs: Floats, closing: Floats, segments: int, samples: int, seed: int, start: Floats | None = None
) -> Floats:
    """Slopes for the start of each stage of `inputs` (scenarios by stages by inputs), and `closing` after the last.

    `samples` is the number of solves for each state in each stage, and `start` the levels that the plans start from.
    """
    scenarios, stages, _ = inputs.shape
    states = list(stage.site.states.values())
    bottoms = np.array([state.lower for state in states])
    spans = np.array([state.upper - state.lower for state in states])
    pieces = [min(state.segments or segments, segments) for state in states]
    probes = _Probes.of([samples if piece == segments else min(2 * piece, samples) for piece in pieces])
    nodes = np.arange(len(probes.state))
    rng = np.random.default_rng(seed)
    order = rng.permutation(scenarios)
    start = np.array([state.initial for state in states]) if start is None else start
    plans = _plans(stage, inputs[order[:PLANS]], closing, start) if len(states) > 1 else np.zeros((1, stages, 1))
    program = Program(stage, [ROOT] * len(nodes), segments)

    slopes = np.empty((stages + 1, len(states), segments))
    slopes[-1] = closing
    for t in reversed(range(stages)):
        # The points drift, or a store that moves less than a segment in a stage would never see its neighbours' slopes.
        shares = (probes.rank + 0.01 + 0.98 * (t * _GOLDEN % 1)) / probes.count
        levels = plans[nodes % len(plans), t]
        levels[nodes, probes.state] = bottoms[probes.state] + spans[probes.state] * shares
        program.set(inputs[order[(nodes + t * len(nodes)) % scenarios], t], levels, slopes[t + 1])
        duals = program.slopes()[nodes, probes.state]
        for place, count in enumerate(pieces):
            own = _averaged(rising(duals[probes.state == place]), count)
            slopes[t, place] = own[np.arange(segments) * count // segments]
    return slopes


def _plans(stage: Stage, inputs: Floats, closing: Floats, start: Floats) -> Floats:
    """The states at the start of each stage, in the cheapest plan for each scenario."""
    program, plans = Program(stage, chain(inputs.shape[1])), []
    for scenario in inputs:
        program.set(scenario, start, closing)
        program.slopes()
        plans.append(np.vstack([start, program.reached()[1][:-1]]))
    return np.array(plans)


def _averaged(values: Floats, count: int) -> Floats:
    """The means of evenly spread values over `count` equal parts of their range."""
    return np.maximum.accumulate(np.repeat(values, count).reshape(count, -1).mean(axis=1))
