"""The power operator's side of Liu's double-λ iteration (section VI), which settles one interval after another."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from controller.coordination.interval import IntervalOperator
from controller.coordination.messages import Offer, Quote, Ruling
from controller.coordination.operator import Operator, price_tolerance
from controller.coordination.power_side import RELATIVE_TOLERANCE, TOLERANCE_KW, PowerSide, Residuals, Settings
from controller.coordination.quadratic import Square, resolution
from controller.coordination.rule import Rule
from controller.coordination.supply import Supply
from controller.policies.situation_rows import Roles
from twin.base.arguments import argument
from twin.base.arrays import Floats
from twin.base.errors import InputError, quoted
from twin.base.schema import LARGEST
from twin.messaging.messages import Reason, Rejected, Situation

NEWTON_ROUNDS = 20
"""After this many in one interval, the rest are rounds of ADMM."""
_LONGEST_STEP = 10.0
"""As a multiple of the price. With every unit at a limit, a step would otherwise go to the price of shedding."""
_MOST_SHORTENINGS = 3


def power_side(operator: Operator, settings: Settings, session: int = 0) -> PowerSide:
    """The side that leads the rounds by the chosen method."""
    return (DoubleLambda if settings.method == "double-lambda" else PowerSide)(operator, settings, session)


class DoubleLambda(PowerSide):
    """Quotes a price, hears each heat operator's offer and its slope, and dispatches its own units against those lines.

    A feeder's price is the price of power over the penalty factor of its bus (eq. 47 and 48).
    """

    def __init__(self, operator: Operator, settings: Settings, session: int = 0) -> None:
        super().__init__(operator, settings, session)
        self._own = IntervalOperator(operator, play=True)
        self._opening = float(self._prices.max(initial=0.0)) or operator.day.price_scale
        self._supplies: dict[str, Supply] = {}
        self._counts: list[int] = []
        self._highest_kw = 0.1 * float(operator.reach.sum())
        self._rule: Rule | None = None
        self._ruling: Ruling | None = None
        self.situations: list[Situation] = []
        if settings.situation:
            if (roles := Roles.of(operator.site, None)) is None:
                raise InputError(argument("situation"), "the power operator has no renewable", "Leave this option out.")
            feeders = [name for name, feeder in operator.feeders.items() if feeder.carrier == roles.carrier]
            self._rule = Rule(self._own, roles, feeders)
        self._begin()

    def quote(self, partner: str) -> Quote:
        feeders, done, supply = self.partners.get(partner, []), self._own.settled, self._supplies.get(partner)
        rows = {name: list(self.operator.feeders).index(name) for name in feeders}
        markets = supply.markets if supply else feeders
        tables = {"price": [self._opening] * len(markets)} | dict.fromkeys(
            ("power_kw", "penalty"), [0.0] * len(markets)
        )
        if supply:
            tables = {
                "price": supply.price.tolist(),
                "power_kw": supply.asked.tolist(),
                "penalty": supply.penalty.tolist(),
            }
        ruled = [name for name in feeders if self._rule and name in self._rule.feeders]
        progress = {
            "settled": done,
            "power_kw": {name: self._power[row, :done].tolist() for name, row in rows.items()},
            "price": {name: self._prices[row, :done].tolist() for name, row in rows.items()},
            "heat_prices": self.settings.heat_prices,
            "rule": self._rule and (self._ruling or Ruling(feeders=[])).model_copy(update={"feeders": ruled}),
        }
        return Quote.model_validate(
            {key: {name: [value] for name, value in zip(markets, row, strict=True)} for key, row in tables.items()}
            | {"version": 2, "progress": progress}
            | self._head()
        )

    def check(self, partner: str, offer: Offer) -> None:
        known, feeders = self._supplies.get(partner), self.partners[partner]
        markets, count = list(offer.power_kw), len(offer.power_kw)
        if known is not None or self.settings.heat_prices == "solved":
            fits = set(markets) == set(known.markets if known else feeders)
        else:
            fits = set(markets) >= set(feeders)
        slopes = offer.slopes
        fits &= slopes is not None and [len(row) for row in slopes] == [count] * count
        if not fits or any(len(row) != 1 for row in offer.power_kw.values()):
            problem = f"it has {quoted(markets)}, where {quoted(feeders)} are expected with one value each, and slopes"
            raise Rejected(Reason.MALFORMED, problem)

    def take(self, offers: Mapping[str, Offer]) -> None:
        if self._rule is not None and self._ruling is None:
            least = {name: row[0] for offer in offers.values() for name, row in offer.power_kw.items()}
            boilers_kw = sum(offer.boilers_kw or 0.0 for offer in offers.values())
            situation, self._ruling = self._rule.find({name: least[name] for name in self._rule.feeders}, boilers_kw)
            self.situations.append(situation)
            self.round += 1
            return
        self._hear(offers)
        self._count += 1
        is_agreed = self._iterate()
        runnable = self._own.runnable and all(offer.runnable for offer in offers.values())
        if is_agreed and runnable:
            short = [name for name, offer in offers.items() if not offer.balanced]
            short += [self.operator.site.name] * (self._own.slack_kw > self._tolerance)
            if short:
                self.fail(f"{self._where}, no dispatch was found in which {', '.join(short)} can balance every carrier")
            else:
                self._settle()
        elif self._count >= self.settings.max_rounds:
            self.fail(f"{self._where}, the operators did not agree in {self._count} rounds")
        elif is_agreed:
            self._commit, self._newton_until, self._is_dispatched = True, self._count + NEWTON_ROUNDS, False
            for supply in self._supplies.values():
                supply.restart(0.01 * self._usual_price / supply.reach)
        self.round += self.status == "open"

    def report(self) -> dict[str, Any]:
        """`iterations` counts every exchange, and an interval's count only those in which its prices moved."""
        report = super().report() | {"iterations": self.round if self.status == "agreed" else len(self.history)}
        if self.status == "agreed":
            report["iterations_by_interval"] = self._counts
        return report | ({"situations": [asdict(each) for each in self.situations]} if self._rule else {})

    @property
    def _where(self) -> str:
        return f"in interval {self._own.settled + 1}"

    @property
    def _usual_price(self) -> float:
        return max([self._opening, *(np.abs(each.price).max(initial=0.0) for each in self._supplies.values())])

    def _begin(self) -> None:
        self._count, self._newton_until, self._commit, self._is_dispatched = 0, NEWTON_ROUNDS, False, False
        self._ruling = None
        for supply in self._supplies.values():
            supply.restart()

    def _hear(self, offers: Mapping[str, Offer]) -> None:
        for name in sorted(offers):  # over a broker they come in any order
            offer = offers[name]
            if name not in self._supplies:
                markets = list(offer.power_kw)
                prices = np.array([self._opening * (market in self.operator.feeders) for market in markets])
                reach = sum(self.operator.feeders[each].rating_kw() for each in self.partners.get(name, []))
                self._supplies[name] = Supply(markets, prices, reach or 1.0)
            supply = self._supplies[name]
            order = [list(offer.power_kw).index(market) for market in supply.markets]
            slopes = np.array(offer.slopes).reshape(len(order), len(order))[np.ix_(order, order)]
            supply.hear(np.array([offer.power_kw[market][0] for market in supply.markets]), slopes)
        self._highest_kw = max(self._highest_kw, sum(np.abs(each.offered).sum() for each in self._supplies.values()))
        self._tolerance = float(np.clip(RELATIVE_TOLERANCE * self._highest_kw, 1e-4, TOLERANCE_KW))

    def _iterate(self) -> bool:
        """Checks eq. 59, and moves the prices if it fails."""
        supplies, usual = list(self._supplies.values()), self._usual_price
        tolerable = float(price_tolerance(np.array([[usual]]), self._count).item())

        def residuals(steps: list[tuple[Floats, Floats]]) -> tuple[Residuals, bool]:
            pairs = list(zip(supplies, steps, strict=True))
            power = sum(float(np.abs(power - each.offered).sum()) for each, (_, power) in pairs)
            price = max(
                (float(np.abs(price - each.marginal).max(initial=0)) for each, (price, _) in pairs), default=0.0
            )
            return Residuals(min(power, LARGEST), price), power <= self._tolerance and price <= tolerable

        quoted_gap, is_agreed = residuals([(each.price, each.asked) for each in supplies])
        if self._is_dispatched and is_agreed:
            self.history.append(quoted_gap)
            return True
        if self._count >= self._newton_until:
            for supply in supplies:
                supply.fall_back(usual)
        steps = self._step(usual)
        for _ in range(_MOST_SHORTENINGS):
            shortened = [each.shorten(*step, self._tolerance) for each, step in zip(supplies, steps, strict=True)]
            if not any(shortened):
                break
            steps = self._step(usual)
        gap, is_agreed = residuals(steps)
        self.history.append(quoted_gap if self._is_dispatched and not is_agreed else gap)
        for supply, step in zip(supplies, steps, strict=True):
            supply.move(*step, self._tolerance, tolerable)
        self._is_dispatched = True
        return is_agreed

    def _step(self, usual: float) -> list[tuple[Floats, Floats]]:
        """For each heat operator, the prices and powers at which its line meets the power operator's own dispatch."""
        own, terms, axes = self._own, [], []
        prices, picks = np.zeros(len(own.markets)), []
        for supply in self._supplies.values():
            # It takes nothing from a heat balance, so such a market has a row of zeros.
            pick = np.array([[market == name for name in own.markets] for market in supply.markets], dtype=float)
            picks.append(pick := pick.reshape(len(supply.markets), len(own.markets)))
            prices += supply.line_price @ pick
            steepest = min(_LONGEST_STEP * usual, supply.longest_step)
            slopes, directions = np.linalg.eigh(supply.slopes)
            axes.append(directions)
            for slope, direction in zip(slopes.tolist(), directions.T, strict=True):
                weight = 0.5 / slope if slope * steepest > resolution(own.size) else np.inf
                terms.append(Square(-direction @ pick @ own.sales, weight, direction @ supply.offered, steepest))
        sold, rises = own.dispatch(prices, terms, self._commit)
        parts = np.split(rises, np.cumsum([len(each) for each in axes]))
        return [
            ((supply.line_price + directions @ rise).clip(-LARGEST, LARGEST), 0.0 - pick @ sold)
            for supply, pick, directions, rise in zip(self._supplies.values(), picks, axes, parts, strict=False)
        ]

    def _settle(self) -> None:
        for supply in self._supplies.values():
            for market, power, price in zip(supply.markets, supply.offered, supply.price, strict=True):
                if market in self.operator.feeders:
                    place = list(self.operator.feeders).index(market), self._own.settled
                    self._power[place], self._prices[place] = power, price
        self._counts.append(self._count)
        self._own.settle()
        if self._own.settled < len(self.operator.day.steps):
            self._begin()
        else:
            self.status, self.agreement = "agreed", self._own.agreement(self._power, self._prices)
