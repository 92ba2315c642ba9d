"""What the states are worth where the horizon ends."""

import numpy as np

from twin.base.arrays import Floats
from twin.base.keys import Key, Role
from twin.devices.storage import RESERVE_INPUT
from twin.lp.layout import ROOT
from twin.lp.program import TOLERANCE, Program
from twin.lp.stage import Stage
from twin.modeling.parts import State


def terminal_slopes(stage: Stage, horizon_inputs: Floats, end: int | None) -> Floats:
    """For each state, what its first unit saves if used at once, as the median over the tail day.

    With a value of zero every store would be run down before the horizon's end, and one that takes days to empty would
    never fill. Any more than this, and a store would hoard energy that a load needs.
    `end` is the step after the horizon.
    """
    tail = horizon_inputs[-round(24 / stage.hours) :]
    inputs = tail[:: max(len(tail) // 24, 1)]
    states = stage.site.states
    # Below a reserve a unit is priced by its penalty, and at that value the store would be kept full.
    reserves = {Key.of(name, RESERVE_INPUT) for name in stage.site.stores}
    inputs = np.where([name in reserves for name in stage.input_names], 0.0, inputs)
    levels = np.array(
        [_probe(key, state, kept) for (key, state), kept in zip(states.items(), _shares_kept(stage), strict=True)]
    )
    program = Program(stage, [ROOT] * len(inputs))
    program.set(inputs, np.tile(levels, (len(inputs), 1)), 0.0)
    answer = program.relax()
    slopes = answer.slopes
    # Where load is shed, the first unit goes to the dearest. At that value the store would be kept from every other.
    short = answer.reports[:, [Key(key).role is Role.SHEDDING for key in stage.reported]].sum(axis=1) > TOLERANCE
    slopes[short] = np.maximum(slopes[short], -stage.site.hold_cost(program.arrays.unit))
    found = zip(states.values(), np.median(slopes, axis=0), strict=True)
    stated = [(stated_slope(state, end), slope) for state, slope in found]
    return np.array([slope if own is None else own for own, slope in stated]).reshape(-1, 1)


def stated_slope(state: State, end: int | None) -> float | None:
    """A kW more of peak is not paid again if the rest of the period would have needed it anyway. With all days alike,
    the chance of that is the share of the period that is left. `end` is None to replay a journal of format 1."""
    if state.billing is None or end is None:
        return state.terminal_value
    return -state.billing.price * state.billing.share_left(end)


def _probe(key: Key, state: State, kept: float) -> float:
    """A store is all but empty. Any other state is where it does not distort what the stores are worth."""
    if state.terminal_value is None and key.unit == "kWh":
        # Above what leaks away, or the unit would be priced as holding the minimum, which is dearer than any load.
        return (state.lower + min(1e-3, 1e-3 * (state.upper - state.lower))) / kept
    return state.upper if (state.terminal_value or 0) < 0 or state.billing else state.initial


def _shares_kept(stage: Stage) -> Floats:
    """The share of each state that is left after an idle interval, read from the row that carries it over."""
    count = len(stage.site.states)
    before, after = (stage.matrix[:, columns[:count]].toarray() for columns in (stage.before, stage.after))
    rows, states = np.abs(before * after).argmax(axis=0), np.arange(count)
    shares = -before[rows, states] / np.where(after[rows, states], after[rows, states], np.inf)
    return np.where((shares > 0) & (shares <= 1), shares, 1.0)
