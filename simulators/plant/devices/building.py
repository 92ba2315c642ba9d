from collections.abc import Mapping
from math import expm1

from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer, within
from twin.base.schema import Conditions
from twin.devices.building import Building


class BuildingSimulator(DeviceSimulator[Building]):
    """Its temperature closes exponentially on the one at which losses equal the heat put in. `power` is what the
    running service takes, since it heats or cools but never both."""

    def __init__(self, spec: Building) -> None:
        super().__init__(spec)
        self.temperature = spec.states()["temperature_c"].initial
        self._services = spec.services()

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec, services = self.spec, self._services
        self._closed = -expm1(-hours * spec.loss_kw_per_k / spec.capacity_kwh_per_k)
        self._adrift = self.temperature + self._closed * (
            spec.outdoor(now) + spec.gains(now) / spec.loss_kw_per_k - self.temperature
        )
        if setpoints["thermostat"] >= 0.5:
            wanted = within(self._adrift, spec.comfort_min(now), spec.comfort_max(now))
            heat = (wanted - self._adrift) / self._closed * spec.loss_kw_per_k
        else:
            heat = sum(gain * within(setpoints[field], 0.0, rating) for field, (_, rating, gain) in services.items())
        self._serve(max(services, key=lambda field: heat * services[field][2]))
        self.power = within(heat / self._heat_per_kwh, 0.0, services[self._field][1])

    def impose(self, powers: Mapping[str, float]) -> None:
        self._serve(max(self._services, key=lambda field: powers.get(field, 0.0)))
        self.power = powers.get(self._field, 0.0)

    def _serve(self, field: str) -> None:
        self._field = field
        carrier, _, self._heat_per_kwh = self._services[field]
        self.ports = dict.fromkeys(self.spec.carriers(), 0.0) | {carrier: -1.0}

    def offer(self, carrier: str, short: bool) -> Offer | None:
        return Offer(BalancingPriority.EASE_STORE, 0.0, order=1.0) if short and self.ports[carrier] else None

    def run(self, hours: float) -> dict[str, float]:
        self.temperature = self._adrift + self._closed * self.power * self._heat_per_kwh / self.spec.loss_kw_per_k
        return dict.fromkeys(self._services, 0.0) | {self._field: self.power, "power_kw": self.power}

    def levels(self) -> dict[str, float]:
        return {"temperature_c": self.temperature}

    def adopt(self, levels: Mapping[str, float]) -> None:
        self.temperature = levels.get("temperature_c", self.temperature)

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        cold = max(self.spec.comfort_min(interval) - self.temperature, 0.0)
        warm = max(self.temperature - self.spec.comfort_max(interval), 0.0)
        means["discomfort_c"] = cold + warm
        return Bill(hours * self.spec.kelvin_hour_cost(self.price_scale) * (cold + warm))
