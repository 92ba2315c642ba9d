"""What a store is holding back for a peak, read off its value table."""

from dataclasses import dataclass

import numpy as np

from controller.learning.closed_form.table import ValueTable

NOTICEABLE = 0.25
"""A kWh is held for the peak if the peak adds this share to what it would be worth with no charge to fear."""


@dataclass(frozen=True)
class Reserve:
    """For `explain`."""

    store: str
    grid: str
    peak_kw: float
    """The period's peak so far."""
    likely_peak_kw: float
    """The median of the period's final peak, if the store is full when it is needed."""
    held_kwh: float
    """The level below which energy is worth clearly more because of the peak."""
    worth: float
    """What a kWh is worth on average up to that level."""
    worth_without_peak: float


def reserve_of(
    table: ValueTable, stage: int, state: int, peak_kw: float, charge: float, names: tuple[str, str]
) -> Reserve:
    """`names` are those of the store and the grid."""
    costs, levels, peaks = table.at(stage, state), table.levels, table.problem.peaks
    worth = -np.diff([np.interp(peak_kw, peaks, row) for row in costs]) / np.diff(levels)
    unhindered = -np.diff(costs[:, -1]) / np.diff(levels)
    count = int(np.cumprod(worth - unhindered > NOTICEABLE * np.abs(unhindered) + 1e-6 * charge).sum())
    held, likely = slice(max(count, 1)), max(table.likely_peak(costs, charge), peak_kw)
    return Reserve(
        *names, peak_kw, likely, float(levels[count]), float(worth[held].mean()), float(unhindered[held].mean())
    )
