from collections.abc import Mapping

from simulators.plant.devices.base import BalancingPriority, Offer
from simulators.plant.devices.reactive import reactive_field, reactive_output
from simulators.plant.devices.unit import UnitSimulator
from twin.base.schema import Conditions
from twin.devices.generator import Generator


class GeneratorSimulator(UnitSimulator[Generator]):
    """Follows its setpoint. Where several can take a mismatch, they go in order of marginal cost."""

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        super().start(setpoints, now, hours)
        self.ports = {self.spec.carrier: 1.0}
        self.reactive_kvar = reactive_output(self.spec, setpoints, self._working * self.on)
        self._ordered = self.power

    def offer(self, carrier: str, short: bool) -> Offer | None:
        spec = self.spec
        marginal = spec.cost.power + 2 * spec.cost.power2 * self.power
        if not short:
            return self.easing(
                BalancingPriority.BALANCER if spec.balances else BalancingPriority.EASE_CONVERTER, -marginal
            )
        if spec.balances and self.power >= self._least:
            return Offer(BalancingPriority.BALANCER, self._most, marginal)
        return Offer(BalancingPriority.RESUME, self._least if spec.balances else self._ordered, marginal)

    def hourly_cost(self) -> float:
        cost = self.spec.cost
        return cost.constant * self.on + cost.power * self.power + cost.power2 * self.power**2

    def run(self, hours: float) -> dict[str, float]:
        return super().run(hours) | reactive_field(self.spec, self.reactive_kvar)
