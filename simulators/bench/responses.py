"""Expectations of a fast loop: how a signal settles after a disturbance, and its means over a meter's windows."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf
from statistics import fmean
from typing import Self

from pydantic import PrivateAttr

from simulators.bench.expectations import NOTICEABLE, Expectation, Finding, Range, check_signal, span
from simulators.bench.faults.base import Fault
from simulators.bench.faults.world import LoadStep
from simulators.bench.timing import Period, When
from simulators.bench.trace import Trace
from twin.base.calendar import format_duration
from twin.base.errors import KeyProblem
from twin.base.schema import Duration, Number, Positive


class Settling(Expectation):
    """A signal enters a band soon enough after a disturbance, stays in it, and comes to rest."""

    signal: str
    within: Duration
    band: Positive
    to: Number | None = None
    max_swing: Positive | None = None
    start: When | None = None
    duration: Duration | None = None

    _during: range = PrivateAttr()

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        check_signal(self.signal, period.site)
        load_steps = [fault for fault in faults if isinstance(fault, LoadStep)]
        if self.start is not None:
            start = period.instant("start", self.start)
        elif load_steps:
            start = min(fault.begin for fault in load_steps)
        else:
            raise KeyProblem("start", "there is no moment to count from", "Add 'start', or a fault 'load-step'.")
        edges = (edge for fault in load_steps for edge in (fault.begin, fault.end) if edge > start)
        stop = period.instants.stop
        self._during = range(start, min(start + self.duration, stop) if self.duration else min(edges, default=stop))
        if self.within < period.tick:
            raise KeyProblem("within", "it is less than a step of the plant", "Shorten the scenario's 'step'.")
        if len(self._during) < 2 * self.within + 2 * period.tick:
            hint = "Watch for over twice as long: lengthen 'duration' or the run, or shorten 'within'."
            raise KeyProblem("within", f"the signal is watched for only {span(len(self._during))}", hint)
        return super().prepared(period, faults)

    def asks(self) -> str:
        target = "" if self.to is None else f" at {self.to:g}"
        since = self._period.local(self._during.start)
        swing = f", and then swings by at most {self.max_swing:g}" if self.max_swing else ""
        return f"{self.signal} settles{target} to ±{self.band:g} within {span(self.within)} of {since}{swing}"

    def find(self, trace: Trace) -> Finding:
        during, tick = self._during, self._period.tick
        values = {each.time: each.values.get(self.signal, 0.0) for each in trace.ticks if each.time in during}
        late = list(values.values())[len(values) // 2 :]
        target, swing = fmean(late) if self.to is None else self.to, max(late) - min(late)
        outside = (time + tick for time, value in values.items() if abs(value - target) > self.band + NOTICEABLE)
        taken = max(outside, default=during.start) - during.start
        if taken >= len(during):
            return False, f"it never did: {min(late):,.2f} to {max(late):,.2f} in the second half"
        is_at_rest = swing <= (self.max_swing or inf) + NOTICEABLE
        when = f"after {span(taken)}" if taken else "at once"
        return taken <= self.within and is_at_rest, f"{when}, with a swing of {swing:,.2f} in the second half"


class WindowMeans(Range):
    """A signal's mean over each of the clock's windows, as a meter bills it, stays between two values."""

    window: Duration | None = None

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        super().prepared(period, faults)
        if self._seconds % period.tick:
            hint = f"Use a multiple of {format_duration(period.tick)}."
            raise KeyProblem("window", "it is not a whole number of the plant's steps", hint)
        first = self._during.start + -(self._during.start + period.utc_offset) % self._seconds
        if first + self._seconds > self._during.stop:
            raise KeyProblem("window", "no whole window lies in this time", "Shorten it, or watch for longer.")
        return self

    def asks(self) -> str:
        return f"each {format_duration(self._seconds)} mean of {super().asks()}"

    def find(self, trace: Trace) -> Finding:
        means = self._values(trace)
        return super().find(trace)[0], f"{min(means):,.2f} to {max(means):,.2f}"

    @property
    def _seconds(self) -> int:
        return self.window or self._period.site.interval

    def _values(self, trace: Trace) -> list[float]:
        windows, offset = defaultdict(list), self._period.utc_offset
        for tick in trace.ticks:
            if tick.time in self._during:
                windows[(tick.time + offset) // self._seconds].append(tick.values.get(self.signal, 0.0))
        return [fmean(values) for values in windows.values() if len(values) * self._period.tick == self._seconds]


TYPES: dict[str, type[Expectation]] = {"settling": Settling, "mean": WindowMeans}
