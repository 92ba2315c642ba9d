"""Faults of one signal in telemetry. Amounts are in the signal's own unit."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from simulators.bench.faults.base import Fault, require_among
from simulators.bench.timing import Period
from twin.base.calendar import HOUR
from twin.base.schema import Number, Positive
from twin.messaging.messages import Readings

Word = Annotated[str, Field(max_length=100)] | bool


class SensorFault(Fault):
    """Changes what telemetry reports of one signal."""

    signal: str

    def check(self, period: Period) -> None:
        site = period.site
        flows = (f"{name}.{field}" for name, part in site.parts.items() for field in part.flows())
        known = {*site.series, *site.states, *flows} - site.planned.keys()
        require_among("signal", self.signal, known, "a signal in the plant's telemetry")

    @abstractmethod
    def read(self, value: float, instant: int) -> float | None:
        """What the sensor says of a true value, if anything."""


class Noise(SensorFault):
    """Adds Gaussian noise."""

    deviation: Positive

    def read(self, value: float, instant: int) -> float:
        return value + self.deviation * self.draws(instant).standard_normal()


class Bias(SensorFault):
    """Adds a constant."""

    add: Number

    def read(self, value: float, instant: int) -> float:
        return value + self.add


class Drift(SensorFault):
    """Adds an error that grows with time."""

    per_hour: Number

    def read(self, value: float, instant: int) -> float:
        return value + self.per_hour * (instant - self.begin) / HOUR


class Stuck(SensorFault):
    """Repeats its first reading."""

    _value: float | None = PrivateAttr(default=None)

    def read(self, value: float, instant: int) -> float:
        if self._value is None:
            self._value = value
        return self._value


class Dropout(SensorFault):
    """Reports nothing, or a fixed value."""

    reads: Number | None = None

    def read(self, value: float, instant: int) -> float | None:
        return self.reads


class WrongSign(SensorFault):
    """Reports the negative."""

    def read(self, value: float, instant: int) -> float:
        return -value


class WrongUnit(SensorFault):
    """Reports a multiple, such as W for kW."""

    times: Number = 1000.0

    def read(self, value: float, instant: int) -> float:
        return self.times * value


class Words(SensorFault):
    """Reports 1 and 0 as words, as a home automation system does."""

    on: Word = "on"
    off: Word = "off"

    def read(self, value: float, instant: int) -> float:
        return value

    def spell(self, value: Any) -> Any:
        return {1: self.on, 0: self.off}.get(value, value)


def sensed(truth: Readings, faults: Sequence[Fault]) -> Readings:
    values, instant = dict(truth.values), int(truth.time)
    acting = [fault for fault in faults if isinstance(fault, SensorFault) and fault.acts_at(instant)]
    for fault in acting:
        if fault.signal in values and (reading := fault.read(values.pop(fault.signal), instant)) is not None:
            values[fault.signal] = reading
    for fault in acting:  # last, since the other faults need numbers
        if isinstance(fault, Words) and fault.signal in values:
            values[fault.signal] = fault.spell(values[fault.signal])
    return Readings(truth.time, values)
