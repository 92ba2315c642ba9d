"""What the duals of a solved program say about one of its intervals."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from twin.base.arrays import Floats
from twin.lp import exclusive
from twin.lp.program import TIE, TOLERANCE
from twin.lp.stage import Stage
from twin.modeling import solver

_NOISE = 50 * TIE
"""A dual below this many times the price scale may come from the weights that break ties."""


@dataclass(frozen=True)
class Binding:
    """A limit that the answer has reached, with its shadow price."""

    owner: str
    words: str
    saving: float
    """What one `unit` more room would save, in money."""
    unit: str


@dataclass(frozen=True)
class Duals:
    """The marginal prices of one interval."""

    prices: dict[str, float]
    """By carrier, the cost of serving one more kWh."""
    worth: dict[str, float]
    """By state, what one more unit at the interval's end saves in all later ones."""
    limits: list[Binding]


def duals(stage: Stage, arrays: solver.Arrays, x: Floats, node: int) -> Duals:
    """Takes a `Step.origin`. Starts, stops and other either-or choices stay as they were made."""
    by_column, by_row = _solved(stage, arrays, x)
    height, noise = len(stage.row_lower), _NOISE * arrays.unit
    columns, rows = np.arange(stage.width) + node * stage.width, np.arange(height) + node * height
    beyond = by_row.copy()
    beyond[rows] = 0.0
    worth = stage.hours * (beyond @ arrays.matrix)[columns[stage.after]]

    def here(of_columns: Floats, of_rows: Floats) -> list[float]:
        return np.append(of_columns[columns], of_rows[rows]).tolist()

    values, margins = here(x, arrays.matrix @ x), here(by_column, by_row)
    lowers, uppers = here(arrays.lower, arrays.row_lower), here(arrays.upper, arrays.row_upper)
    savings: dict[tuple[str, str, str], float] = defaultdict(float)
    for place, label in stage.labels:
        value, lower, upper, margin = values[place], lowers[place], uppers[place], margins[place]
        if upper - lower < TOLERANCE or min(value - lower, upper - value) > TOLERANCE:
            continue
        words = label.upper if upper - value < value - lower else label.lower
        if place >= stage.width and upper - lower == np.inf:  # many such rows are met exactly, and mean nothing by it
            words = (label.upper or label.lower) if abs(margin) > noise else None
        if words:
            savings[label.owner, words, label.unit] += stage.hours * abs(margin) * (abs(margin) > noise)
    return Duals(
        {place: float(by_row[rows[row]]) for place, row in stage.balances.items()},
        dict(zip(stage.site.states, worth.tolist(), strict=False)),
        [Binding(owner, words, saving, unit) for (owner, words, unit), saving in savings.items()],
    )


def _solved(stage: Stage, arrays: solver.Arrays, x: Floats) -> tuple[Floats, Floats]:
    """Duals by column and by row that prove `x` the best answer."""
    lower, upper = arrays.lower.copy(), arrays.upper.copy()
    nodes = np.arange(min(len(x) // stage.width, len(arrays.row_lower) // len(stage.row_lower)))
    pairs = (stage.width * nodes[:, None, None] + stage.pairs).reshape(-1, 2)
    binaries = (stage.width * nodes[:, None] + stage.binaries).ravel()
    binaries = binaries[x[binaries] % 1 == 0]  # later intervals may have left theirs open
    lower[binaries] = upper[binaries] = x[binaries]
    pairs = pairs[x[pairs].min(axis=1) <= exclusive.OVERLAP]
    while True:
        highs = solver.load(replace(arrays, lower=lower, upper=upper))
        solver.run(highs)
        solution = highs.getSolution()
        relaxed = np.array(solution.col_value)
        is_broken = relaxed[pairs].min(axis=1) > exclusive.OVERLAP
        if not is_broken.any() or arrays.cost @ (x - relaxed) < TIE * arrays.unit:
            return arrays.unit * np.array(solution.col_dual), arrays.unit * np.array(solution.row_dual)
        ones, others = pairs[is_broken].T
        upper[np.where(x[ones] < x[others], ones, others)] = 0.0
        pairs = pairs[~is_broken]
