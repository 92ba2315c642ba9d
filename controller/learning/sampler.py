"""The one way in which every learner solves a stage."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from controller.learning.horizon import Horizon
from twin.base.arrays import Floats, Ints
from twin.lp.layout import ROOT
from twin.lp.program import Program
from twin.lp.relaxed import Relaxed

Result = TypeVar("Result")

COLUMNS_IN_A_PROGRAM = 10_000
"""A pivot takes longer the larger the program, and a call to the solver has a fixed cost. This is near the best."""


class Outcomes(NamedTuple):
    """By sample."""

    slopes: Floats
    costs: Floats
    """Of the first stage."""
    totals: Floats
    """Of every stage solved, and of the future by the slopes."""
    levels: Floats
    """After the first stage."""
    reports: Floats
    """Of the first stage, in the order of `Stage.reported`."""


class Sampler:
    """Solves one stage for many samples, as a few programs of independent roots that stay warm from stage to stage.
    That is several times faster than a call to the solver for each. Samples are dealt to programs by their size alone,
    so the answers do not depend on how many threads solve them.

    With a look-ahead, each sample goes on for so many stages on the forecast before it meets the slopes (Li's eq. 47).
    """

    def __init__(self, horizon: Horizon, segments: int, lookahead: int = 0) -> None:
        self.solves = 0
        """Stage programs solved so far."""
        self.horizon = horizon
        """It may be replaced by one with other scenarios."""
        self._segments, self._lookahead = segments, lookahead
        self._programs: dict[tuple[int, int], list[Program]] = {}

    def reach(self, t: int) -> int:
        """The stage at whose start stand the slopes that stage `t` is solved against."""
        return min(t + 1 + self._lookahead, self.horizon.stages)

    def slopes(self, t: int, scenarios: Ints, levels: Floats, future: Floats) -> Floats:
        return np.concatenate(self._solve(t, scenarios, levels, future, lambda answer: answer.slopes))

    def outcomes(self, t: int, scenarios: Ints, levels: Floats, future: Floats) -> Outcomes:
        depth = self.reach(t) - t

        def read(answer: Relaxed) -> Outcomes:
            costs = answer.costs.reshape(-1, depth)
            totals = costs.sum(axis=1) + answer.futures
            return Outcomes(answer.slopes, costs[:, 0], totals, answer.levels[::depth], answer.reports[::depth])

        return Outcomes(*map(np.concatenate, zip(*self._solve(t, scenarios, levels, future, read), strict=True)))

    def _solve(
        self, t: int, scenarios: Ints, levels: Floats, future: Floats, read: Callable[[Relaxed], Result]
    ) -> list[Result]:
        horizon, count, depth = self.horizon, len(scenarios), self.reach(t) - t
        columns = count * (depth * horizon.stage.width + len(horizon.start) * self._segments)
        shares = np.array_split(np.arange(count), min(-(-columns // COLUMNS_IN_A_PROGRAM), count))
        if (count, depth) not in self._programs:
            self._programs[count, depth] = [self._program(len(share), depth) for share in shares]
        inputs = horizon.seen_from(t, scenarios, depth)
        self.solves += count * depth

        def solve(program: Program, share: Ints) -> Result:
            own_future = future[share] if future.ndim == 3 else future
            program.set(inputs[share].reshape(len(share) * depth, -1), levels[share], own_future)
            return read(program.relax())

        each = _threads(horizon.threads).map if horizon.threads > 1 < len(shares) else map
        return list(each(solve, self._programs[count, depth], shares))

    def _program(self, count: int, depth: int) -> Program:
        parents = [ROOT if node % depth == 0 else node - 1 for node in range(count * depth)]
        return Program(self.horizon.stage, parents, self._segments)


@cache
def _threads(count: int) -> ThreadPoolExecutor:
    """HiGHS lets go of the interpreter's lock while it solves."""
    return ThreadPoolExecutor(count, thread_name_prefix="sampler")
