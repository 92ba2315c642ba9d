"""One operator's part: its own day, with the power at each feeder priced and drawn towards a target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, log

import numpy as np
from scipy import sparse

from controller.coordination.day import Day, Dispatch
from controller.coordination.messages import MAX_VALUES
from twin.base.arrays import Floats
from twin.base.calendar import format_duration, stamp
from twin.base.errors import InputError, quoted
from twin.devices.grid import Grid
from twin.lp import exclusive
from twin.lp.program import SEARCH_SECONDS
from twin.messaging.messages import Forecast, Reason, Rejected
from twin.modeling import solver
from twin.site.archive import Archive
from twin.site.model import Site

_WIDENING_ROUNDS, _PRICE_SHARES = (30, 100), (2e-4, 2e-3)
_GROWTH = 1.7
_DEAREST = 1e6
"""In units of the price scale."""
HOLDING = 1e4
"""In units of the price scale, a penalty that no saving outweighs."""


def feeders_of(site: Site) -> dict[str, Grid]:
    """In an operator's own site, the grids that lead to other operators. `Day` sets a `Grid`'s inputs by name."""
    feeders = {name: grid for name, grid in site.devices.items() if isinstance(grid, Grid) and grid.operator}
    for name, grid in feeders.items():
        position = grid.position
        if position is None or position.series in (None, *site.planned) or (position.times, position.add) != (1, 0):
            hint = 'Write position = "NAME", with a series of that name for the agreed power.'
            raise InputError(f"{site.path}, devices.{name}", "a feeder needs a series as its position", hint)
    return feeders


@dataclass(frozen=True)
class Answer:
    """Arrays are feeders by intervals."""

    imports: Floats
    runnable: bool
    """Whether no unit is half on, and no store or meter works both ways at once."""
    imbalance_kw: float


@dataclass(frozen=True)
class Agreement:
    """One operator's share of the result. Arrays are feeders by intervals."""

    operator: "Operator"
    dispatch: Dispatch
    imports: Floats
    prices: Floats
    imbalance_kw: float
    marginal_prices: Mapping[str, Floats] = field(default_factory=dict)
    """With `double-lambda`, the λ of each of its own balances, by interval."""

    def forecast(self) -> Forecast:
        """The series that its feeders name as their position and price, in their own units."""
        site, values = self.operator.site, {}
        for grid, imports, prices in zip(self.operator.feeders.values(), self.imports, self.prices, strict=True):
            for value, row in ((grid.position, imports), (grid.price, prices)):
                if value is not None and value.series is not None and (value.times, value.add) == (1, 0):
                    unit = site.series[value.series].measure
                    values[value.series] = np.array([unit.from_standard(v, site.calendar.hours) for v in row])
        return Forecast(site.calendar.start(self.operator.day.steps.start), site.interval, values)


class Operator:
    """The square penalty of an augmented Lagrangian is cut into pieces that widen away from the target.

    So a round is a warm linear solve, and as exact near the target as far from it.
    """

    def __init__(self, archive: Archive, steps: range) -> None:
        self.site = archive.site
        self.feeders = feeders_of(self.site)
        if len(self.feeders) * len(steps) > MAX_VALUES:
            problem = f"{len(self.feeders)} feeders of {len(steps)} intervals are over {MAX_VALUES:,} values"
            raise InputError(self.site.path, problem, "Choose a longer interval, or join some operators.")
        self.day = Day(archive, steps, tuple(self.feeders))
        self.reach = np.array([grid.rating_kw() or 1.0 for grid in self.feeders.values()]).reshape(-1, 1)
        stage, own, count = self.day.stage, self.day.program.arrays, len(steps)
        meters = stage.reports[[stage.reported.index(f"{name}.power_kw") for name in self.feeders]]
        by_feeder = np.arange(count * len(self.feeders)).reshape(count, -1).T.ravel()
        self._meters = sparse.kron(sparse.eye_array(count), meters, format="csr")[by_feeder]
        self._meters.resize(len(by_feeder), len(own.cost))

        # The innermost piece is a millionth of the feeder's rating, and at most 10 W.
        each = ceil(log(100 * self.reach.max(initial=1e4), _GROWTH)) + 1
        knots = self.reach[..., None] * np.append(0.0, _GROWTH ** np.arange(1.0 - each, 1))
        self._middles = (knots[..., 1:] + knots[..., :-1]) / 2
        widths = np.broadcast_to(np.diff(knots), (2, len(self.feeders), count, each)).copy()
        widths[..., -1] = 3 * self.reach
        pieces = sparse.kron(sparse.eye_array(len(by_feeder)), np.ones((1, each)))
        self._template = solver.Arrays(
            np.append(own.cost, np.zeros(widths.size)),
            np.append(own.lower, np.zeros(widths.size)),
            np.append(own.upper, widths),
            sparse.block_array([[own.matrix, None, None], [self._meters, -pieces, pieces]], format="csr"),
            np.append(own.row_lower, np.zeros(len(by_feeder))),
            np.append(own.row_upper, np.zeros(len(by_feeder))),
            own.unit,
        )
        self._pieces = len(own.cost) + np.arange(widths.size)
        self._targets = len(own.row_lower) + np.arange(len(by_feeder))
        offsets = stage.width * np.arange(count)[:, None]
        self._pairs = (offsets[:, None] + stage.pairs).reshape(-1, 2)
        self._nettable, self._binaries = np.tile(stage.nettable, count), (offsets + stage.binaries).ravel()
        self.restart()

    @property
    def terms(self) -> dict[str, str]:
        """What all operators must have in common, by its key in a quote."""
        site = self.site
        start = stamp(site.calendar.start(self.day.steps.start))
        return {"start": start, "interval": format_duration(site.interval), "currency": site.currency}

    def check_shape(self, table: Mapping[str, Sequence[float]], feeders: list[str]) -> None:
        if set(table) != set(feeders) or any(len(row) != len(self.day.steps) for row in table.values()):
            problem = f"it has the feeders {quoted(list(table))}, where {quoted(feeders)} are expected"
            raise Rejected(Reason.MALFORMED, f"{problem}, with {len(self.day.steps)} values each")

    def restart(self) -> None:
        """Forgets every earlier round, so that the same quotes get the same answers."""
        fresh = {
            key: getattr(self._template, key).copy() for key in ("cost", "lower", "upper", "row_lower", "row_upper")
        }
        self._arrays = replace(self._template, **fresh)
        self._highs = solver.load(self._arrays)

    def answer(self, prices: Floats, targets: Floats, penalties: Floats, round_: int, commit: bool) -> Answer:
        """The cheapest imports, where a kWh costs its price, and `penalties` more for each kW off its target.

        With `commit`, it settles which units are on and which way stores work, and keeps to that from then on.
        """
        arrays, highs = self._arrays, self._highs
        straying = np.minimum(
            price_tolerance(prices, round_)[..., None] + penalties[..., None] * self._middles, _DEAREST * arrays.unit
        )
        costs = np.append(straying + prices[..., None], straying - prices[..., None])
        targets = targets.clip(-2 * self.reach, 2 * self.reach).ravel()
        arrays.cost[self._pieces] = costs
        arrays.row_lower[self._targets] = arrays.row_upper[self._targets] = targets
        highs.changeColsCost(len(costs), self._pieces, costs / arrays.unit)
        highs.changeRowsBounds(len(targets), self._targets, targets, targets)
        runnable = self._solve()
        while commit and not runnable:
            self._commit()
            runnable = self._solve()
        imports = self._meters @ self._x[: self._meters.shape[1]]
        return Answer(imports.reshape(prices.shape), runnable, self.day.imbalance_kw(self._x))

    def agreement(self, imports: Floats, prices: Floats) -> Agreement:
        """Its share of an agreement on the last answer."""
        dispatch = self.day.dispatch(self._x[: self._meters.shape[1]])
        return Agreement(self, dispatch, imports, prices, self.day.imbalance_kw(self._x))

    def _solve(self) -> bool:
        solver.run(self._highs)
        self._x = x = np.array(self._highs.getSolution().col_value)
        self._broken = exclusive.broken(x, self._arrays, self._pairs, self._nettable)
        return not self._broken.any() and np.allclose(x[self._binaries], x[self._binaries].round(), rtol=0, atol=1e-9)

    def _commit(self) -> None:
        arrays, binaries = self._arrays, self._binaries
        x, _ = exclusive.separate(arrays, self._x, self._pairs, self._nettable, binaries, SEARCH_SECONDS)
        ones, others = self._pairs[self._broken].T
        closed = np.where(x[ones] >= x[others], others, ones)
        arrays.upper[closed] = 0.0
        arrays.lower[binaries] = arrays.upper[binaries] = x[binaries].round()
        pinned = np.union1d(closed, binaries)
        self._highs.changeColsBounds(len(pinned), pinned, arrays.lower[pinned], arrays.upper[pinned])


def price_tolerance(prices: Floats, round_: int) -> Floats:
    """The gain on a kWh that is not worth leaving a target for. Near zero, a price counts as the day's mean.

    On linear costs ADMM ends in a slow spiral among dispatches that cost almost the same. Widening this stops it.
    """
    share = np.interp(round_, _WIDENING_ROUNDS, _PRICE_SHARES)
    usual = np.abs(prices).mean(axis=1, keepdims=True)
    return np.maximum(share * np.maximum(np.abs(prices), usual), 1e-8)
