from collections.abc import Mapping
from math import inf

from simulators.plant.devices.base import NOTICEABLE_KW, BalancingPriority, Offer, within
from simulators.plant.devices.reactive import reactive_field, reactive_output
from simulators.plant.devices.region import clip, extent, hull
from simulators.plant.devices.unit import UnitSimulator
from twin.base.schema import Conditions
from twin.devices.chp import Chp

POWER, HEAT = 0, 1


class ChpSimulator(UnitSimulator[Chp]):
    """Its operating point has two coordinates, so an offer's limit is in kW of the carrier that it is made for."""

    def __init__(self, spec: Chp) -> None:
        super().__init__(spec)
        self.ports = {spec.power_carrier: 1.0, spec.heat_carrier: 1.0}
        self.heat = 0.0
        self._region = hull((power, heat) for power, heat in spec.corners)

    def flow(self, carrier: str) -> float:
        return self.heat if carrier == self.spec.heat_carrier else self.power

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        super().start(setpoints, now, hours)
        self.reactive_kvar = reactive_output(self.spec, setpoints, self._working * self.on)
        self._reachable = clip(self._region, POWER, self._least, self._most) if self.on else [(0.0, 0.0)]
        heats = extent(clip(self._reachable, POWER, self.power, self.power), HEAT)
        self.heat = within(setpoints["heat_kw"], *heats)
        self._forced_kw = 0.0

    def impose(self, powers: Mapping[str, float]) -> None:
        self.power, self.heat = powers["power_kw"], powers.get("heat_kw", self.heat)
        self.reactive_kvar = powers.get("reactive_kvar", self.reactive_kvar)
        self._impose_state(powers)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        if short:
            return None
        lowest, _ = extent(self._reachable, self._axis(carrier))
        return (
            Offer(BalancingPriority.EASE_CONVERTER, lowest)
            if self.flow(carrier) > lowest
            else Offer(BalancingPriority.FORCE, 0.0)
        )

    def take_up(self, carrier: str, surplus: float, offer: Offer) -> float | None:
        flow, axis = self.flow(carrier), self._axis(carrier)
        target = max(flow - surplus, offer.limit)
        if target >= flow:
            return None
        if offer.priority == BalancingPriority.FORCE:
            self._force(target / flow)
        else:
            # The other output moves no more than the region demands. This one is not raised again in this tick.
            self._reachable = clip(self._reachable, axis, -inf, target)
            if axis == POWER:
                self.power, self.heat = target, within(self.heat, *extent(self._reachable, HEAT))
            else:
                self.power, self.heat = within(self.power, *extent(self._reachable, POWER)), target
        return surplus - (flow - target) if target == offer.limit else 0.0

    def move(self, power: float, priority: BalancingPriority) -> None:
        self._force(power / self.power)

    def hourly_cost(self) -> float:
        cost, power, heat = self.spec.cost, self.power, self.heat
        squares = cost.power2 * power**2 + cost.heat2 * heat**2 + cost.cross * power * heat
        return cost.constant * self.on + cost.power * power + cost.heat * heat + squares

    def run(self, hours: float) -> dict[str, float]:
        return super().run(hours) | {"heat_kw": self.heat} | reactive_field(self.spec, self.reactive_kvar)

    def _axis(self, carrier: str) -> int:
        return HEAT if carrier == self.spec.heat_carrier else POWER

    def _force(self, share: float) -> None:
        """Leaves the region towards standstill, as if it ran for only a share of the time."""
        self._forced_kw += (1 - share) * min(output for output in (self.power, self.heat) if output)
        self.power, self.heat = share * self.power, share * self.heat
        self._reachable = [(self.power, self.heat)]

    def _is_forced(self) -> bool:
        return self._forced_kw > NOTICEABLE_KW
