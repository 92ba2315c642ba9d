"""The power operator's side of the rounds. It has no I/O, so one process and several run the same code."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.coordination.messages import HeatPrices, Offer, Quote, Status
from controller.coordination.operator import Agreement, Operator, price_tolerance
from controller.coordination.updates import Augmented, Round
from twin.base.arrays import Floats
from twin.base.schema import LARGEST
from twin.modeling.block import Cause

TOLERANCE_KW = 1.0
"""Liu's 1e-3 MW (eq. 59)."""
RELATIVE_TOLERANCE = 1e-5
"""Of the highest boundary power, where that is stricter."""


@dataclass(frozen=True)
class Settings:
    """How the prices move, and when to give up. The last two keys are for `double-lambda`."""

    method: str = "augmented"
    max_rounds: int = 500
    heat_prices: HeatPrices = "solved"
    situation: bool = False


@dataclass(frozen=True)
class Residuals:
    """The worst of a round."""

    power_kw: float
    """An interval's mismatch between what is offered and what is taken, summed over feeders (Liu's eq. 57)."""
    price: float
    """The gap between the two sides' prices for the last kWh at a feeder."""


class PowerSide:
    """Quotes prices to the heat operators, and moves them each round until offers and demand agree."""

    def __init__(self, operator: Operator, settings: Settings, session: int = 0) -> None:
        self.operator, self.settings, self.session = operator, settings, session
        self.partners: dict[str, list[str]] = defaultdict(list)
        """The feeders to each heat operator's site."""
        for name, grid in operator.feeders.items():
            self.partners[str(grid.operator)].append(name)
        self.round = 1
        self.status: Status = "open"
        self.problem = ""
        self.history: list[Residuals] = []
        self.agreement: Agreement | None = None
        self._power = np.zeros((len(operator.feeders), len(operator.day.steps)))
        self._prices = self._power + _opening_price(operator)
        self._update = Augmented(self._prices / operator.reach)
        self._open_until = np.zeros(len(operator.day.steps), dtype=int)
        self._commit, self._tolerance = False, TOLERANCE_KW

    def quote(self, partner: str) -> Quote:
        rows = {name: row for row, name in enumerate(self.operator.feeders) if name in self.partners[partner]}
        tables = {"power_kw": self._power, "price": self._prices, "penalty": self._update.penalties}
        return Quote.model_validate(
            {key: {name: table[row].tolist() for name, row in rows.items()} for key, table in tables.items()}
            | self._head()
        )

    def check(self, partner: str, offer: Offer) -> None:
        """Refuses an offer that `take` could not use."""
        self.operator.check_shape(offer.power_kw, self.partners[partner])

    def take(self, offers: Mapping[str, Offer]) -> None:
        """Ends a round, given every heat operator's offer."""
        by_feeder = {name: row for offer in offers.values() for name, row in offer.power_kw.items()}
        offered = np.array([by_feeder[name] for name in self.operator.feeders]).reshape(self._power.shape)
        penalties = self._update.penalties
        own = self.operator.answer(self._prices, offered, penalties, self.round, self._commit)
        missed, price_gaps = own.imports - offered, np.abs(penalties * (own.imports - self._power))
        mismatch = np.abs(missed).sum(axis=0)
        self.history.append(Residuals(min(float(mismatch.max()), LARGEST), float(price_gaps.max(initial=0.0))))
        self._tolerance = float(np.clip(RELATIVE_TOLERANCE * np.abs(offered).sum(axis=0).max(), 1e-6, TOLERANCE_KW))
        unsettled = price_gaps > price_tolerance(self._prices, self.round)
        still_open = (mismatch > self._tolerance) | unsettled.any(axis=0)
        self._open_until[still_open] = self.round

        was_committed = self._commit
        if not still_open.any():
            short = [name for name, offer in offers.items() if not offer.balanced]
            short += [self.operator.site.name] * (own.imbalance_kw > self._tolerance)
            if not own.runnable or not all(offer.runnable for offer in offers.values()):
                self._commit = True
            elif short:
                return self.fail(f"no dispatch was found in which {', '.join(short)} can balance every carrier")
            else:
                self.status, self._power = "agreed", offered
                self.agreement = self.operator.agreement(offered, self._prices)
                return None
        if self.round >= self.settings.max_rounds:
            return self.fail(f"the operators did not agree in {self.round} rounds")
        unbalanced = np.abs(missed) * len(missed) > self._tolerance
        self._update.learn(Round(self._power, offered, own.imports, unbalanced, unsettled))
        self._prices, self._power = (self._prices + penalties * missed).clip(-LARGEST, LARGEST), own.imports
        if self._commit and not was_committed:
            # The power so far came from units that were half on. A low penalty lets them follow the prices instead.
            self._update.reset(0.01 * np.abs(self._prices).mean() / self.operator.reach)
        self.round += 1
        return None

    def fail(self, problem: str) -> None:
        self.status, self.problem = "failed", problem

    def report(self) -> dict[str, Any]:
        """How the rounds went. An interval's count is the round from which it stayed within the tolerances."""
        last = self.history[-1] if self.history else None
        return {
            "method": self.settings.method,
            "iterations": len(self.history),
            "iterations_by_interval": (self._open_until + 1).tolist() if self.status == "agreed" else None,
            "tolerance_kw": self._tolerance,
            "residuals": last and {"power_kw": last.power_kw, "price": last.price},
            "residual_kw_by_iteration": [each.power_kw for each in self.history],
        }

    def _head(self) -> dict[str, Any]:
        """A quote's keys, but for its tables."""
        return (
            {"session": self.session, "round": self.round, "status": self.status, "commit": self._commit}
            | {"tolerance_kw": self._tolerance, "residual_kw": self.history[-1].power_kw if self.history else 0.0}
            | self.operator.terms
        )


def _opening_price(operator: Operator) -> float:
    """Only its size matters. It is the power of two nearest the operator's middling cost, which gives none away."""
    stage = operator.day.stage
    costs: Floats = operator.day.program.arrays.cost[: stage.width * len(operator.day.steps)].reshape(-1, stage.width)
    costs = np.abs(
        costs[:, (stage.causes == Cause.OPERATION) & (stage.lower.base != stage.upper.base) | stage.upper.moving]
    )
    costs = costs[(costs > 0) & (costs < operator.day.price_scale)]
    return float(2.0 ** np.round(np.log2(np.median(costs)))) if costs.size else operator.day.price_scale / 8
