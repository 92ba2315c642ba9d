"""What the states are worth where the horizon ends."""

import numpy as np

from twin.arrays import Flags, Floats
from twin.program.layout import ROOT
from twin.program.program import TOLERANCE, Program
from twin.program.stage import Stage


def closing_slopes(stage: Stage, tail_inputs: Floats) -> Floats:
    """For each state, what its first unit saves if used at once, as the median over the tail day.

    With a value of zero every store would be run down before the horizon's end, and one that takes days to empty would
    never fill. Any more than this, and a store would hoard energy that a load needs.
    """
    inputs = tail_inputs[:: max(len(tail_inputs) // 24, 1)]
    first_units = [state.lower + min(1e-3, 1e-3 * (state.upper - state.lower)) for state in stage.site.states.values()]
    # Start above what leaks away, or the unit would be priced as holding the minimum, which is dearer than any load.
    levels = np.array(first_units) / _shares_kept(stage)
    program = Program(stage, [ROOT] * len(inputs))
    program.set(inputs, np.tile(levels, (len(inputs), 1)), 0.0)
    slopes = program.slopes()
    # Where load is shed, the first unit goes to the dearest. At that value the store would be kept from every other.
    short = _sheds_load(program, len(inputs))
    slopes[short] = np.maximum(slopes[short], -stage.site.hold_cost)
    closing: Floats = np.median(slopes, axis=0)[:, None]
    return closing


def _sheds_load(program: Program, nodes: int) -> Flags:
    stage = program.stage
    answer = np.array(program.highs.getSolution().col_value[: nodes * stage.width]).reshape(nodes, stage.width)
    shed = (stage.reports @ answer.T)[np.char.endswith(stage.reported, ".shed_kw")]
    short: Flags = shed.sum(axis=0) > TOLERANCE
    return short


def _shares_kept(stage: Stage) -> Floats:
    """The share of each state that is left after an idle interval, read from the row that carries it over."""
    count = len(stage.site.states)
    before, after = (stage.matrix[:, columns[:count]].toarray() for columns in (stage.before, stage.after))
    rows, states = np.abs(before * after).argmax(axis=0), np.arange(count)
    return -before[rows, states] / after[rows, states]
