"""A device as the plant runs it. Nothing here uses the controller's equations, so the plant can prove them wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, TypeVar

from twin.base.schema import Conditions
from twin.modeling.parts import Part

Spec = TypeVar("Spec", bound=Part)
NOTICEABLE_KW = 1e-4
"""A limit that is missed by less than this is kept, within the solver's tolerance."""


class BalancingPriority(IntEnum):
    """The order in which devices make up a carrier's mismatch."""

    RESUME = 0
    """Takes back curtailment that turned out not to be needed, once another carrier was balanced."""
    GRID = 1
    BALANCER = 2
    DUMP = 3
    CURTAIL = 4
    OVERLOAD = 5
    """A cable carries whatever is left, and that is a violation. What follows serves only a carrier with none."""
    EASE_STORE = 6
    EASE_CONVERTER = 7
    SHED = 8
    FORCE = 9
    """Takes a unit below its minimum load, or down faster than its ramp. That is a violation."""


@dataclass(frozen=True, slots=True)
class Offer:
    """A device's readiness to move its power as far as `limit`."""

    priority: BalancingPriority
    limit: float
    order: float = 0.0
    """Settles which of several with the same priority goes first."""
    has_sequel: bool = False
    """Whether the device has another offer after this one, which may rank before those of other devices."""


@dataclass(frozen=True, slots=True)
class Bill:
    """What one interval cost, and how much of that was for straying from a position."""

    cost: float = 0.0
    imbalance_cost: float = 0.0


class DeviceSimulator(Generic[Spec]):
    """Has one operating point, `power`, from which its flow into each carrier follows."""

    ports: dict[str, float]
    """By carrier, the flow into it for each kW of `power`."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.power = 0.0
        self.reactive_kvar = 0.0
        """What it gives to a power network."""
        self.violations = 0
        """How many of its limits or wishes the last `run` broke."""
        self.measured: Mapping[str, float] | None = None
        """For a real device, what it reports of this tick by field, which is nothing while it does not answer."""
        self.is_on_network = False
        self.price_scale = 1.0
        """That of the whole run, by which a penalty is billed that the site file does not state."""

    @property
    def shed_cost(self) -> float:
        return float(self.spec.penalty("shed_cost", self.price_scale))

    def flow(self, carrier: str) -> float:
        """What it gives to a carrier."""
        return self.ports[carrier] * self.power

    def start(self, setpoints: Mapping[str, float], now: Conditions, hours: float) -> None:
        """Goes as near to its setpoints, given by field, as it can hold for `hours`."""

    def impose(self, powers: Mapping[str, float]) -> None:
        """Takes the operating point that a real device reports, whatever `start` made of its setpoints."""
        self.move(powers.get("power_kw", self.power), BalancingPriority.RESUME)
        self.reactive_kvar = powers.get("reactive_kvar", self.reactive_kvar)

    def offer(self, carrier: str, short: bool) -> Offer | None:
        """What it can do about a carrier that is short, or else in surplus."""
        return None

    def take_up(self, carrier: str, surplus: float, offer: Offer) -> float | None:
        """Moves as far towards its offer as helps, and gives the surplus that is left, or None if it did not move."""
        gain = self.ports[carrier]
        full_effect = gain * (offer.limit - self.power)
        if full_effect * surplus >= 0:
            return None
        if abs(full_effect) >= abs(surplus):
            self.move(self.power - surplus / gain, offer.priority)
            return 0.0
        self.move(offer.limit, offer.priority)
        return surplus + full_effect

    def move(self, power: float, priority: BalancingPriority) -> None:
        self.power = power

    def run(self, hours: float) -> dict[str, float]:
        """Lets the time pass, and gives its powers by field."""
        return {"power_kw": self.power}

    def levels(self) -> dict[str, float]:
        """Its states by field."""
        return {}

    def adopt(self, levels: Mapping[str, float]) -> None:
        """Takes states that were measured elsewhere. Water in pipes and single cars cannot be told from theirs."""

    def settle(self, means: dict[str, float], interval: Conditions, hours: float) -> Bill:
        """Prices one interval from the mean of each field. It may add fields of its own."""
        return Bill()


def within(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)
