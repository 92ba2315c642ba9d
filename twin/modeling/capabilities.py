"""What a device is to the rest of the program, whatever its type.

Code that needs a store asks `site.stores`, and never asks for a class. So a new type of device gets every feature that
goes with a capability by returning it.
"""

from dataclasses import dataclass

from twin.base.schema import Power, Price


@dataclass(frozen=True, kw_only=True)
class Store:
    """Holds energy in the state `energy_kwh`, which only `power_kw` and losses move. Discharging is positive."""

    carrier: str
    capacity_kwh: float


@dataclass(frozen=True, kw_only=True)
class Meter:
    """A billed connection, whose `power_kw` is positive when it imports."""

    carrier: str
    price: Price
    position: Power | None = None
    """The power that is bought ahead."""


@dataclass(frozen=True, kw_only=True)
class Demand:
    """Takes a power that is given, less its setpoint `shed_kw`."""

    carrier: str
    power: Power


@dataclass(frozen=True, kw_only=True)
class CurtailableSource:
    """Gives what is available, up to its setpoint `power_kw`."""

    carrier: str
    power: Power
    """What is available."""
