"""What the states are worth where the horizon ends."""

import numpy as np

from twin.arrays import Floats
from twin.program.layout import ROOT
from twin.program.program import Program
from twin.program.stage import Stage


def closing_slopes(stage: Stage, tail_inputs: Floats) -> Floats:
    """For each state, what its first unit saves if used at once, as the median over the tail day.

    With a value of zero every store would be run down before the horizon's end, and one that takes days to empty would
    never fill. Any more than this, and a store would hoard energy that a load needs.
    """
    inputs = tail_inputs[:: max(len(tail_inputs) // 24, 1)]
    levels = np.array(
        [state.lower + min(1e-3, 1e-3 * (state.upper - state.lower)) for state in stage.site.states.values()]
    )
    program = Program(stage, [ROOT] * len(inputs))
    program.set(inputs, np.tile(levels, (len(inputs), 1)), 0.0)
    slopes: Floats = np.median(program.slopes(), axis=0)[:, None]
    return slopes
