"""Units of series and signals, and their conversion to kW, money per kWh and degrees Celsius."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

from twin.base.arrays import Floats
from twin.base.errors import KeyProblem, quoted, suggest

Amount = TypeVar("Amount", float, Floats)


class Quantity(StrEnum):
    """What a unit measures."""

    POWER = "power"
    PRICE = "price"
    TEMPERATURE = "temperature"
    RATIO = "ratio"
    ENERGY = "energy"
    """A level in a store. Any other series in kWh is energy per sample, and so a power."""


@dataclass(frozen=True)
class Unit:
    """A unit of a series or signal, with its conversion to the standard one."""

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


_SPELLINGS = {name.lower(): name for name in UNITS if name not in ("1", "-", "K", "pu", "p.u.", "ratio")}
_SPELLINGS |= {"°c": "degC", "°f": "degF", "w/m²": "W/m2"}
_MONEY = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$", "cent": "ct", "cents": "ct", "pence": "p", "ore": "öre"}
_CURRENCIES = "eur gbp usd chf dkk nok sek pln czk huf ron aud nzd cad jpy"
_MONEY |= {name: name for name in _HUNDREDTHS} | {code: code.upper() for code in _CURRENCIES.split()}
_UNIT_WORD = re.compile(r"[^\W\d_]+(?:/m[2²])?|°[CF]|[%€£$]")


def unit_named(text: str) -> str | None:
    """The site file's name for a unit as a data file spells it: `EUR/MWh` for `€/mwh`."""
    money, _, energy = text.lower().replace(" ", "").partition("/")
    if money in _MONEY and _SPELLINGS.get(energy) in _KWH:
        return f"{_MONEY[money]}/{_SPELLINGS[energy]}"
    return None if text.startswith("mW") else _SPELLINGS.get(text.lower())


def unit_in(name: str) -> str | None:
    """The unit that a column's name states, as in `Load [MW]`, `price_eur_per_mwh` or `kWh.first`."""
    found = [word for word in _UNIT_WORD.findall(name[:200]) if word.lower() != "per"]
    for money, energy in pairwise(found):
        if price := unit_named(f"{money}/{energy}"):
            return price
    if any(word.lower() in _MONEY and len(word) > 1 for word in found) or re.search(r"/ ?[kmg]wh", name.lower()):
        return None  # money, or something else for each kWh
    units = {unit for word in found if (unit := unit_named(word))}
    return units.pop() if len(units) == 1 else None


def money_in(name: str) -> str | None:
    """The currency that a column's name states, as in `SpotPriceEUR` or `Price (£)`."""
    found = _UNIT_WORD.findall(re.sub("(?<=[a-z])(?=[A-Z])", " ", name[:200]))
    return next((money for word in found if (money := _MONEY.get(word.lower())) and money not in _HUNDREDTHS), None)


def conversion(source: str, target: str) -> float | None:
    """The factor from one unit to another, as files spell them, if they differ in no more than size."""
    names = unit_named(source), unit_named(target)
    if names[0] is None or names[1] is None:
        return None
    one, other = parse_unit(names[0]), parse_unit(names[1])
    is_alike = (one.quantity, one.is_energy, one.offset) == (other.quantity, other.is_energy, other.offset)
    is_same_money = one.currency == other.currency or None in (one.currency, other.currency)
    return one.factor / other.factor if is_alike and is_same_money else None
