"""The risk frontier: mean cost against CVaR, over the weight on risk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from controller.planning.assessment import assess
from controller.planning.scenarios import Scenarios
from controller.planning.stochastic import first_stage
from twin.site.policy_options import Risk

WEIGHTS = tuple(coefficient / (1 + coefficient) for coefficient in (0, 0.2, 0.4, 0.8, 1, 2, 3))
"""Those of Peng's Table 1."""
NOTICEABLE = 1e-7
"""A change in cost below this share of it is the solver's rounding."""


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


def frontier(
    scenarios: Scenarios, fresh: Scenarios, alpha: float, weights: Sequence[float] = WEIGHTS
) -> Iterator[Point]:
    before: Point | None = None
    for weight in weights:
        chosen = first_stage(scenarios, Risk(alpha=alpha, weight=weight))
        cost, cvar, tried = chosen.costs.mean, chosen.costs.cvar(alpha), assess(fresh, chosen.values)
        marginal = None
        if before is not None and cost - before.cost > NOTICEABLE * abs(cost):
            marginal = (cvar - before.cvar) / (cost - before.cost)
        yield (before := Point(weight, cost, cvar, marginal, tried.mean, tried.cvar(alpha)))


def suggested_weight(points: Sequence[Point]) -> float:
    """Peng's rule: the weight at which a unit of cost buys the most CVaR. Zero if none buys any."""
    rates = [(point.marginal_risk_cost, point.weight) for point in points if (point.marginal_risk_cost or 0) < 0]
    return min(rates, default=(0.0, 0.0))[1]
