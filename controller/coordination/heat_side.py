"""A heat operator's side of the rounds. It has no I/O, so one process and several run the same code."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.coordination.interval_offers import IntervalOffers, check_progress
from controller.coordination.messages import Offer, Quote
from controller.coordination.operator import HOLDING, Agreement, Operator
from twin.base.arrays import Floats
from twin.base.errors import quoted
from twin.messaging.messages import Reason, Rejected


class HeatSide:
    """Answers each quote of the power operator with the power that is cheapest at its prices."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.last: Quote | None = None
        """The latest quote that was answered."""
        self.agreement: Agreement | None = None
        self._offer: Offer | None = None
        self._intervals: IntervalOffers | None = None

    def answer(self, quote: Quote) -> Offer | None:
        """A repeated quote gets the same offer again, and a late one gets none."""
        if self.last is not None and _order(quote) <= _order(self.last):
            return self._offer if _order(quote) == _order(self.last) else None
        self._check(quote)
        is_new = self.last is None or quote.session != self.last.session
        if is_new and quote.status == "failed":
            return None  # the end of rounds in which it took no part
        if is_new:
            self.operator.restart()
            self._intervals = None
        if quote.progress is not None and quote.status != "failed":
            self._intervals = self._intervals or IntervalOffers(self.operator, quote.progress)
            self._offer = self._intervals.answer(quote, quote.progress)
            self.agreement = self._intervals.agreement
        elif quote.status == "open":
            self._offer = self._offered(quote, self._table(quote.penalty), quote.commit)
        elif quote.status == "agreed":
            self._offer = self._confirmed(quote, None if is_new else self._offer)
        else:
            self._offer = Offer(session=quote.session, round=quote.round, status="failed", power_kw={})
        self.last = quote
        return self._offer

    def _offered(self, quote: Quote, penalties: Floats, commit: bool) -> Offer:
        prices, targets = self._table(quote.price), -self._table(quote.power_kw)
        answer = self.operator.answer(prices, targets, penalties, quote.round, commit)
        return Offer(
            session=quote.session,
            round=quote.round,
            power_kw=dict(zip(self.operator.feeders, (0.0 - answer.imports).tolist(), strict=True)),
            runnable=answer.runnable,
            balanced=answer.imbalance_kw <= quote.tolerance_kw,
        )

    def _confirmed(self, quote: Quote, offer: Offer | None) -> Offer:
        agreed = self._table(quote.power_kw)
        if offer is None or offer.power_kw != quote.power_kw:  # it was restarted since it made that offer
            offer = self._offered(quote, np.full(agreed.shape, HOLDING * self.operator.day.price_scale), commit=True)
        if not offer.balanced or np.abs(self._table(offer.power_kw) - agreed).max(initial=0) > quote.tolerance_kw:
            return offer.model_copy(update={"round": quote.round, "status": "failed"})
        self.agreement = self.operator.agreement(0.0 - agreed, self._table(quote.price))
        return offer.model_copy(update={"round": quote.round, "status": "agreed"})

    def _check(self, quote: Quote) -> None:
        own = self.operator.terms
        if (theirs := {key: getattr(quote, key) for key in own}) != own:
            problem = f"it is for {quoted(list(theirs.values()))}, and this operator is on {list(own.values())}"
            raise Rejected(Reason.BAD_TIME, problem)
        if quote.progress is not None:
            check_progress(self.operator, quote, quote.progress)
            return
        for table in (quote.price, quote.power_kw, quote.penalty):
            self.operator.check_shape(table, list(self.operator.feeders))

    def _table(self, by_feeder: Mapping[str, Sequence[float]]) -> Floats:
        rows = [by_feeder[name] for name in self.operator.feeders]
        return np.array(rows, dtype=float).reshape(-1, len(self.operator.day.steps))


def _order(quote: Quote) -> tuple[int, bool, int]:
    return quote.session, quote.status != "open", quote.round
