from collections.abc import Mapping

from simulators.devices.base import Bill, Machine, Offer, Resort, within
from twin.devices.converter import Converter
from twin.schema import Conditions


class ConverterMachine(Machine[Converter]):
    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        spec = self.spec
        byproducts = {carrier: share / spec.efficiency for carrier, share in spec.byproducts.items()}
        self.ports = {spec.output: 1.0, spec.input: -1 / spec.efficiency, **byproducts}
        self._most = spec.max_kw
        self.power = within(setpoints["power_kw"], 0.0, self._most)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if self.spec.balances and carrier == self.spec.output:
            return Offer(Resort.BALANCER, self._most if short else 0.0)
        return Offer(Resort.EASE_CONVERTER, 0.0) if short == (carrier == self.spec.input) else None

    def move(self, power: float, resort: Resort) -> None:
        self.power = power
        if resort == Resort.EASE_CONVERTER:  # or its own control loop would turn it up again
            self._most = power

    def run(self, hours: float) -> dict[str, float]:
        return {"power_kw": self.power, "input_kw": self.power / self.spec.efficiency}

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        return Bill(hours * self.spec.cost * means["power_kw"])
