"""Reads off a solved plan what the states at the end of one of its intervals are worth to the intervals after it."""

from dataclasses import replace

import numpy as np

from twin.base.arrays import Floats
from twin.lp.futures import Pieces
from twin.lp.stage import Stage
from twin.modeling import solver

BREAKPOINTS = np.array([-0.2, -0.03, 0.0, 0.03, 0.2])
PROBES = np.array([-0.5, -0.1, -0.015, 0.015, 0.1, 0.5])
"""One inside each piece. Both count from the planned level, in shares of what a state can move in an interval."""
MOST_GROUPS = 8
"""More states than this are probed several at a time, so that the number of solves does not grow with the site."""


def cost_to_go(stage: Stage, arrays: solver.Arrays, x: Floats, node: int) -> Pieces:
    """Takes a `Step.origin`. The rest of the plan is solved again from levels around the planned ones, a state at a
    time. Each slope is at least as steep as the true one beside the plan, so the plan stays the best answer until
    something changes."""
    states, past = list(stage.site.states.values()), (node + 1) * stage.width
    ends = (node * stage.width + stage.after[: len(states)]).astype(np.int32)
    planned, reach = x[ends], _reach(stage)
    lowest, highest = np.array([(state.lower, state.upper) for state in states]).reshape(-1, 2).T

    lower, upper, row_lower, row_upper = (
        each.copy() for each in (arrays.lower, arrays.upper, arrays.row_lower, arrays.row_upper)
    )
    lower[:past] = upper[:past] = x[:past]
    done = slice((node + 1) * len(stage.row_lower))
    row_lower[done], row_upper[done] = -np.inf, np.inf
    highs = solver.load(replace(arrays, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper))

    def slopes_at(levels: Floats) -> Floats:
        highs.changeColsBounds(len(ends), ends, levels, levels)
        solver.attempt(highs)
        if highs.getModelStatus().value != solver.OPTIMAL:
            return np.full(len(ends), np.nan)
        slopes: Floats = stage.hours * (arrays.unit * np.array(highs.getSolution().col_dual)[ends] - arrays.cost[ends])
        return slopes

    at_plan = np.nan_to_num(slopes_at(planned))
    slopes, groups = np.full((len(states), len(PROBES)), np.nan), np.arange(len(states)) % MOST_GROUPS
    for group in np.unique(groups):
        for place, share in enumerate(PROBES):
            probe = np.clip(planned + share * reach, np.minimum(lowest, planned), np.maximum(highest, planned))
            if (moved := (groups == group) & (np.abs(probe - planned) > 1e-6 * reach)).any():
                slopes[moved, place] = slopes_at(np.where(moved, probe, planned))[moved]
    # Outwards from the plan, slopes only get steeper. That also fills in for a probe beyond a limit.
    below, above = np.split(slopes, 2, axis=1)
    falling = np.fmin.accumulate(np.column_stack([at_plan, below[:, ::-1]]), axis=1)[:, :0:-1]
    rising = np.fmax.accumulate(np.column_stack([at_plan, above]), axis=1)[:, 1:]
    return Pieces(planned[:, None] + reach[:, None] * BREAKPOINTS, np.hstack([falling, rising]))


def holding(stage: Stage, planned: Floats, price: float) -> Pieces:
    """For a plan whose program is not at hand: each unit by which a measured state ends off it costs `price`."""
    prices = price * np.array([state.measured for state in stage.site.states.values()], dtype=float)
    return Pieces(planned[:, None] + _reach(stage)[:, None] * BREAKPOINTS, prices[:, None] * np.sign(PROBES))


def _reach(stage: Stage) -> Floats:
    states = stage.site.states.values()
    return np.array([min(state.fastest * stage.hours, state.upper - state.lower) for state in states], dtype=float)
