"""What every device type provides. A new type subclasses `Device`, and is listed in `twin.devices.TYPES`."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from twin.schema import Duration, NonNegative, Reader, Table, Value

if TYPE_CHECKING:
    from twin.program.block import Block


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
class State:
    """A field that is carried from one interval to the next."""

    lower: float
    upper: float
    initial: float
    plausible: tuple[float, float]
    """A reading outside this range is a sensor's fault."""
    fastest: float
    """The most that it can change in an hour."""
    leftover_value: float = 0.0


class Device(Table):
    type: str

    @abstractmethod
    def build(self, block: "Block") -> None:
        """Writes the device's equations for one interval."""

    @abstractmethod
    def supplies(self) -> list[str]:
        """The carriers that it can bring to the site."""

    @abstractmethod
    def needs(self) -> dict[str, str]:
        """The carriers that something else must supply, by the key that names them."""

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

    def forecast_hints(self) -> dict[str, Value]:
        """For series that have no forecast of their own, the value that they move around."""
        return {}

    def values(self) -> dict[str, Value]:
        return {key: value for key, value in self if isinstance(value, Value)}

    def series_in_use(self) -> set[str]:
        return {value.series for value in self.values().values() if value.series is not None}


class Steadied(Device):
    """A device whose setpoint can be kept from moving too often."""

    dead_band_kw: NonNegative = 0.0
    """A change of setpoint smaller than this is not made, unless a limit or a load needs it."""
    min_dwell: Duration | None = None
    """A new setpoint is kept for this long, unless a limit or a load needs it to change."""
