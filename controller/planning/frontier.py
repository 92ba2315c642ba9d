"""The risk frontier: mean cost against CVaR, over the weight on risk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from controller.planning.assessment import assess, operation_cost
from controller.planning.scenarios import Scenarios
from controller.planning.stochastic import TwoStages
from twin.site.policy_options import Risk

WEIGHTS = tuple(coefficient / (1 + coefficient) for coefficient in (0, 0.2, 0.4, 0.8, 1, 2, 3))
"""Those of Peng's Table 1."""
NOTICEABLE = 1e-7
"""A change in cost below this share of it is the solver's rounding."""
WORTHWHILE = 1e-4
"""A fall in CVaR below this share of it is no reason to avoid risk."""


@dataclass(frozen=True)
class Point:
    """The plan for one weight on risk: its mean cost and its CVaR."""

    weight: float
    cost: float
    cvar: float
    marginal_risk_cost: float | None
    """From the point before, the change in CVaR for each unit more of mean cost (Peng's eq. 46), if the cost moved."""
    fresh_cost: float
    fresh_cvar: float
    """On scenarios that the plan was not made for."""
    operation_cost: float
    """On the forecast."""
    risk_cost: float
    """What the scenarios add to that on average."""


def frontier(
    scenarios: Scenarios, fresh: Scenarios, alpha: float, weights: Sequence[float] = WEIGHTS
) -> Iterator[Point]:
    before: Point | None = None
    program = TwoStages(scenarios)
    for weight in sorted(weights):
        chosen = program.solve(Risk(alpha=alpha, weight=weight))
        cost, cvar, tried = chosen.costs.mean, chosen.costs.cvar(alpha), assess(fresh, chosen.values)
        marginal = None
        if before is not None and cost - before.cost > NOTICEABLE * abs(cost):
            marginal = (cvar - before.cvar) / (cost - before.cost)
        operation = operation_cost(scenarios, chosen.values)
        yield (
            before := Point(weight, cost, cvar, marginal, tried.mean, tried.cvar(alpha), operation, cost - operation)
        )


def suggested_weight(points: Sequence[Point]) -> float:
    """The knee of the frontier on fresh scenarios: up to it, a unit of mean cost buys more CVaR than it does on
    average between the first plan and the safest, and beyond it less.

    Peng takes the steepest marginal risk cost. But a linear program's frontier is convex, so that is always its first
    step. Nor would a fixed rate tell cases apart: at weight w the slope is about -(1 - w) / w in every one.
    """
    neutral, safest = points[0], min(points, key=lambda point: point.fresh_cvar)
    fall, rise = neutral.fresh_cvar - safest.fresh_cvar, safest.fresh_cost - neutral.fresh_cost
    if fall <= WORTHWHILE * abs(neutral.fresh_cvar):
        return neutral.weight
    if rise <= 0:
        return safest.weight
    averse = points[1 : points.index(safest) + 1]
    return min(averse, key=lambda point: point.fresh_cvar + fall / rise * point.fresh_cost).weight
