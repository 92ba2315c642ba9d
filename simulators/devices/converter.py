from collections.abc import Mapping

from simulators.devices.base import Offer, Resort
from simulators.devices.unit import UnitMachine
from twin.devices.converter import Converter
from twin.schema import Conditions


class ConverterMachine(UnitMachine[Converter]):
    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        super().start(setpoints, now, hours)
        self._convert_at(float(self.spec.efficiency_at(now)))

    def impose(self, powers: Mapping[str, float]) -> None:
        super().impose(powers)
        if self.power > 0 and powers.get("input_kw", 0.0) > 0:
            self._convert_at(self.power / powers["input_kw"])

    def _convert_at(self, efficiency: float) -> None:
        spec, self._efficiency = self.spec, efficiency
        byproducts = {carrier: share / efficiency for carrier, share in spec.byproducts.items()}
        self.ports = {spec.output: 1.0, spec.input: -1 / efficiency, **byproducts}

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if self.spec.balances and carrier == self.spec.output:
            return Offer(Resort.BALANCER, self._most) if short else self.easing(Resort.BALANCER)
        return self.easing(Resort.EASE_CONVERTER) if short == (carrier == self.spec.input) else None

    def move(self, power: float, resort: Resort) -> None:
        self.power = power
        if resort >= Resort.EASE_CONVERTER:  # or its own control loop would turn it up again
            self._most = power

    def hourly_cost(self) -> float:
        return self.spec.cost * self.power

    def run(self, hours: float) -> dict[str, float]:
        return super().run(hours) | {"input_kw": self.power / self._efficiency}
