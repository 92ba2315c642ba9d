import numpy as np

from twin.base.arrays import Floats
from twin.site.policy_options import Risk


def risk_weights(costs: Floats, risk: Risk | None) -> Floats:
    """Weights on equally likely outcomes, along the last axis, whose weighted sum is `(1 - weight)·mean + weight·CVaR`
    (Pan's eq. 26 and 37-38). The same weights on their duals give that measure's slope (eq. 39)."""
    count = costs.shape[-1]
    if risk is None:
        return np.full(costs.shape, 1 / count)
    tail = (1 - risk.alpha) * count  # the paper prints alpha here, against its own eq. 25
    worst_first = np.argsort(np.argsort(-costs, axis=-1, kind="stable"), axis=-1)
    return (1 - risk.weight) / count + risk.weight * np.clip(tail - worst_first, 0, 1) / tail


def value_at_risk(costs: Floats) -> float:
    """The least cost that 95 % of equally likely outcomes stay within."""
    return float(np.quantile(costs, 0.95, method="inverted_cdf"))
