"""Units of series and signals, and their conversion to kW, money per kWh and degrees Celsius."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import TypeVar

from twin.arrays import Floats
from twin.errors import KeyProblem, quoted, suggest

Amount = TypeVar("Amount", float, Floats)


class Quantity(StrEnum):
    POWER = "power"
    PRICE = "price"
    TEMPERATURE = "temperature"
    RATIO = "ratio"


@dataclass(frozen=True)
class Unit:
    quantity: Quantity
    factor: float
    offset: float = 0.0
    is_energy: bool = False
    """Energy per sample, which becomes a power over the sample's length."""
    currency: str | None = None

    def to_standard(self, value: Amount, hours: float) -> Amount:
        return value * (self.factor / hours if self.is_energy else self.factor) + self.offset

    def from_standard(self, value: float, hours: float) -> float:
        return (value - self.offset) / (self.factor / hours if self.is_energy else self.factor)


_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_KWH = {f"{prefix}Wh": size for prefix, size in _PREFIXES.items()}
UNITS = {
    **{f"{prefix}W": Unit(Quantity.POWER, size) for prefix, size in _PREFIXES.items()},
    **{name: Unit(Quantity.POWER, size, is_energy=True) for name, size in _KWH.items()},
    "degC": Unit(Quantity.TEMPERATURE, 1.0),
    "°C": Unit(Quantity.TEMPERATURE, 1.0),
    "K": Unit(Quantity.TEMPERATURE, 1.0, -273.15),
    "degF": Unit(Quantity.TEMPERATURE, 5 / 9, -160 / 9),
    **dict.fromkeys(("1", "pu", "p.u.", "ratio", "-"), Unit(Quantity.RATIO, 1.0)),
    "%": Unit(Quantity.RATIO, 0.01),
    "W/m2": Unit(Quantity.RATIO, 1e-3),  # as a share of the 1000 W/m2 at which panels are rated
}
_HUNDREDTHS = ("ct", "c", "p", "öre", "øre")
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": None}


@lru_cache(maxsize=256)
def parse_unit(name: str) -> Unit:
    if name in UNITS:
        return UNITS[name]
    money, _, energy = name.partition("/")
    if energy in _KWH:
        if money in _HUNDREDTHS:
            return Unit(Quantity.PRICE, 0.01 / _KWH[energy])
        if money in _SYMBOLS or re.fullmatch("[A-Z]{3}", money):
            return Unit(Quantity.PRICE, 1 / _KWH[energy], currency=_SYMBOLS.get(money, money))
    examples = [*UNITS, "EUR/MWh", "EUR/kWh", "ct/kWh"]
    raise KeyProblem("unit", f"{quoted(name)} is not a known unit", suggest(name, examples))
