"""Enforces `binary` and `complementarity`, with a binary for only those pairs that the linear answer breaks.

Charging while discharging, or buying while selling, pays only at negative prices or with exports dearer than imports,
so most solves never come here.
"""

from time import monotonic
from typing import Any

import highspy
import numpy as np

from twin.base.arrays import Flags, Floats, Ints
from twin.modeling import solver

OVERLAP = 1e-6


def broken(x: Floats, arrays: solver.Arrays, pairs: Ints, nettable: Flags) -> Flags:
    both: Flags = np.minimum(x[pairs[:, 0]], x[pairs[:, 1]]) > OVERLAP
    if both.any():
        both &= ~nettable | (arrays.cost[pairs].sum(axis=1) < -1e-12 * arrays.unit)
    return both


def separate(
    arrays: solver.Arrays, x: Floats, pairs: Ints, nettable: Flags, binaries: Ints, seconds: float
) -> tuple[Floats, float]:
    """The best answer found in the time given that is whole and breaks no pair, and its gap to the optimum."""
    deadline = monotonic() + seconds
    bound = float(arrays.cost @ x)
    chosen = np.zeros(len(pairs), dtype=bool)
    while (fresh := broken(x, arrays, pairs, nettable) & ~chosen).any() or _is_fractional(x[binaries]):
        chosen |= fresh
        ones, others = pairs[chosen].T
        use_one, whole = x[ones] >= x[others], np.round(x[binaries])  # the fallback, if the search finds nothing
        if (left := deadline - monotonic()) > 0:
            search = _with_binaries(arrays, ones, others, binaries)
            solver.limit_time(search, left / 2)
            solver.attempt(search)
            info = search.getInfo()
            if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                found = np.array(search.getSolution().col_value)
                use_one, whole = found[len(x) :] > 0.5, np.round(found[binaries])
                bound = max(bound, info.mip_dual_bound * arrays.unit)
        # A last linear solve with the choices fixed clears what the integer tolerance lets through.
        try:
            x = _fixed(arrays, np.where(use_one, others, ones), binaries, whole)
        except solver.SolveError:
            # The fallback can take away the allowance of a store outside its band, or stop a unit faster than it
            # can ramp. Keeping the allowance, and staying on, are always possible.
            off = np.where(use_one | ~nettable[chosen], others, ones)
            try:
                x = _fixed(arrays, off, binaries, np.ceil(x[binaries] - OVERLAP))
            except solver.SolveError:  # no rounding keeps a minimum rest, or starts an appliance just once
                x = _first_found(arrays, ones, others, binaries, max(seconds, 1.0))
    return x, max(float(arrays.cost @ x) - bound, 0.0)


def _first_found(arrays: solver.Arrays, ones: Ints, others: Ints, binaries: Ints, seconds: float) -> Floats:
    search = _with_binaries(arrays, ones, others, binaries)
    search.setOptionValue("mip_max_improving_sols", 1)
    solver.limit_time(search, seconds)
    solver.attempt(search)
    if search.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        raise solver.SolveError("no answer with whole starts and stops was found in time")
    found = np.array(search.getSolution().col_value)
    return _fixed(arrays, np.where(found[len(arrays.cost) :] > 0.5, others, ones), binaries, np.round(found[binaries]))


def _is_fractional(values: Floats) -> bool:
    return bool((np.abs(values - np.round(values)) > 1e-9).any())


def _fixed(arrays: solver.Arrays, off: Ints, binaries: Ints, whole: Floats) -> Floats:
    highs, off = solver.load(arrays), np.unique(off)
    highs.changeColsBounds(len(off), off, np.zeros(len(off)), np.zeros(len(off)))
    highs.changeColsBounds(len(binaries), binaries, whole, whole)
    solver.run(highs)
    x = np.array(highs.getSolution().col_value)
    x[binaries] = whole
    return x


def _with_binaries(arrays: solver.Arrays, ones: Ints, others: Ints, declared: Ints) -> Any:
    highs = solver.load(arrays)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 1e-7 * (len(ones) + len(declared)))
    count = len(ones)
    binaries = len(arrays.cost) + np.arange(count)
    highs.addVars(count, np.zeros(count), np.ones(count))
    integers = np.append(declared, binaries)
    highs.changeColsIntegrality(len(integers), integers, np.full(len(integers), highspy.HighsVarType.kInteger))
    # one <= its bound * binary, and other <= its bound * (1 - binary)
    for columns, sign, limit in ((ones, -1, np.zeros(count)), (others, 1, arrays.upper[others])):
        places = np.column_stack([columns, binaries]).ravel()
        values = np.column_stack([np.ones(count), sign * arrays.upper[columns]]).ravel()
        highs.addRows(count, np.full(count, -np.inf), limit, 2 * count, 2 * np.arange(count), places, values)
    return highs
