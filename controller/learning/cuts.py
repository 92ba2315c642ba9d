"""Stochastic dual dynamic programming on the same compiled stage. Planes price all states together, where slopes
price each alone; in exchange it takes each stage's scenarios as independent of the last."""

import numpy as np

from controller.learning.horizon import Horizon
from controller.learning.risk import risk_weights
from controller.learning.slopes import Progress
from twin.base.arrays import Floats
from twin.lp.layout import ROOT
from twin.lp.program import Program
from twin.lp.stage import price_scale_of
from twin.site.policy_options import CutsOptions

PATIENCE = 8


class _CutStage:
    """One stage for every scenario, each with a column for the future that the planes hold up. That column and
    the planes' rows count in units of the price scale, as the solver does."""

    def __init__(self, horizon: Horizon, t: int) -> None:
        stage, self._count = horizon.stage, horizon.scenarios
        self._inputs = horizon.inputs[:, t]
        self._unit = price_scale_of(self._inputs)
        self._program = program = Program(stage, [ROOT] * self._count)
        self._futures = len(program.arrays.cost) + np.arange(self._count)
        ends = stage.width * np.arange(self._count)[:, None] + stage.after[: len(horizon.start)]
        self._columns = np.column_stack([self._futures, ends])
        program.highs.addVars(self._count, np.full(self._count, -np.inf), np.full(self._count, np.inf))
        program.highs.changeColsCost(self._count, self._futures, np.full(self._count, 1 / stage.hours))

    def add(self, cut: Floats) -> None:
        count, columns, cut = self._count, self._columns, cut / self._unit
        bounds, values = (np.full(count, cut[0]), np.full(count, np.inf)), np.tile(np.append(1.0, -cut[1:]), count)
        self._program.highs.addRows(count, *bounds, columns.size, len(cut) * np.arange(count), columns.ravel(), values)

    def solve(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """By scenario: the cost with its future, its slopes, and the states at the end."""
        self._program.set(self._inputs, levels, 0.0)
        answer = self._program.relax()
        return answer.costs + self._unit * answer.x[self._futures], answer.slopes, answer.levels


class Sddp:
    def __init__(self, horizon: Horizon, options: CutsOptions, seed: int) -> None:
        self._horizon, self._options, self._rng = horizon, options, np.random.default_rng(seed)
        self._stages = [_CutStage(horizon, t) for t in range(horizon.stages)]
        self.cuts = [np.empty((0, 1 + len(horizon.start))) for _ in range(horizon.stages + 1)]
        """For the start of each stage and the end of the last: planes, each an intercept and its slopes."""
        self._add(horizon.stages, np.append(0.0, horizon.terminal_value), horizon.start)

    def learn(self) -> list[Progress]:
        """The curve's cost is the planes' value at the start. Without risk, no policy's mean cost is below it."""
        horizon, curve = self._horizon, list[Progress]()
        path = horizon.plans[0]  # there are no planes yet to follow
        for done in range(1, self._options.passes + 1):
            for t in reversed(range(horizon.stages)):
                totals, slopes, _ = self._stages[t].solve(path[t])
                weights = risk_weights(totals, self._options.risk)
                slope = weights @ slopes
                self._add(t, np.append(weights @ totals - slope @ path[t], slope), path[t])
            curve.append(
                Progress(done, (2 * done - 1) * horizon.scenarios * horizon.stages, self.value(0, horizon.start))
            )
            if done > PATIENCE and curve[-1].cost - curve[-1 - PATIENCE].cost <= self._options.tolerance * abs(
                curve[-1].cost
            ):
                break
            path = self._forward()
        return curve

    def value(self, t: int, levels: Floats) -> float:
        return float(np.max(self.cuts[t] @ np.append(1.0, levels), initial=-np.inf))

    def _forward(self) -> Floats:
        """Where the planes make raising a peak free, it can run far past any level that the next stage accepts."""
        path = [self._horizon.start]
        lowest, highest = np.transpose([state.plausible for state in self._horizon.stage.site.states.values()])
        for stage in self._stages[:-1]:
            path.append(self._rng.choice(stage.solve(path[-1])[2]).clip(lowest, highest))
        return np.array(path)

    def _add(self, t: int, cut: Floats, levels: Floats) -> None:
        if (height := cut @ np.append(1.0, levels)) > self.value(t, levels) + 1e-9 * abs(height):
            self.cuts[t] = np.vstack([self.cuts[t], cut])
            if t:
                self._stages[t - 1].add(cut)
