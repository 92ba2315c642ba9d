from collections import defaultdict
from collections.abc import Mapping
from math import ceil, inf

import numpy as np

from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.devices.grid import Grid

PIPED = ("heat", "cool", "steam", "water", "gas", "hydrogen")
"""A carrier with one of these in its name comes through a pipe, which passes no more than its limit."""
LOSS_ERROR = 0.005
"""The share of its rating by which a grid that feeds a network may pass a limit with no violation. A linear program
cannot know the losses exactly, and no fuse acts on so little."""


class GridSimulator(DeviceSimulator[Grid]):
    """The first to take a mismatch. A cable in service takes all of it, and is then overloaded. It bills energy,
    imbalance and the peak."""

    def __init__(self, spec: Grid) -> None:
        super().__init__(spec)
        self._peak_kw = max(spec.initial_kw, spec.peak_free_kw)
        self._spans: defaultdict[int, float] = defaultdict(float)
        """The mean import of each of the meter's spans in this interval, as far as it has got, by its place there."""
        self._second = 0.0
        self._span_kw = 0.0
        """The same, for a span of several intervals."""
        self._is_cable = spec.rating_kw() > 0 and not any(word in spec.carrier.lower() for word in PIPED)

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: 1.0}
        working = float(self.spec.availability(now))
        self._least, self._most = -working * self.spec.export_kw, working * self.spec.import_kw
        if self.spec.import_limit is not None:
            self._most = within(self.spec.import_limit(now), 0.0, self._most)
        if self.spec.export_limit is not None:
            self._least = within(-self.spec.export_limit(now), self._least, 0.0)
        self._can_overload = self._is_cable and working > 0
        self.power = within(setpoints.get("power_kw", 0.0), self._least, self._most)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        sign, behind, ahead = (1, self._least, self._most) if short else (-1, self._most, self._least)
        if not self._can_overload:
            return Offer(BalancingPriority.GRID, ahead)
        if sign * self.power < sign * behind:  # an overload the other way ends first
            return Offer(BalancingPriority.RESUME, behind, order=-inf, has_sequel=True)
        if sign * self.power < sign * ahead:
            return Offer(BalancingPriority.GRID, ahead, has_sequel=True)
        return Offer(BalancingPriority.OVERLOAD, sign * inf)

    def run(self, hours: float) -> dict[str, float]:
        rating_kw = self.spec.import_kw if self.power > 0 else self.spec.export_kw
        allowed_kw = NOTICEABLE_KW + self.is_on_network * LOSS_ERROR * rating_kw
        self.violations = int(abs(self.power - within(self.power, self._least, self._most)) > allowed_kw)
        if (span := self.spec.peak_interval) and span < (interval := self.spec.calendar.seconds):
            first, end = self._second, min(self._second + round(hours * HOUR, 6), interval)
            for place in range(int(first // span), ceil(end / span)):
                self._spans[place] += self.power * (min(end, (place + 1) * span) - max(first, place * span)) / span
            self._second = end % interval
        return super().run(hours)

    def levels(self) -> dict[str, float]:
        return {"peak_kw": self._peak_kw} if self.spec.peak_charge else {}

    def adopt(self, levels: Mapping[str, float]) -> None:
        self._peak_kw = levels.get("peak_kw", self._peak_kw)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        energy = self._energy_bill(means, interval, hours)
        if not self.spec.peak_charge:
            return energy
        means["peak_cost"] = self.spec.peak_charge * self._raise_peak(means["power_kw"], interval.steps)
        return Bill(energy.cost + means["peak_cost"], energy.imbalance_cost)

    def _raise_peak(self, meter: float, step: int) -> float:
        """Gives the rise. Billing each rise makes a period's bills add up to the charge on its peak."""
        calendar = self.spec.calendar
        today = calendar.day_of(step)
        first_day = {"day": today, "month": today.replace(day=1), "year": today.replace(month=1, day=1)}
        if step == calendar.midnight(first_day[self.spec.peak_period]):
            self._peak_kw = self.spec.peak_free_kw
        before, self._peak_kw = self._peak_kw, max([self._peak_kw, *self._billed_means(meter, step)])
        return self._peak_kw - before

    def _billed_means(self, meter: float, step: int) -> list[float]:
        """Those of the spans that have ended in this interval, and lie in a peak window."""
        spec, calendar = self.spec, self.spec.calendar
        interval, span = calendar.seconds, spec.peak_interval or calendar.seconds
        if span == interval and not spec.peak_window:
            return [meter]
        clock = int(calendar.local_seconds(np.array(step)))
        if span < interval:
            means = {clock + place * span: self._spans.pop(place, meter) for place in range(interval // span)}
        else:
            self._span_kw = (self._span_kw if clock % span else 0.0) + meter * interval / span
            means = {} if (clock + interval) % span else {clock - clock % span: self._span_kw}
        return [
            mean
            for start, mean in means.items()
            if not spec.peak_window
            or any(each.covers(np.array([start]), calendar.holidays)[0] for each in spec.peak_window)
        ]

    def _energy_bill(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        spec, meter = self.spec, means["power_kw"]
        price, fee = spec.price(interval), spec.import_fee(interval) * max(meter, 0.0)
        if spec.position is None:
            rate = price if meter >= 0 or spec.export_price is None else spec.export_price(interval)
            return Bill(hours * (rate * meter + fee))
        position = means["position_kw"] = spec.position(interval)
        short, long = self._imbalance_prices(price, interval)
        energy = price * position + short * max(meter - position, 0.0) - long * max(position - meter, 0.0)
        return Bill(hours * (energy + fee), hours * (energy - price * meter))

    def _imbalance_prices(self, price: float, interval: Conditions) -> tuple[float, float]:
        spec = self.spec
        if spec.short_price is not None and spec.long_price is not None:
            return spec.short_price(interval), spec.long_price(interval)
        assert spec.imbalance_price is not None
        imbalance = spec.imbalance_price(interval)
        if spec.imbalance_rule == "single-price":
            return imbalance, imbalance
        return max(price, imbalance), min(price, imbalance)
