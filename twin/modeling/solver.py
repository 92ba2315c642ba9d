"""The calls to HiGHS that every program shares."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from twin.base.arrays import Floats
from twin.base.errors import RunError

OPTIMAL = highspy.HighsModelStatus.kOptimal.value
REFUSED = highspy.HighsStatus.kError.value
_PRECISION = 2.0**40


class SolveError(RunError):
    """The solver gave no answer that can be used."""


@dataclass
class Arrays:
    """A linear program: minimise `cost @ x` within the bounds on `x` and on `matrix @ x`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    unit: float = 1.0
    """The solver counts cost in this unit, so that its tolerances mean the same in any currency. So do its duals."""


def load(arrays: Arrays) -> Any:
    """A new solver that holds the program."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    # Far below the weights that break ties, or a warm solver would ignore them.
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    matrix = arrays.matrix.tocsc()
    rows, columns = matrix.shape
    status = highs.passModel(
        *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(in_units(arrays.cost, arrays.unit), arrays.lower, arrays.upper, arrays.row_lower, arrays.row_upper),
        *(matrix.indptr[:-1], matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32)),
    )
    if status.value == REFUSED:
        raise SolveError("the solver refused the program")
    return highs


def in_units(cost: Floats, unit: float) -> Floats:
    """Without the last digits, which differ between currencies, and would let the solver break a tie another way."""
    return np.rint(cost * (_PRECISION / unit)) / _PRECISION


def attempt(highs: Any) -> None:
    """One run, whatever comes of it.

    HiGHS keeps one pool of workers for each calling thread, and refuses to run if that has another size than it wants.
    So a pool that the caller's own use of highspy has left is dropped, and none is left behind for it.
    """
    if highs.run().value == REFUSED:
        highs.resetGlobalScheduler(True)
        highs.run()
    highs.resetGlobalScheduler(False)


def limit_time(highs: Any, seconds: float) -> None:
    # The limit counts from the solver's creation, not from the next run.
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)


def run(highs: Any) -> None:
    """Solves to optimality. A failure drops the warm basis, so that it cannot spoil the next solve."""
    attempt(highs)
    if highs.getModelStatus().value == OPTIMAL:
        return
    # Simplex can stall on a long delay line, and presolve leaves some sound programs at 'Unknown'.
    for option, value in (("solver", "ipm"), ("presolve", "off")):
        highs.clearSolver()
        highs.setOptionValue(option, value)
        attempt(highs)
        highs.setOptionValue(option, "choose")
        if (status := highs.getModelStatus()).value == OPTIMAL:
            return
    highs.clearSolver()
    raise SolveError(f"the solver stopped with '{highs.modelStatusToString(status)}'")
