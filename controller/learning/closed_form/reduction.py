"""Reduces a compiled stage to the cost of moving its one store, so that no device's equations are written twice.

Columns that share all their rows form one merit order, and a row with one column left becomes part of that column's
cost. A site whose carriers are joined in no loop reduces in this way until only the store is left.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

import numpy as np

from controller.learning.closed_form.curves import Curves
from twin.base.arrays import Floats
from twin.lp.stage import Stage


@dataclass(frozen=True)
class StoreCosts:
    """A stage's cost, in money, once everything but the store has been optimised."""

    kept: float
    """The share of the level that is left after an idle stage."""
    of_change: Curves
    """By the energy that the stage adds to the store."""
    of_level: Curves
    """By the level at the stage's end, as for a store with `return_kwh`."""


class Irreducible(Exception):
    """The stage has more structure than one store among merit orders."""


def roles(stage: Stage) -> tuple[int, int | None]:
    """The places among the site's states of the store, and of any peak."""
    states = list(stage.site.states.values())
    stores = [place for place, state in enumerate(states) if state.is_storage]
    peaks = [place for place, state in enumerate(states) if state.billing is not None]
    if len(stores) != 1 or len(peaks) > 1 or len(states) != 1 + len(peaks) or len(stage.binaries) or len(stage.entries):
        raise Irreducible
    return stores[0], peaks[0] if peaks else None


@lru_cache(maxsize=128)
def is_reducible(stage: Stage) -> bool:
    try:
        store_costs(stage, np.ones(len(stage.readers)), 0.0)
    except Irreducible:
        return False
    return True


def store_costs(stage: Stage, inputs: Floats, peak_kw: Floats | float) -> StoreCosts:
    """For inputs along a last axis, and the peak that is already paid for, which broadcasts with their other axes."""
    store, peak = roles(stage)
    before, after = int(stage.before[store]), int(stage.after[store])
    count = len(stage.site.states)
    fixed: dict[int, Floats | float] = dict.fromkeys([*stage.before[count:], *stage.after[count:]], 0.0)
    if peak is not None:
        fixed[stage.before[peak]] = peak_kw
    graph = _Graph(stage, inputs, fixed, protected={before, after})
    (row,) = graph.entries[before] if len(graph.entries[before]) == 1 else graph.give_up()
    graph.reduce(row)
    if graph.entries[after].keys() != {row}:
        graph.give_up()
    # The store's row says: after = kept * before + change.
    gain = -1 / graph.entries[after][row]
    flows = graph.members[row] - {before, after}
    change = graph.sinks[row].stretched(gain)
    if flows:
        change = change.merged(graph.either_way(flows, row, gain))
    elif len(graph.members) > 1:
        graph.give_up()
    change = Curves(change.start, change.value + graph.constant, change.lengths, change.slopes)
    return StoreCosts(gain * graph.entries[before][row], change, graph.curves[after])


class _Graph:
    """Each row says that its columns' terms, and one more variable whose cost is its sink, add up to zero."""

    def __init__(self, stage: Stage, inputs: Floats, fixed: dict[int, Floats | float], protected: set[int]) -> None:
        self._protected = protected
        self.constant: Floats = np.zeros(1)
        self.curves: dict[int, Curves] = {}
        self.entries: dict[int, dict[int, float]] = defaultdict(dict)
        self.members: dict[int, set[int]] = {row: set() for row in range(len(stage.row_lower))}
        bounds = np.abs(np.concatenate([stage.lower.base, stage.upper.base, stage.row_lower, stage.row_upper]))
        # Far beyond any flow, so that it stands for no bound, and small enough to keep the sums exact.
        far = (
            16 * (bounds[np.isfinite(bounds)].max(initial=1.0) + np.abs(inputs).max(initial=0.0)) / min(stage.hours, 1)
        )
        self.sinks = {
            row: Curves.linear(max(-upper, -far), min(-lower, far), 0.0)
            for row, (lower, upper) in enumerate(zip(stage.row_lower, stage.row_upper, strict=True))
        }
        matrix = stage.matrix.tocoo()
        for row, column, value in zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True):
            if value:
                self.entries[column][row] = value
                self.members[row].add(column)
        for column in range(stage.width):
            lower, upper, cost = (each.at(column, inputs) for each in (stage.lower, stage.upper, stage.cost))
            if column in fixed or stage.pinned[column]:
                level = fixed.get(column, lower)
                for row, value in self._remove(column).items():
                    self.sinks[row] = self.sinks[row].merged(Curves.linear(value * level, value * level, 0.0))
            else:
                self.curves[column] = Curves.linear(np.maximum(lower, -far), np.minimum(upper, far), stage.hours * cost)

    def reduce(self, kept_row: int) -> None:
        while self._absorb_columns() | self._absorb_rows(kept_row) or self._merge_parallel():
            pass

    def either_way(self, flows: set[int], row: int, gain: float) -> Curves:
        """The cost of charging or discharging, where each has its own efficiency and they meet in one other row."""
        others = self.members.keys() - {row}
        if len(flows) != 2 or len(others) != 1 or self.members[other := min(others)] != flows:
            self.give_up()
        sides = [
            self.curves[each]
            .plus(self.sinks[other].stretched(-1 / self.entries[each][other]))
            .stretched(gain * self.entries[each][row])
            for each in flows
        ]
        both = sides[0].merged(sides[1])
        idle = self.sinks[other].at(np.zeros(1))  # each side has counted the rest of the site
        return Curves(both.start, both.value - idle, both.lengths, both.slopes)

    def give_up(self) -> NoReturn:
        raise Irreducible

    def _absorb_columns(self) -> bool:
        alone = [each for each in self.curves if len(self.entries[each]) < 2 and each not in self._protected]
        for column in alone:
            curve, entries = self.curves.pop(column), self._remove(column)
            for row, value in entries.items():
                self.sinks[row] = self.sinks[row].merged(curve.stretched(value))
            if not entries:
                self.constant = self.constant + curve.least()
        return bool(alone)

    def _absorb_rows(self, kept_row: int) -> bool:
        short = [row for row, members in self.members.items() if len(members) < 2 and row != kept_row]
        for row in short:
            sink, members = self.sinks.pop(row), self.members.pop(row)
            for column in members:
                self.curves[column] = self.curves[column].plus(sink.stretched(-1 / self.entries[column].pop(row)))
            if not members:
                self.constant = self.constant + sink.at(np.zeros(1))
        return bool(short)

    def _merge_parallel(self) -> bool:
        first_alike: dict[tuple[tuple[int, float], ...], int] = {}
        count = len(self.curves)
        for column in [each for each in self.curves if each not in self._protected]:
            entries = sorted(self.entries[column].items())
            direction = tuple((row, round(value / entries[0][1], 12)) for row, value in entries)
            if (other := first_alike.setdefault(direction, column)) != column:
                ratio = entries[0][1] / self.entries[other][entries[0][0]]
                self.curves[other] = self.curves[other].merged(self.curves.pop(column).stretched(ratio))
                self._remove(column)
        return len(self.curves) < count

    def _remove(self, column: int) -> dict[int, float]:
        entries = self.entries.pop(column, {})
        for row in entries:
            self.members[row].discard(column)
        return entries
