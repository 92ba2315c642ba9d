"""What each grid's meter has counted: in the present interval, and in the spans that its peak is billed on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from controller.core.energy_count import EnergyCount
from twin.base.calendar import Calendar
from twin.base.keys import Key
from twin.devices.demand_meter import BILLED, READING_GAP, SPAN_MEAN
from twin.modeling.parts import Averaging
from twin.site.model import Site

FAST_READINGS = 15
"""Readings this few seconds apart belong to a fast loop, in which the delays of meters and devices matter."""


class Meters(EnergyCount):
    """Counts every meter by interval. Beside a meter's `power_kw`, each answer holds what its peak charge needs."""

    def __init__(self, site: Site) -> None:
        super().__init__(site.calendar, [Key.of(name, "power_kw") for name in site.meters])
        billed = {key.part: state.billing.meter for key, state in site.states.items() if state.billing}
        self._gap_keys = {Key.of(name, "power_kw"): Key.of(name, READING_GAP) for name in billed}
        self._spans = {
            name: (_LongSpans if meter.spans.seconds > site.interval else _ShortSpans)(name, site.calendar, meter)
            for name, meter in billed.items()
            if meter.spans.seconds != site.interval
        }

    def add(self, time: float, measured: Mapping[str, float]) -> None:
        super().add(time, measured)
        for spans in self._spans.values():
            spans.add(time, measured)

    def over(self, step: int) -> dict[str, float]:
        means = super().over(step)
        for spans in self._spans.values():
            means |= spans.billed(step, None)
        return means

    def estimated(self, step: int, expected: Mapping[str, float]) -> dict[str, float]:
        means = super().estimated(step, expected)
        for spans in self._spans.values():
            means |= spans.billed(step, expected)
        return means

    def so_far(self, moment: int) -> dict[str, float]:
        means = super().so_far(moment)
        for spans in self._spans.values():
            means |= spans.so_far(moment)
        for key, gap_key in self._gap_keys.items():
            if means and 0 < (gap := self.gap(key)) <= FAST_READINGS:
                means[gap_key] = gap
        return means

    def get_state(self) -> list[dict[str, Any]]:
        spans = {name: each.get_state() for name, each in self._spans.items()}
        return [*super().get_state(), *([spans] if spans else [])]

    def set_state(self, state: list[dict[str, Any]]) -> None:
        super().set_state(state)
        for saved in state[len(self._tables) :]:
            for name in saved.keys() & self._spans.keys():
                self._spans[name].set_state(saved[name])


class _Spans(ABC):
    """Counts one meter over spans that are not the site's intervals."""

    def __init__(self, name: str, calendar: Calendar, meter: Averaging) -> None:
        self._calendar, self._meter, self._spans = calendar, meter, meter.spans
        self._key, self._mean_key, self._billed_key = (Key.of(name, each) for each in ("power_kw", SPAN_MEAN, BILLED))
        self._count = EnergyCount(meter.spans, [self._key])
        self._by_step: dict[int, float] = {}

    def add(self, time: float, measured: Mapping[str, float]) -> None:
        self._count.add(time, measured)

    @abstractmethod
    def billed(self, step: int, expected: Mapping[str, float] | None) -> dict[str, float]:
        """The highest mean that counts, of the spans that end with `step`. With what was `expected` of it, that covers
        a span whose last reading is still to come."""

    def so_far(self, moment: int) -> dict[str, float]:
        means = self._count.so_far(moment)
        return {self._mean_key: means[self._key]} if means else {}

    def get_state(self) -> list[Any]:
        return [self._spans.seconds, self._count.get_state(), list(self._by_step.items())]

    def set_state(self, state: list[Any]) -> None:
        if state[0] == self._spans.seconds:  # a reload may have changed it
            self._count.set_state(state[1])
            self._by_step = dict(state[2])

    def _keep(self, step: int, value: float, count: int) -> None:
        self._by_step = {at: kept for at, kept in self._by_step.items() if 0 < step - at < count} | {step: value}


class _LongSpans(_Spans):
    """Each holds several intervals. `_by_step` is the import that was expected, which stands in for a silent meter."""

    def billed(self, step: int, expected: Mapping[str, float] | None) -> dict[str, float]:
        span, count = self._spans.step_at(self._calendar.start(step)), self._spans.seconds // self._calendar.seconds
        if expected and self._key in expected:
            self._keep(step, expected[self._key], count)
        mean = self._count.over(span).get(self._key)
        if mean is None and expected is not None and self._calendar.start(step + 1) == self._spans.start(span + 1):
            mean = self._count.estimated(span, expected).get(self._key, sum(self._expected(step + 1, count)) / count)
        return {self._billed_key: mean} if mean is not None and self._meter.counts(self._spans.start(span)) else {}

    def so_far(self, moment: int) -> dict[str, float]:
        if means := super().so_far(moment):
            return means
        step = self._calendar.step_at(moment)
        passed = step - self._calendar.step_at(self._spans.start(self._spans.step_at(moment)))
        expected = self._expected(step, passed)
        return {self._mean_key: sum(expected) / len(expected)} if expected else {}

    def _expected(self, end: int, count: int) -> list[float]:
        return [power for step, power in self._by_step.items() if end - count <= step < end]


class _ShortSpans(_Spans):
    """An interval holds several. `_by_step` is the highest mean that counts, of those that have ended in it."""

    _closed: int | None = None

    def add(self, time: float, measured: Mapping[str, float]) -> None:
        super().add(time, measured)
        span = self._spans.step_at(time) - 1
        if span != self._closed and (mean := self._count.over(span).get(self._key)) is not None:
            self._closed, step = span, self._calendar.step_at(self._spans.start(span))
            if self._meter.counts(self._spans.start(span)):
                self._keep(step, max(mean, self._by_step.get(step, mean)), 3)

    def billed(self, step: int, expected: Mapping[str, float] | None) -> dict[str, float]:
        means = [self._by_step[step]] if step in self._by_step else []
        last = self._spans.step_at(self._calendar.start(step + 1)) - 1
        pending = {} if expected is None else self._count.estimated(last, expected)
        if pending and self._meter.counts(self._spans.start(last)):
            means.append(pending[self._key])
        return {self._billed_key: max(means)} if means else {}

    def so_far(self, moment: int) -> dict[str, float]:
        return super().so_far(moment) | self.billed(self._calendar.step_at(moment), None)
