"""A charging limit that falls as a battery fills.

A setpoint is one power for a whole interval, so it must still be allowed at the level where the interval ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from twin.base.errors import KeyProblem
from twin.base.schema import Conditions
from twin.devices.readers import is_present

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression, Variable

MOST_POINTS = 20
_WORDS = "charges as fast as its taper allows"
Point = tuple[float, float]
"""A level in kWh, and the limit there in kW."""


def _falling(points: list[list[float]]) -> list[list[float]]:
    for point in points:
        if len(point) != 2 or not all(0 <= share <= 1 for share in point):
            hint = "Write a share of the capacity and one of 'charge_kw', each from 0 to 1, as [[0.8, 1], [1, 0.2]]."
            raise KeyProblem((), f"{point} is not a pair of shares", hint)
    for (level, power), (next_level, next_power) in pairwise(points):
        if next_level < level:
            raise KeyProblem((), f"the level {next_level:g} comes after {level:g}", "List them from empty to full.")
        if next_power > power:
            problem = f"the power rises from {power:g} to {next_power:g} as it fills"
            raise KeyProblem((), problem, f"A taper only falls: use at most {power:g} at the level {next_level:g}.")
    if stops := [level for level, power in points if not power and level < 1]:
        raise KeyProblem((), f"it never charges beyond the level {stops[0]:g}", "Lower 'capacity_kwh' instead.")
    return points


Shares = Annotated[list[list[float]], Field(min_length=1, max_length=MOST_POINTS), AfterValidator(_falling)]


@dataclass(frozen=True)
class Taper:
    """The limit in kW by the level in kWh: straight between its points, which run from empty to full."""

    points: tuple[Point, ...]

    @classmethod
    def of(cls, shares: Sequence[Sequence[float]], capacity_kwh: float, charge_kw: float) -> "Taper":
        """Below the first point there is full power, and above the last its power holds."""
        whole = [(0.0, 1.0), (shares[0][0], 1.0), *shares, (1.0, shares[-1][1])]
        return cls(tuple(dict.fromkeys((level * capacity_kwh, power * charge_kw) for level, power in whole)))

    def steady_kw(self, level: float, kwh_per_kw: float) -> float:
        """The highest power that it can hold from `level`, for as long as each kW stores `kwh_per_kw`."""
        for (left, high), (right, low) in pairwise(self.points):
            if (beyond_right := level + kwh_per_kw * low - right) <= 0:
                beyond_left = level + kwh_per_kw * high - left
                return high if beyond_left <= 0 else low + (high - low) * beyond_right / (beyond_right - beyond_left)
        return self.points[-1][1]

    def level_before(self, level: Any, kwh_per_kw: float, intervals: int) -> Any:
        """The lowest level from which so many intervals of charging reach `level`."""
        levels, limits = zip(*self.points, strict=True)
        knee = max(at for at, limit in self.points if limit == limits[0])
        while intervals > 0 and limits[-1] < limits[0] and np.max(level) > knee:
            level, intervals = level - kwh_per_kw * np.interp(level, levels, limits), intervals - 1
        return level - kwh_per_kw * limits[0] * intervals

    def build(self, block: "Block", charge: "Variable", level: "Expression", kwh_per_kw: float) -> None:
        """`level` is that at the interval's end, and no higher than the capacity.

        A concave curve is its own rows. Any other is exact in the present interval, whose level is known, and with
        foresight, by binaries. Elsewhere a concave curve under it stands in, so that no plan counts on too much.
        """
        if self.points[0][1] == self.points[-1][1]:
            return
        if len(self._concave_runs) == 1:
            _keep_under(block, self.points, charge, level)
            return
        (_, rating), (capacity, slowest), key = self.points[0], self.points[-1], block.key("energy_kwh")

        def present(now: Conditions) -> Any:
            return np.where(is_present(now), self.steady_kw(now.levels[key], kwh_per_kw), rating)

        block.label(block.require(charge <= block.input("tapered", present)), _WORDS)
        is_exact = block.input("exact_taper", lambda now: is_present(now) | now.foresight)
        cautious = _concave_under(self.points)
        block.require(charge - rating * is_exact <= cautious[0][1])
        _keep_under(block, cautious, charge - rating * is_exact, level)

        unforeseen = block.input("unforeseen", lambda now: not now.foresight)
        extras = []
        for number, run in enumerate(self._concave_runs):
            top, bottom = run[0][1], run[-1][1]
            if top > bottom:  # each run adds its own fall to the limit, until the level is past it
                is_past, extra = block.binary(f"past_{number}"), block.variable(f"extra_{number}", 0)
                block.avoid(is_past)
                block.require(extra <= (top - bottom) * (1 - is_past))
                _keep_under(block, run, bottom + extra, level - capacity * (is_past + unforeseen))
                extras.append(extra)
        block.require(charge <= slowest + sum(extras))

    @cached_property
    def _concave_runs(self) -> list[list[Point]]:
        """The curve, cut wherever it levels off."""
        runs = [list(self.points[:2])]
        for before, corner, after in zip(self.points, self.points[1:], self.points[2:], strict=False):
            turn = (corner[0] - before[0]) * (after[1] - corner[1]) - (corner[1] - before[1]) * (after[0] - corner[0])
            if turn > 1e-12 * self.points[-1][0] * self.points[0][1]:
                runs.append([corner])
            runs[-1].append(after)
        return runs


def _keep_under(block: "Block", points: Sequence[Point], power: "Expression", level: "Expression") -> None:
    """One row for each falling segment of a concave curve."""
    for (left, high), (right, low) in pairwise(points):
        if high > low and right > left:
            block.label(block.require(power <= high - (high - low) / (right - left) * (level - left)), _WORDS)
        elif high > low:
            block.label(block.require(level <= left), _WORDS, unit="kWh")


@lru_cache(maxsize=256)
def _concave_under(points: tuple[Point, ...]) -> list[Point]:
    """The concave curve under these points that loses the least charging time, to first order. It keeps half the last
    power, so that a battery can still be filled."""
    from scipy.optimize import linprog  # few sites need it, and it is slow to load

    lowest = dict(points)  # at a step, the later point is the lower
    levels, limits = np.array(list(lowest)) / points[-1][0], np.array(list(lowest.values())) / points[0][1]
    slopes = np.diff(np.eye(len(levels)), axis=0) / np.diff(levels)[:, None]
    falling = np.diff(slopes, axis=0, prepend=0)
    weights = np.gradient(levels) / np.maximum(limits, 0.05) ** 2
    bounds = [(limits[-1] / 2, limit) for limit in limits]
    shares = linprog(-weights, falling, np.zeros(len(falling)), bounds=bounds).x
    return list(zip(lowest, (shares.round(12) * points[0][1]).tolist(), strict=True))
