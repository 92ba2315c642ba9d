"""What devices and networks have in common: each writes its share of the program, and may have controls and states."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from pydantic import PrivateAttr

from twin.base.calendar import Calendar
from twin.base.schema import Conditions, Reader, Table, Value

if TYPE_CHECKING:
    from twin.modeling.block import Block

LOAD_PENALTY, CHARGING_PENALTY = 10.0, 5.0
"""In units of the price scale, what a kWh costs that a load or a car goes without, unless the site file says."""
_MONEY_KEYS = ("cost", "peak_charge", "leftover_value")


@dataclass(frozen=True)
class Control:
    """A field that the controller commands."""

    lower: float
    upper: float
    safe: float = 0.0
    """Its setpoint when there is no solution, and where the plant goes when setpoints expire."""
    ceiling: Reader | None = None
    """Set where the setpoint is only an upper limit: it reads what the device would give without one."""


@dataclass(frozen=True)
class Orders:
    """What one part was last told, by field, and when those setpoints began and expire."""

    setpoints: Mapping[str, float]
    time: float
    valid_until: float
    readings: Mapping[str, float]
    """What it reports now, which may show that it did otherwise."""


class Averaging(Protocol):
    """Which means of a meter's import count towards a peak."""

    @property
    def spans(self) -> Calendar:
        """The spans that it averages over."""

    def counts(self, start: Any, seconds: int = 1) -> Any:
        """Whether any span counts that the `seconds` from the instant `start` touch."""

    def excused(self, steps: Any, group: int) -> Any:
        """The kW by which a stage of `group` intervals may pass the peak."""


class Billing(Protocol):
    """How a peak is charged for."""

    @property
    def meter(self) -> Averaging: ...

    @property
    def charge(self) -> float:
        """What is billed for each kW."""

    @property
    def price(self) -> float:
        """What the controller counts for each kW, once in a period."""

    @property
    def period(self) -> str: ...

    def is_new_period(self, earlier: Any, steps: Any) -> Any:
        """Whether a period starts after step `earlier`, and no later than `steps`."""

    def days_left(self, step: int) -> int:
        """Of the period that `step` is in, with its own day."""

    def share_left(self, end: int) -> float:
        """Of the period that the step before `end` is in."""

    def inputs_within_period(self) -> dict[str, float]:
        """The inputs that say that no period starts, by field."""


@dataclass(frozen=True)
class State:
    """A field that is carried from one interval to the next. Its slopes span `lower` to `upper`."""

    lower: float
    upper: float
    initial: float
    plausible: tuple[float, float]
    """A reading outside this range is a sensor's fault."""
    fastest: float
    """The most that it can change in an hour."""
    leftover_value: float = 0.0
    measured: bool = True
    """Whether telemetry is expected to report it. If not, the twin's estimate is no reason to be degraded."""
    terminal_value: float | None = None
    """What a unit more adds to the cost beyond the horizon. Left out, it is what the first unit saves at once."""
    segments: int | None = None
    """How few linear pieces are enough for its value. Left out, it gets as many as the policy has."""
    is_storage: bool = False
    """Whether any level in its range is fine at any time, as a store's is."""
    billing: Billing | None = None
    """Set for a peak, which only rises until its billing period ends."""
    is_due_today: Callable[[int], bool] | None = None
    """Whether, at a step, it must reach a level before the day is out. Among plans of equal cost, the one that gets
    there first is then taken, which leaves a margin for a device that is slower than stated."""


class Part(Table):
    """A device or a network. Only `build` is required: every other method has a neutral default."""

    type: str

    default_penalties: ClassVar[Mapping[str, float]] = {}
    """The keys for money that may be left out, and the multiple of the site's price scale that each then is."""

    _calendar: Calendar = PrivateAttr()

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        """Called once the site's keys are valid. A part reads its files here, relative to `folder`."""
        self._calendar = calendar

    @property
    def calendar(self) -> Calendar:
        return self._calendar

    @abstractmethod
    def build(self, block: "Block") -> None:
        """Writes its equations for one interval."""

    def flows(self) -> dict[str, dict[str, float]]:
        """By measurable field and carrier, the flow into that carrier for each kW of the field."""
        return {}

    def controls(self) -> dict[str, Control]:
        return {}

    def states(self) -> dict[str, State]:
        return {}

    def rating_kw(self) -> float:
        """The most power that it handles, where the site file says."""
        return 0.0

    def penalty(self, key: str, price_scale: Any) -> Any:
        """One of `default_penalties`: as stated, or else by the scale, which is a number or `Block.price_scale`."""
        stated = getattr(self, key)
        return self.default_penalties[key] * price_scale if stated is None else stated

    def penalties(self, price_scale: float) -> dict[str, float]:
        """By key, all of those."""
        return {key: self.penalty(key, price_scale) for key in self.default_penalties}

    def shed_costs(self, price_scale: float) -> list[float]:
        """The prices per kWh at which it gives up serving a load."""
        return [self.penalty("shed_cost", price_scale)] if "shed_cost" in self.default_penalties else []

    def target_cost_key(self) -> str | None:
        """If its `energy_kwh` has a target, the key that prices a miss."""
        return None

    def target_miss_kwh(self, name: str, expected: Mapping[str, float], now: Conditions) -> float:
        """The least by which it will miss that, from what is `expected` of this interval by `DEVICE.FIELD`."""
        return 0.0

    def stated_costs(self) -> list[float]:
        """The magnitude of each sum of money among its keys, whatever it is paid for."""
        stated = [value for key, value in self if key.endswith(_MONEY_KEYS) and value is not None]
        terms = [
            term for value in stated if isinstance(value, Table) and not isinstance(value, Value) for _, term in value
        ]
        return [abs(value) for value in (*stated, *terms) if isinstance(value, int | float)]

    def dearest_kwh(self) -> float:
        """A bound on what a kWh more from it can cost, where the site file fixes that."""
        return 0.0

    def shed_premium(self) -> float:
        """The most of its charges that a kWh of shed load could save. Shedding is penalised by as much."""
        return 0.0

    def estimate(self, field: str, level: float, means: Mapping[str, float], decided: int, step: int) -> float | None:
        """An unreported state in `step`, if it does not simply move from `level` to what was expected in step
        `decided`. `means` are that step's mean powers by field, as metered or else as expected."""
        return None

    @property
    def has_commitments(self) -> bool:
        """Whether a switch binds it for a time, as a start does. Only then are the next two methods asked."""
        return False

    def levels_after(self, levels: Mapping[str, float], orders: Orders, time: float) -> dict[str, float]:
        """By field, the states that follow from the clock and its last orders, which were given at `levels`."""
        return {}

    def allows(self, name: str, setpoints: Mapping[str, float], now: Conditions) -> bool:
        """Whether setpoints that were planned earlier, by `DEVICE.FIELD`, keep to what it is now committed to."""
        return True

    def needs_every_step(self) -> bool:
        """Whether its states mean something else, or miss an event, if several intervals are trained as one."""
        return False

    def equipment_digest(self) -> str:
        """A digest of what its files say about the equipment. Slopes are refused once that changes."""
        return ""

    def forecast_hints(self) -> dict[str, Value]:
        """For series that have no forecast of their own, the value that they move around."""
        return {}

    def values(self) -> dict[str, Value]:
        return {key: value for key, value in self if isinstance(value, Value)}

    def series_in_use(self) -> set[str]:
        return {value.series for value in self.values().values() if value.series is not None}
