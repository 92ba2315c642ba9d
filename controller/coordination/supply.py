"""What the power operator knows of one heat operator's supply curve, within one interval. Arrays are by market."""

from dataclasses import dataclass

import numpy as np

from controller.coordination.updates import Augmented, Round
from twin.base.arrays import Floats


@dataclass(frozen=True)
class _Point:
    """An offer, with the marginal price at which it was made."""

    price: Floats
    power: Floats


class Supply:
    """A line through the last offer. Dispatching against it is a Newton step on the prices: Liu's eq. 50 and 51.

    The line holds only while the same units are at their limits. A supply curve never falls, so a step that an earlier
    offer contradicts has gone too far. The line is then drawn through that offer, and the next quote carries a penalty,
    so that the answer lies between the two even where a linear cost makes the curve jump.
    """

    def __init__(self, markets: list[str], price: Floats, reach: float) -> None:
        self.markets, self.reach = markets, reach
        self.price, self.asked = price, np.zeros(len(markets))
        """What is quoted."""
        self.restart()

    def restart(self, penalty: float = 0.0) -> None:
        """Forgets the offers, once the curve has changed."""
        self.penalty = np.full(len(self.markets), penalty)
        self.slopes = np.zeros((len(self.markets),) * 2)
        self.longest_step = np.inf
        """How far the prices may move from the last offer's."""
        self._points: list[_Point] = []
        self._fallback: Augmented | None = None

    @property
    def offered(self) -> Floats:
        return self._points[-1].power

    @property
    def marginal(self) -> Floats:
        return self._points[-1].price

    @property
    def line_price(self) -> Floats:
        """The line's price at the last offer. ADMM would swing for ever if it took the marginal price."""
        return self.marginal if self._fallback is None else self.price

    def hear(self, power: Floats, slopes: Floats) -> None:
        self._points.append(_Point(self.price - self.penalty * (power - self.asked), power))
        self.slopes = (slopes + slopes.T) / 2
        self.longest_step = np.inf

    def shorten(self, price: Floats, power: Floats, tolerance_kw: float) -> bool:
        """Bends the line if a step to this price and power cannot be right, and says whether it did."""
        last = self._points[-1]
        for point in reversed(self._points[:-1] if self._fallback is None else []):
            rise, run = price - point.price, power - point.power
            is_contradicted = np.abs(run).sum() > tolerance_kw and rise @ run <= 1e-6 * np.abs(price) @ np.abs(run)
            rise, run = point.price - last.price, point.power - last.power
            if is_contradicted and rise @ run > 1e-6 * np.abs(price) @ np.abs(run) + 1e-12:
                along = self.slopes @ rise
                if (foreseen := rise @ along) > 1e-9 * (rise @ run):  # the BFGS update
                    self.slopes = self.slopes - np.outer(along, along) / foreseen
                self.slopes = self.slopes + np.outer(run, run) / (rise @ run)
                self.penalty = np.full(len(run), (rise @ run) / (run @ run))
                self.longest_step = float(np.linalg.norm(rise))
                return True
        return False

    def fall_back(self, usual_price: float) -> None:
        """Takes the penalty for the slope, which is ADMM. That is slower, but needs no smooth curve."""
        if self._fallback is None:
            self._fallback = Augmented(np.full(len(self.markets), usual_price / self.reach))
        self.slopes = np.diag(1 / self._fallback.penalties)

    def move(self, price: Floats, power: Floats, tolerance_kw: float, price_tolerance: float) -> None:
        """Sets the next quote."""
        if self._fallback is not None:
            unbalanced = np.abs(power - self.offered) * len(power) > tolerance_kw
            unsettled = np.abs(price - self.marginal) > price_tolerance
            self._fallback.learn(Round(self.asked, self.offered, power, unbalanced, unsettled))
            self.penalty = self._fallback.penalties
        self.price, self.asked = price, power
