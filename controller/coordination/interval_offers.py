"""A heat operator's side of Liu's double-λ iteration."""

from typing import Any

import numpy as np

from controller.coordination.interval import IntervalOperator
from controller.coordination.messages import Offer, Progress, Quote
from controller.coordination.operator import HOLDING, Agreement, Operator
from controller.coordination.quadratic import Square
from controller.coordination.rule import Rule
from twin.base.arrays import Floats
from twin.base.errors import quoted
from twin.base.schema import LARGEST
from twin.messaging.messages import Reason, Rejected

_FLATTEST = 1e-5
"""As a share of the price, how far a linear cost is said to rise over the feeders' range. It keeps slopes finite."""


def check_progress(operator: Operator, quote: Quote, progress: Progress) -> None:
    feeders, count = set(operator.feeders), len(operator.day.steps)
    tables = (quote.price, quote.power_kw, quote.penalty)
    fits = all(
        set(table) == set(quote.price) >= feeders and all(len(r) == 1 for r in table.values()) for table in tables
    )
    for table in (progress.price, progress.power_kw):
        fits &= set(table) == feeders and all(len(row) == progress.settled for row in table.values())
    fits &= progress.rule is None or set(progress.rule.feeders) <= feeders
    fits &= {"open": progress.settled < count, "agreed": progress.settled == count}.get(quote.status, True)
    if not fits:
        problem = (
            f"its tables do not fit the feeders {quoted(sorted(feeders))} after {progress.settled} of {count} intervals"
        )
        raise Rejected(Reason.MALFORMED, problem)


class IntervalOffers:
    """Answers the quotes of one session. Each holds all that is settled, so a restarted operator can catch up."""

    def __init__(self, operator: Operator, progress: Progress) -> None:
        self._own = own = IntervalOperator(operator, relaxed=progress.heat_prices == "stepped")
        self._rule = Rule.of_heat_operator(own, progress.rule.feeders) if progress.rule else None
        self._offered: Floats | None = None
        self._is_ruled, self._can_keep = False, True
        self.agreement: Agreement | None = None

    def answer(self, quote: Quote, progress: Progress) -> Offer:
        own, feeders = self._own, list(self._own.operator.feeders)
        powers, prices = (
            np.array([table[name] for name in feeders]).reshape(len(feeders), progress.settled)
            for table in (progress.power_kw, progress.price)
        )
        while own.settled < progress.settled:
            self._settle(powers[:, own.settled], prices[:, own.settled], quote.tolerance_kw)
        if quote.status == "agreed":
            self.agreement = own.agreement(0.0 - powers, prices) if self._can_keep else None
            return self._offer(quote, np.zeros(len(own.markets)), status="agreed" if self._can_keep else "failed")
        if self._rule is not None and progress.rule is not None:
            if progress.rule.state is None:
                least, rating = self._rule.least_offer()
                return self._offer(quote, np.array([least.get(name, 0.0) for name in own.markets]), boilers_kw=rating)
            if not self._is_ruled:
                self._rule.obey(progress.rule)
                self._is_ruled = True
        price, asked, penalty = (
            np.array([table.get(name, [0.0])[0] for name in own.markets])
            for table in (quote.price, quote.power_kw, quote.penalty)
        )
        self._offered = self._dispatch(price, asked, penalty, quote.commit)
        usual = max(np.abs(price).max(initial=0.0), 1e-3 * own.operator.day.price_scale)
        slopes = own.supply_slopes(_FLATTEST * usual / own.size)
        balanced = self._can_keep and own.slack_kw <= quote.tolerance_kw
        return self._offer(quote, self._offered, slopes=slopes.tolist(), runnable=own.runnable, balanced=balanced)

    def _dispatch(self, price: Floats, asked: Floats, penalty: Floats, commit: bool) -> Floats:
        own = self._own
        terms = [
            Square(*each) for each in zip(own.sales, penalty / 2, asked.clip(-LARGEST, LARGEST), strict=True) if each[1]
        ]
        return own.dispatch(price, terms, commit)[0]

    def _settle(self, powers: Floats, prices: Floats, tolerance_kw: float) -> None:
        own, count = self._own, len(powers)
        if self._offered is None or (self._offered[:count] != powers).any():  # it was restarted since that offer
            price, asked = (np.pad(each, (0, len(own.markets) - count)) for each in (prices, powers))
            offered = self._dispatch(price, asked, np.full(len(price), HOLDING * own.operator.day.price_scale), True)
            self._can_keep &= bool(max(np.abs(offered - asked).max(initial=0), own.slack_kw) <= tolerance_kw)
        own.settle()
        self._offered, self._is_ruled = None, False

    def _offer(self, quote: Quote, powers: Floats, **keys: Any) -> Offer:
        table = {name: [power + 0.0] for name, power in zip(self._own.markets, powers.tolist(), strict=True)}
        keys = {"slopes": np.zeros((len(table), len(table))).tolist()} | keys
        return Offer(version=2, session=quote.session, round=quote.round, power_kw=table, **keys)
