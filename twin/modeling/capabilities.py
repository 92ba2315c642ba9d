"""What a device is to the rest of the program, whatever its type.

Code that needs a store asks `site.stores`, and never asks for a class. So a new type of device gets every feature that
goes with a capability by returning it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from twin.base.arrays import at_least, at_most
from twin.base.schema import Conditions, Power, Price, Reader


@dataclass(frozen=True, kw_only=True)
class Store:
    """Holds energy in the state `energy_kwh`, which only `power_kw` and losses move. Discharging is positive."""

    carrier: str
    capacity_kwh: float
    """The top of its band."""
    min_kwh: float = 0.0
    """The bottom of its band."""
    initial_kwh: float = 0.0
    return_kwh: float | None = None
    """A level to be at each local midnight."""
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    loss_per_hour: float = 0.0
    """The share of its level that is lost in an hour."""
    wear_cost: float = 0.0
    """The cost of each kWh in or out."""
    grid_charging: bool = True
    """Whether it may charge while the site imports."""
    grid_export: bool = True
    """Whether it may discharge while the site exports."""
    keys: Mapping[str, str] = field(default_factory=dict)
    """By the name of a constant above, the device's key that holds it, where that key has another name."""

    def __post_init__(self) -> None:
        constants = [each.name for each in fields(self) if each.name != "keys"]
        if unknown := self.keys.keys() - constants:
            raise ValueError(f"a Store has no constant {min(unknown)!r}. It has {', '.join(constants)}")
        if len({self.key(constant) for constant in constants}) < len(constants):
            raise ValueError("two constants of a Store have one key, which calibration could not correct for both")

    @property
    def rating_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    def key(self, constant: str) -> str:
        """The key of the site file that holds one of these constants. Calibration corrects it, if the device has it."""
        return self.keys.get(constant, constant)


@dataclass(frozen=True, kw_only=True)
class Meter:
    """A billed connection, whose `power_kw` is positive when it imports."""

    carrier: str
    import_kw: float
    export_kw: float = 0.0
    price: Price
    """The price of imports, or of the position."""
    other_prices: tuple[Price, ...] = ()
    """Every other price at which a kWh through it may be settled: for exports, or for imbalance."""
    import_fee: Price = field(default_factory=lambda: Price.model_validate(0.0))
    """Paid on every imported kWh, on top of the price."""
    position: Power | None = None
    """The power that is bought ahead."""
    import_limit: Power | None = None
    """A limit that moves, under `import_kw`."""
    export_limit: Power | None = None
    availability: Reader | None = field(default=None, compare=False)
    """The share of both ratings that works. Left out, all of them."""

    def limits(self, now: Conditions) -> tuple[Any, Any]:
        """The most that it may import and export, in kW: the working share of its rating, or a limit under that."""
        working = 1.0 if self.availability is None else self.availability(now)

        def most(rating_kw: float, limit: Power | None) -> Any:
            return working * rating_kw if limit is None else at_most(at_least(limit(now), 0.0), working * rating_kw)

        return most(self.import_kw, self.import_limit), most(self.export_kw, self.export_limit)


@dataclass(frozen=True, kw_only=True)
class Demand:
    """Takes a power that is given, less its setpoint `shed_kw`."""

    carrier: str
    power: Power


@dataclass(frozen=True, kw_only=True)
class CurtailableSource:
    """Gives what is available, up to its setpoint `power_kw`. It reports the rest as `curtailed_kw`."""

    carrier: str
    power: Power
    """What is available."""
    rated_kw: float | None = None
    cost: float = 0.0
    """The cost of each kWh that is taken."""
    curtail_cost: float = 0.0
    """The cost of each available kWh that is not taken."""
