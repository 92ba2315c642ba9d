from collections.abc import Mapping
from math import sqrt

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from simulators.plant.devices.chargers import Backlog, CarPark
from twin.base.calendar import HOUR
from twin.base.schema import Conditions
from twin.devices.ev_fleet import EvFleet


class EvFleetSimulator(DeviceSimulator[EvFleet]):
    """Follows its setpoint, but takes more where cars would otherwise leave short: the controller sees only sums."""

    def __init__(self, spec: EvFleet) -> None:
        super().__init__(spec)
        self.ports = {spec.carrier: -1.0}
        self.cars = Backlog(spec) if spec.logged is None else CarPark(spec, spec.logged)
        self._time: int | None = None

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        time = self.spec.calendar.start(now.steps) if self._time is None else self._time
        self._time = time + round(hours * HOUR)
        self._due, most = self.cars.limits(now, time, hours, max(setpoints["shed_kw"], 0.0))
        self.move(within(setpoints.get("power_kw", 0.0), self._due, most), BalancingPriority.RESUME)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if not short:
            return None
        if self.power > self._due:
            return Offer(BalancingPriority.EASE_STORE, self._due, order=1.0)
        return Offer(BalancingPriority.SHED, 0.0, order=self.shed_cost)

    def move(self, power: float, priority: BalancingPriority) -> None:
        self.power, self.reactive_kvar = power, -power * sqrt(self.spec.power_factor**-2 - 1)  # Pan's eq. 12

    def run(self, hours: float) -> dict[str, float]:
        return {"power_kw": self.power, **self.cars.take(self.power, hours)}

    def levels(self) -> dict[str, float]:
        return {"deferred_kwh": self.cars.deferred_kwh} if self.spec.managed else {}

    def adopt(self, levels: Mapping[str, float]) -> None:
        if isinstance(self.cars, Backlog):
            self.cars.deferred_kwh = levels.get("deferred_kwh", self.cars.deferred_kwh)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        if "short_cars_per_hour" in means:
            means["short_cars"] = round(hours * means.pop("short_cars_per_hour"))
        return Bill(hours * self.shed_cost * means["shed_kw"])
