"""The backward sweep: from the last stage to the first, solve at states spread over each range, average the duals in
each segment, and make them monotone.

A stage's samples are solved together as one program of independent nodes, warm from the stage after it. That is several
times faster than a call to the solver for each.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from twin.arrays import Floats
from twin.program.layout import ROOT
from twin.program.program import Program
from twin.program.stage import Stage

_GOLDEN = (5**0.5 - 1) / 2


def sweep(stage: Stage, inputs: Floats, closing: Floats, segments: int, samples: int, seed: int) -> Floats:
    """Slopes for the start of each stage of `inputs` (scenarios by stages by inputs), and `closing` after the last."""
    scenarios, stages, _ = inputs.shape
    states = list(stage.site.states.values())
    bottoms = np.array([state.lower for state in states])
    widths = np.array([state.upper - state.lower for state in states]) / segments
    nodes = segments * samples
    rng = np.random.default_rng(seed)
    # A Latin hypercube: every state visits each of its segments equally often, whatever the others do.
    ranks = np.column_stack([rng.permutation(nodes) for _ in states])
    by_segment = np.argsort(ranks, axis=0)
    program = Program(stage, [ROOT] * nodes, segments)

    slopes = np.empty((stages + 1, len(states), segments))
    slopes[-1] = closing
    for t in reversed(range(stages)):
        # The points drift, or a store that moves less than a segment in a stage would never see its neighbours' slopes.
        levels = bottoms + widths * (ranks + 0.01 + 0.98 * (t * _GOLDEN % 1)) / samples
        program.set(inputs[(np.arange(nodes) + t * nodes) % scenarios, t], levels, slopes[t + 1])
        duals = np.take_along_axis(program.slopes(), by_segment, axis=0)
        means = duals.reshape(segments, samples, -1).mean(axis=1).T
        slopes[t] = [isotonic_regression(row).x for row in means]
    return slopes
