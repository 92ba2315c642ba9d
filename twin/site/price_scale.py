"""The one scale of money of a site. Every default penalty, tie-breaking weight and solver tolerance is a multiple of
it, so the dispatch is the same in any currency."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from twin.base.schema import Price
from twin.modeling.parts import Part

MARGIN = 4.0
"""The scale over the highest price. It leaves room for a fee on top of a price, and for losses on the way to a load."""
_WIDEST_RANGE = 1e6
"""No stated cost is more than this many times the scale, or the solver could not tell the costs below it apart."""
_NEGLIGIBLE = 1e-12
"""A price under this is zero but for rounding, and as a scale it would overflow every other cost."""


class PriceScale:
    """Works out the scale, in money per kWh, from the site file and the prices that its caller may know."""

    def __init__(self, parts: Iterable[Part]) -> None:
        parts = list(parts)
        prices = [value for part in parts for value in part.values().values() if isinstance(value, Price)]
        self._following = list({(price.series, abs(price.times), abs(price.add)) for price in prices if price.series})
        self.series = sorted({name for name, _, _ in self._following})
        """Those that a price follows."""
        self._fixed = max([*(part.dearest_kwh() for part in parts), *(abs(price.add) for price in prices)])
        largest = max((cost for part in parts for cost in part.stated_costs()), default=0.0)
        self._least = largest / _WIDEST_RANGE
        # Where there is no money at all, every scale gives the same dispatch.
        self._unpriced = largest or 1.0

    def at(self, highest: Mapping[str, float]) -> float:
        """Takes the largest magnitude of each series that is known."""
        price = self._fixed
        for name, times, add in self._following:
            if (own := highest.get(name, 0.0) * times + add) > price:
                price = own
        return max(MARGIN * price, self._least) if price > _NEGLIGIBLE else self._unpriced

    def over(self, series: Mapping[str, Any]) -> float:
        """The scale of these values, which are numbers or arrays by series."""
        known = (name for name in self.series if name in series)
        return self.at({name: float(np.fmax.reduce(np.abs(series[name]), axis=None, initial=0.0)) for name in known})
