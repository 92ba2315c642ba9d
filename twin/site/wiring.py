"""Joins `signals` and `outputs` to the series and fields that they name, as a factor and an offset each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.keys import Key
from twin.base.schema import LARGEST
from twin.base.units import Quantity, Unit, parse_unit
from twin.modeling.parts import Control, State
from twin.series.spec import Series
from twin.site.signals import Output, Scaled, Signal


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
    """The unit in which a field is converted. Reactive power has the same prefixes as active, so kvar counts as kW."""
    unit = Key(key).unit
    return "kW" if unit == "kvar" else unit


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """All that a site's signals and outputs may name, with the units and ranges that their conversions need."""

    site_name: str
    currency: str
    hours: float
    """The length of an interval, which turns energy per interval into power."""
    series: Mapping[str, Series]
    fields: Sequence[str]
    states: Mapping[str, State]
    controls: Mapping[str, Control]

    def conversion(self, table: str, key: str, unit: str | None, invert: bool) -> Conversion:
        """From a payload in `unit` to the series or field `key`. `table` is only for the place of a problem."""
        sign = -1.0 if invert else 1.0
        if unit is None:
            return Conversion(sign)
        own_name = self.series[key].unit if key in self.series else field_unit(key)
        own, given = parse_unit(own_name), parse_unit(unit)
        if given.quantity == Quantity.RATIO != own.quantity and (full := self._full_scale(key)):
            return Conversion(sign * given.factor * full)
        if not _convertible(given, own, key in self.series) or given.currency not in (None, self.currency):
            problem = f"{unit} cannot be turned into {own_name}"
            raise KeyProblem((table, key, "unit"), problem, f"Use one like {own_name}.")
        zero, one = (own.from_standard(given.to_standard(x, self.hours), self.hours) for x in (0.0, 1.0))
        return Conversion(sign * (one - zero), zero)

    def scaling(self, table: str, key: str, payload: Scaled) -> Conversion:
        """The same for a signal or an output, which may also be a current."""
        if (kw := payload.kw_per_ampere) is None:
            return self.conversion(table, key, payload.unit, payload.invert)
        try:
            return Conversion(kw * self.conversion(table, key, "kW", payload.invert).factor)
        except KeyProblem:
            problem = f"{key} is not a power, so it cannot be a current"
            raise KeyProblem((table, key, "unit"), problem, "Remove 'unit', 'volts' and 'phases'.") from None

    def check(self, signals: Mapping[str, Signal], outputs: Mapping[str, Sequence[Output]]) -> None:
        """Each names something that exists, in a unit that fits, and no two outputs go to the same place."""
        for key, signal in signals.items():
            if key not in self.series and key not in self.fields:
                problem = f"{quoted(key)} is neither a series nor a device's field"
                raise KeyProblem(("signals", key), problem, suggest(key, [*self.series, *self.fields]))
            self.scaling("signals", key, signal)
        taken: dict[str, list[list[str]]] = {}
        subscribed = {signal.topic for signal in signals.values()}
        for key, output in ((key, output) for key, own in outputs.items() for output in own):
            if key not in self.controls:
                raise KeyProblem(("outputs", key), f"{quoted(key)} is not a setpoint", suggest(key, self.controls))
            self.scaling("outputs", key, output)
            if self.controls[key].lower < 0 and output.words and output.words.negative is None:
                raise KeyProblem(("outputs", key, "words"), "this setpoint can be negative", "Add 'negative'.")
            if self.controls[key].lower >= 0 and output.only == "negative":
                raise KeyProblem(("outputs", key, "only"), "this setpoint is never negative", "Remove this key.")
            if output.topic in subscribed or output.topic.startswith(f"dispatchd/{self.site_name}/"):
                raise KeyProblem(("outputs", key, "topic"), "the daemon already uses this topic", "Choose another.")
            path = output.path or []
            if any(path[: len(other)] == other[: len(path)] for other in taken.setdefault(output.topic, [])):
                raise KeyProblem(("outputs", key), "another output goes to the same place", "Give each its own 'path'.")
            taken[output.topic].append(path)

    def _full_scale(self, key: str) -> float | None:
        """What 100 % stands for."""
        if key in self.states:
            return self.states[key].upper
        if (control := self.controls.get(key)) and (largest := max(control.upper, -control.lower)) < LARGEST:
            return largest
        return None


def _convertible(given: Unit, own: Unit, is_series: bool) -> bool:
    # A series may be energy per interval or power alike. A level or a device's power is one or the other.
    return given.quantity == own.quantity and (is_series or given.is_energy == own.is_energy)
