"""Faults of one signal in telemetry. Amounts are in the signal's own unit."""

from abc import abstractmethod
from collections import deque
from collections.abc import Collection, Sequence
from math import hypot
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from simulators.bench.faults.base import Fault, require_among
from simulators.bench.timing import Period
from twin.base.calendar import HOUR
from twin.base.errors import KeyProblem
from twin.base.schema import Duration, Number, Positive
from twin.messaging.messages import Readings
from twin.site.model import Site

Word = Annotated[str, Field(max_length=100)] | bool


def check_in_telemetry(key: str, signal: str, site: Site) -> None:
    flows = (f"{name}.{field}" for name, part in site.parts.items() for field in part.flows())
    known = {*site.series, *site.states, *flows} - site.planned.keys()
    require_among(key, signal, known, "a signal in the plant's telemetry")


class SensorFault(Fault):
    """Changes what telemetry reports of one signal."""

    signal: str

    def check(self, period: Period) -> None:
        check_in_telemetry("signal", self.signal, period.site)

    @abstractmethod
    def read(self, value: float, instant: int) -> float | None:
        """What the sensor says of a true value, if anything."""


class Noise(SensorFault):
    """Adds Gaussian noise: of a fixed size, in proportion to the value, or both."""

    deviation: Positive | None = None
    relative: Annotated[float, Field(gt=0, le=1)] | None = None

    def check(self, period: Period) -> None:
        super().check(period)
        if self.deviation is None and self.relative is None:
            raise KeyProblem("deviation", "this noise has no size", "Give 'deviation', 'relative' or both.")

    def read(self, value: float, instant: int) -> float:
        size = hypot(self.deviation or 0, (self.relative or 0) * value)
        return value + size * self.draws(instant).standard_normal()


class Late(SensorFault):
    """Reports an earlier value under the present stamp. It holds its first until that is old enough."""

    delay: Duration

    _queue: deque[tuple[int, float]] = PrivateAttr(default_factory=deque)

    def read(self, value: float, instant: int) -> float:
        self._queue.append((instant, value))
        while len(self._queue) > 1 and self._queue[1][0] <= instant - self.delay:
            self._queue.popleft()
        return self._queue[0][1]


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


def sensed(truth: Readings, faults: Sequence[Fault], unmeasured: Collection[str] = ()) -> Readings:
    values, instant = {key: value for key, value in truth.values.items() if key not in unmeasured}, int(truth.time)
    acting = [fault for fault in faults if isinstance(fault, SensorFault) and fault.acts_at(instant)]
    for fault in acting:
        if fault.signal in values and (reading := fault.read(values.pop(fault.signal), instant)) is not None:
            values[fault.signal] = reading
    for fault in acting:  # last, since the other faults need numbers
        if isinstance(fault, Words) and fault.signal in values:
            values[fault.signal] = fault.spell(values[fault.signal])
    return Readings(truth.time, values)
