"""Joins `signals` and `outputs` to the series and fields that they name, as a factor and an offset each."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.schema import LARGEST
from twin.base.units import Quantity, Unit, parse_unit

if TYPE_CHECKING:
    from twin.site.model import Site

_UNIT_BY_SUFFIX = {"kw": "kW", "kwh": "kWh", "c": "degC", "kvar": "kW"}


@dataclass(frozen=True)
class Conversion:
    """From a payload's unit and sign to those of the series or field."""

    factor: float = 1.0
    offset: float = 0.0

    def inward(self, value: float) -> float:
        return value * self.factor + self.offset

    def outward(self, value: float) -> float:
        return (value - self.offset) / self.factor


def field_unit(key: str) -> str:
    """A field's name ends in its unit."""
    return _UNIT_BY_SUFFIX.get(key.rpartition("_")[2], "1")


def conversion(site: "Site", table: str, key: str, unit: str | None, invert: bool) -> Conversion:
    sign = -1.0 if invert else 1.0
    if unit is None:
        return Conversion(sign)
    own_name = site.series[key].unit if key in site.series else field_unit(key)
    own, given = parse_unit(own_name), parse_unit(unit)
    if given.quantity == Quantity.RATIO != own.quantity and (full := _full_scale(site, key)):
        return Conversion(sign * given.factor * full)
    if not _convertible(given, own, key in site.series) or given.currency not in (None, site.currency):
        raise KeyProblem((table, key, "unit"), f"{unit} cannot be turned into {own_name}", f"Use one like {own_name}.")
    zero, one = (own.from_standard(given.to_standard(x, site.calendar.hours), site.calendar.hours) for x in (0.0, 1.0))
    return Conversion(sign * (one - zero), zero)


def check_wiring(site: "Site") -> None:
    for key, signal in site.signals.items():
        if key not in site.series and key not in site.fields:
            problem = f"{quoted(key)} is neither a series nor a device's field"
            raise KeyProblem(("signals", key), problem, suggest(key, [*site.series, *site.fields]))
        conversion(site, "signals", key, signal.unit, signal.invert)
    taken: dict[str, list[list[str]]] = {}
    heard = {signal.topic for signal in site.signals.values()}
    for key, output in site.outputs.items():
        if key not in site.controls:
            raise KeyProblem(("outputs", key), f"{quoted(key)} is not a setpoint", suggest(key, site.controls))
        conversion(site, "outputs", key, output.unit, output.invert)
        if output.topic in heard or output.topic.startswith(f"dispatchd/{site.name}/"):
            raise KeyProblem(("outputs", key, "topic"), "the daemon already uses this topic", "Choose another.")
        path = output.path or []
        if any(path[: len(other)] == other[: len(path)] for other in taken.setdefault(output.topic, [])):
            raise KeyProblem(("outputs", key), "another output goes to the same place", "Give each its own 'path'.")
        taken[output.topic].append(path)


def _convertible(given: Unit, own: Unit, is_series: bool) -> bool:
    # A series may be energy per interval or power alike. A level or a device's power is one or the other.
    return given.quantity == own.quantity and (is_series or given.is_energy == own.is_energy)


def _full_scale(site: "Site", key: str) -> float | None:
    if key in site.states:
        return site.states[key].upper
    if key in site.controls and (largest := max(site.controls[key].upper, -site.controls[key].lower)) < LARGEST:
        return largest
    return None
