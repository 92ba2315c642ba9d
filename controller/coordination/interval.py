"""One operator's day, taken one interval at a time and on its true quadratic costs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from controller.coordination.day import mismatch_columns
from controller.coordination.operator import Agreement, Operator
from controller.coordination.quadratic import Losses, Optimum, Square, minimise, response, squares_of
from twin.base.arrays import Floats
from twin.devices.chp import Chp
from twin.devices.generator import Generator
from twin.lp import exclusive
from twin.lp.program import SEARCH_SECONDS, Program, Step
from twin.lp.stage import compile_stage
from twin.modeling import solver
from twin.modeling.block import Cause
from twin.networks.power.b_matrix import BMatrixNetwork

_PLAY_KW = 1e-5
"""A feeder that rests at a limit would leave its price open. With this much play it has that of its node."""


class IntervalOperator:
    """Trades in *markets*: its feeders, and with `relaxed` also its other balances, which then need not hold.

    What a store holds at an interval's end counts at its `leftover_value`.
    """

    def __init__(self, operator: Operator, relaxed: bool = False, play: bool = False) -> None:
        self.operator, site = operator, operator.site
        self.stage = stage = compile_stage(site, site.calendar.hours, smooth=True)
        self.program = Program(stage)
        fed = {feeder.carrier for feeder in operator.feeders.values()}
        opened = [row for place, row in stage.balances.items() if relaxed and place not in fed]
        self.markets = [*operator.feeders, *(f"balance-{number}" for number in range(1, len(opened) + 1))]
        self.size = float(operator.reach.sum()) or site.rating_kw or 1.0

        # An opened balance gets a column for what it has in excess.
        own, count = len(self.program.arrays.cost), len(opened)
        self._width, self._opened = own + count, own + np.arange(count)
        places = (np.array(opened, dtype=int), np.arange(count))
        self._excess = sparse.csr_array((-np.ones(count), places), (len(self.program.arrays.row_lower), count))
        self._room = np.full(count, 10 * self.size)
        meters = self._reports(f"{name}.power_kw" for name in operator.feeders)
        self._play = play * _PLAY_KW * meters.any(axis=0)
        self.sales = np.vstack([-meters, np.eye(count, self._width, own)])
        """By market, a row for what it gives."""

        self._fuel = [
            square
            for name, unit in site.devices.items()
            if isinstance(unit, Generator | Chp)
            for square in squares_of(
                self._reports(f"{name}.{key}" for key in unit.flows()), np.array(unit.cost.quadratic())
            )
        ]
        self._losses = [
            Losses(
                self._reports([f"{name}.loss_kw"])[0],
                self._reports(f"{name}.fed_{bus}_kw" for bus in lines.buses),
                lines.per_kw,
                lines.linear,
                lines.b_constant_kw,
            )
            for name, lines in site.networks.items()
            if isinstance(lines, BMatrixNetwork)
        ]
        self._mismatches = mismatch_columns(site, smooth=True)
        self._x = np.zeros(self._width)
        self._steps: list[Step] = []
        self._prices: list[Floats] = []
        self._worst_imbalance = 0.0
        self.levels = operator.day.initial
        self._begin()

    @property
    def settled(self) -> int:
        """How many intervals lie behind it."""
        return len(self._steps)

    @property
    def slack_kw(self) -> float:
        """The most by which its devices cannot balance a carrier."""
        return float(self._x[self._mismatches].max(initial=0.0))

    def restrict(self, row: Floats, least: float, most: float) -> None:
        """Keeps a row over the program's own columns within limits, for the rest of this interval."""
        arrays = self._arrays
        added = sparse.csr_array(np.pad(row, (0, self._width - len(row)))[None])
        arrays.matrix = sparse.vstack([arrays.matrix, added], format="csr")
        arrays.row_lower, arrays.row_upper = np.append(arrays.row_lower, least), np.append(arrays.row_upper, most)

    def dispatch(self, prices: Floats, terms: Sequence[Square], commit: bool) -> tuple[Floats, Floats]:
        """What it gives to each market at these prices and with these further costs, and the slope of each of those.

        With `commit`, it settles which units are on and which way stores work, for the rest of this interval.
        """
        self._arrays.cost = self._cost - prices @ self.sales
        optimum = self._solve(terms)
        while commit and not self.runnable:
            self._commit(optimum)
            optimum = self._solve(terms)
        return self.sales @ self._x, optimum.slopes[len(self._fuel) :]

    def supply_slopes(self, flattest: float) -> Floats:
        """How the last dispatch would follow the prices. A linear cost counts as rising by `flattest` for each kW."""
        squares = [*self._fuel, *(Square(row, flattest / 2) for row in self.sales)]
        return response(self._arrays, squares, self._x, self.sales)

    def settle(self) -> None:
        """Keeps the last dispatch, and goes on to the next interval."""
        stage, x = self.stage, self._x
        arrays, node = self._arrays, x[: stage.width]
        values = np.append(x, arrays.matrix @ x)
        floors, ceilings = np.append(arrays.lower, arrays.row_lower), np.append(arrays.upper, arrays.row_upper)
        if (worst := np.maximum(floors - values, values - ceilings).max()) > max(1e-4, 1e-10 * np.abs(x).max()):
            raise solver.SolveError(f"the solver's answer breaks a limit by {worst:g}")
        billed = (node * self._cost[: stage.width])[stage.causes != Cause.PENALTY].sum()
        billed += sum(square.weight * (square.row @ x) ** 2 for square in self._fuel)
        self.levels = node[stage.after[: len(self.levels)]]
        self._steps.append(Step(stage.reports @ node, self.levels, stage.hours * float(billed)))
        self._prices.append(self._duals[list(stage.balances.values())])
        self._worst_imbalance = max(self._worst_imbalance, self.slack_kw, *np.abs(x[self._opened]).tolist())
        if self.settled < len(self.operator.day.steps):
            self._begin()

    def agreement(self, imports: Floats, prices: Floats) -> Agreement:
        """Its share, once every interval is settled."""
        dispatch = self.operator.day.dispatch_of(self._steps, self.stage)
        marginal = dict(zip(self.stage.balances, np.array(self._prices).T, strict=True))
        return Agreement(self.operator, dispatch, imports, prices, self._worst_imbalance, marginal)

    def set_up(self, program: Program) -> None:
        """Gives a one-node program of its site this interval's inputs."""
        day = self.operator.day
        program.set(day.inputs(program.stage, self.settled, self.levels), self.levels, -day.worth[:, None])

    def _begin(self) -> None:
        self.set_up(self.program)
        own = self.program.arrays
        self._cost = np.append(own.cost, np.zeros(len(self._room)))
        self._arrays = replace(
            own,
            lower=np.append(own.lower, -self._room),
            upper=np.append(own.upper, self._room) + self._play,
            matrix=sparse.hstack([own.matrix, self._excess], format="csr"),
        )

    def _solve(self, terms: Sequence[Square]) -> Optimum:
        optimum = minimise(self._arrays, [*self._fuel, *terms], self._losses, self._x, self.size)
        stage, self._x, self._duals = self.stage, optimum.x, optimum.duals
        self._broken = exclusive.broken(self._x, self._arrays, stage.pairs, stage.nettable)
        on = self._x[stage.binaries]
        self.runnable = not self._broken.any() and np.allclose(on, on.round(), rtol=0, atol=1e-9)
        return optimum

    def _commit(self, optimum: Optimum) -> None:
        stage, arrays = self.stage, self._arrays
        x, _ = exclusive.separate(
            optimum.pieces, optimum.columns, stage.pairs, stage.nettable, stage.binaries, SEARCH_SECONDS
        )
        ones, others = stage.pairs[self._broken].T
        arrays.upper[np.where(x[ones] >= x[others], others, ones)] = 0.0
        arrays.lower[stage.binaries] = arrays.upper[stage.binaries] = x[stage.binaries].round()

    def _reports(self, keys: Iterable[str]) -> Floats:
        rows = self.stage.reports.toarray()[[self.stage.reported.index(key) for key in keys]]
        return np.pad(rows, ((0, 0), (0, self._width - self.stage.width)))
