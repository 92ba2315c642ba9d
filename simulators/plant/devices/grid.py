from collections.abc import Mapping

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.schema import Conditions
from twin.devices.grid import Grid


class GridSimulator(DeviceSimulator[Grid]):
    """The first to take a mismatch. It bills energy, imbalance and the peak."""

    def __init__(self, spec: Grid) -> None:
        super().__init__(spec)
        self._peak_kw = max(spec.initial_kw, spec.peak_free_kw)

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        self.ports = {self.spec.carrier: 1.0}
        working = float(self.spec.availability(now))
        self._least, self._most = -working * self.spec.export_kw, working * self.spec.import_kw
        if self.spec.import_limit is not None:
            self._most = within(self.spec.import_limit(now), 0.0, self._most)
        if self.spec.export_limit is not None:
            self._least = within(-self.spec.export_limit(now), self._least, 0.0)
        self.power = within(setpoints.get("power_kw", 0.0), self._least, self._most)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return Offer(BalancingPriority.GRID, self._most if short else self._least)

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
        before, self._peak_kw = self._peak_kw, max(self._peak_kw, meter)
        return self._peak_kw - before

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
