"""What a controller must do to pass. Each expectation says what it asks, and what it found."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from simulators.bench.faults.base import Fault, require_among
from simulators.bench.timing import Period, When
from simulators.bench.trace import Tick, Trace
from twin.base.calendar import HOUR
from twin.base.errors import KeyProblem
from twin.base.keys import Key, Role
from twin.base.schema import Duration, NonNegative, Number, Positive, Table
from twin.messaging.messages import Mode, Setpoints
from twin.site.model import Site

Count = Annotated[int, Field(ge=0, le=10**6)]
Finding = tuple[bool, str]
NOTICEABLE = 1e-3


@dataclass(frozen=True)
class Verdict:
    """The result of one expectation."""

    kind: str
    asked: str
    passed: bool | None
    """None if the run ended before it could be judged."""
    found: str


class Expectation(Table):
    """One `[[expect]]` table of a scenario."""

    type: str

    _period: Period = PrivateAttr()

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        self._period = period
        return self

    @abstractmethod
    def asks(self) -> str: ...

    @abstractmethod
    def find(self, trace: Trace) -> Finding: ...

    def judge(self, trace: Trace) -> Verdict:
        return Verdict(self.type, self.asks(), *((None, "the run ended early") if trace.failure else self.find(trace)))


class Limits(Expectation):
    """No setpoint is beyond a device's limits, the plant counts no violation, and little load is shed."""

    overdrive: Annotated[float, Field(ge=0, le=1)] = 0.01
    shed_kwh: NonNegative = 0.0

    def asks(self) -> str:
        return "limits are held" + (f", with at most {self.shed_kwh:g} kWh shed" if self.shed_kwh else "")

    def find(self, trace: Trace) -> Finding:
        period, record, summary = self._period, trace.record, trace.record.summary()
        obeyed: Setpoints | None = None
        for tick in trace.ticks:
            if tick.setpoints and tick.setpoints != obeyed:
                obeyed = tick.setpoints
                if problem := next(self._excesses(period.site, tick, obeyed), None):
                    return False, f"at {period.local(tick.time)}, {problem}"
        if summary["violations"]:
            first = record.times[int(np.flatnonzero(record.columns["violations"])[0])]
            return False, f"the plant counted {summary['violations']} violations, the first at {period.local(first)}"
        shed = summary["shed_kwh"]
        return shed <= self.shed_kwh + NOTICEABLE, f"{shed:,.1f} kWh was shed" if shed > NOTICEABLE else "held"

    def _excesses(self, site: Site, tick: Tick, setpoints: Setpoints) -> Iterator[str]:
        """The plant clips a setpoint that a real device might not, so the setpoints themselves are checked."""
        for text, value in setpoints.values.items():
            key, control = Key(text), site.controls.get(text)
            if control is None or np.isnan(value):
                continue
            if value < control.lower - NOTICEABLE or (value > control.upper + NOTICEABLE and not control.ceiling):
                yield f"{key} = {value:,.1f} is outside {control.lower:g} to {control.upper:g}"
            if (store := site.stores.get(key.part)) and key.role is Role.POWER:
                until = min(setpoints.valid_until, site.calendar.start(site.calendar.step_at(tick.time) + 1))
                hours = (until - tick.time) / HOUR
                kept = tick.values[Key.of(key.part, "energy_kwh")] * (1 - store.loss_per_hour) ** hours
                level = kept - hours * value * (
                    1 / store.discharge_efficiency if value > 0 else store.charge_efficiency
                )
                beyond = max(min(store.min_kwh, kept) - level, level - max(store.capacity_kwh, kept))
                if beyond > self.overdrive * store.capacity_kwh + NOTICEABLE:
                    yield f"{key} = {value:,.1f} would take it {beyond:,.1f} kWh out of its band"


class Range(Expectation):
    """A state or a power stays between two values, for all of the run or a part of it."""

    signal: str
    min: Number | None = None
    max: Number | None = None
    start: When | None = None
    duration: Duration | None = None

    _during: range = PrivateAttr()

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        self._check_signal(period.site)
        if self.min is None and self.max is None:
            raise KeyProblem("max", "this range has no end", "Give 'min', 'max' or both.")
        start, stop = period.instant("start", self.start or 0), period.instants.stop
        self._during = range(start, min(start + self.duration, stop) if self.duration else stop)
        if start + (period.instants.start - start) % period.tick >= self._during.stop:
            raise KeyProblem("start", "no step of the plant begins in this time", "Shorten the scenario's 'step'.")
        return super().prepared(period, faults)

    def asks(self) -> str:
        ends = (f"{words} {end:g}" for words, end in (("at least", self.min), ("at most", self.max)) if end is not None)
        since = "" if self.start is None else f" from {self._period.local(self._during.start)}"
        return f"{self.signal} is {' and '.join(ends)}{since}{f' for {span(self.duration)}' if self.duration else ''}"

    def find(self, trace: Trace) -> Finding:
        values = self._values(trace)
        lowest, highest = -inf if self.min is None else self.min, inf if self.max is None else self.max
        is_inside = lowest - NOTICEABLE <= min(values) and max(values) <= highest + NOTICEABLE
        return is_inside, f"{min(values):,.1f} to {max(values):,.1f}"

    def _check_signal(self, site: Site) -> None:
        check_signal(self.signal, site)

    def _values(self, trace: Trace) -> list[float]:
        values = [tick.values.get(self.signal, 0.0) for tick in trace.ticks if tick.time in self._during]
        if self.signal in self._period.site.states:  # a level also counts as the last of those steps leaves it
            after = (tick.values.get(self.signal, 0.0) for tick in trace.ticks if tick.time >= self._during.stop)
            values.append(next(after, trace.record.columns[self.signal][-1]))
        return values


class SetpointRange(Range):
    """What a device is told stays between two values, whatever it then does."""

    def asks(self) -> str:
        return f"the setpoint of {super().asks()}"

    def _check_signal(self, site: Site) -> None:
        require_among("signal", self.signal, site.controls, "a setpoint")

    def _values(self, trace: Trace) -> list[float]:
        safe = self._period.site.controls[self.signal].safe
        told = (tick.setpoints.values if tick.setpoints else {} for tick in trace.ticks if tick.time in self._during)
        return [safe if np.isnan(value := values.get(self.signal, safe)) else value for values in told]


class _Timed(Expectation):
    """An expectation that counts time from a moment of the run."""

    start: When | None = None

    _start: int = PrivateAttr()

    def _start_at(self, period: Period, usual: int | None, hint: str) -> None:
        if self.start is not None:
            self._start = period.instant("start", self.start)
        elif usual is not None and usual < period.instants.stop:
            self._start = usual
        else:
            raise KeyProblem("start", "there is no moment to count from", hint)


class ModeReached(_Timed):
    """The controller enters a mode soon enough after a fault begins."""

    mode: Literal["optimal", "degraded", "fallback", "safe"]
    within_intervals: Annotated[int, Field(ge=1, le=10**6)] = 1

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        self._start_at(period, min((fault.begin for fault in faults), default=None), "Add 'start', or a fault.")
        return super().prepared(period, faults)

    def asks(self) -> str:
        intervals = "1 interval" if self.within_intervals == 1 else f"{self.within_intervals} intervals"
        return f"mode is {self.mode} within {intervals} of {self._period.local(self._start)}"

    def find(self, trace: Trace) -> Finding:
        first = next((tick.time for tick in trace.ticks if tick.time >= self._start and tick.mode == self.mode), None)
        if first is None:
            return False, "it never was"
        is_in_time = first < self._start + self.within_intervals * self._period.site.interval
        return is_in_time, f"at {self._period.local(first)}"


class Recovery(_Timed):
    """The controller returns to optimal, and stays there, soon enough after the faults end."""

    within: Duration

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        ends = [fault.end for fault in faults if fault.duration]
        self._start_at(period, max(ends, default=None), "Add 'start', or let a fault end before the run does.")
        return super().prepared(period, faults)

    def asks(self) -> str:
        return f"mode is optimal for good within {span(self.within)} of {self._period.local(self._start)}"

    def find(self, trace: Trace) -> Finding:
        if trace.ticks[-1].mode != Mode.OPTIMAL:
            return False, f"it was still {trace.ticks[-1].mode} at the end"
        ends = (tick.time + self._period.tick for tick in trace.ticks if tick.mode != Mode.OPTIMAL)
        taken = max(max(ends, default=0) - self._start, 0)
        return taken <= self.within, f"after {span(taken)}" if taken else "at once"


class Latency(Expectation):
    """Setpoints follow telemetry quickly enough."""

    max_ms: Positive
    quantile: Annotated[float, Field(gt=0, le=1)] = 0.5

    def asks(self) -> str:
        return f"{100 * self.quantile:g} % of answers come within {self.max_ms:g} ms"

    def find(self, trace: Trace) -> Finding:
        if not trace.latencies:
            return False, "no answer came after the first"
        taken = 1000 * float(np.quantile(trace.latencies, self.quantile, method="inverted_cdf"))
        return taken <= self.max_ms, f"{taken:,.0f} ms"


class Deadlines(Expectation):
    """Few enough intervals start without their setpoints."""

    max_missed: Count = 0

    def asks(self) -> str:
        return f"at most {self.max_missed} deadlines are missed" if self.max_missed else "no deadline is missed"

    def find(self, trace: Trace) -> Finding:
        missed = trace.missed_deadlines
        first = f", the first at {self._period.local(missed[0])}" if missed else ""
        return len(missed) <= self.max_missed, f"{len(missed)} of {len(self._period.steps)} missed{first}"


class NoExpiredSetpoint(Expectation):
    """Devices go to their safe setpoints once the last ones expire."""

    def asks(self) -> str:
        return "no expired setpoint is obeyed"

    def find(self, trace: Trace) -> Finding:
        """It goes by what devices do, so it also catches one that holds on, or setpoints valid for too long."""
        site, last, bare = self._period.site, None, 0
        following = {name for name, device in site.devices.items() if device.follows_mismatch()}
        watched = {key: each for key, each in site.controls.items() if not each.ceiling and key.part not in following}
        for tick in trace.ticks:
            last = tick.setpoints or last
            if last is None or (
                tick.setpoints and site.calendar.step_at(last.time) == site.calendar.step_at(tick.time)
            ):
                continue
            bare += 1
            for key, control in watched.items():
                near = 0.01 * min(control.upper - control.lower, site.rating_kw or inf)
                value, ordered = tick.values.get(key, control.safe), last.values.get(key, control.safe)
                if abs(value - control.safe) > near >= abs(value - ordered):
                    order = f"{key} = {ordered:,.1f}, from {self._period.local(last.time)}"
                    return False, f"{order}, was obeyed at {self._period.local(tick.time)}"
        return True, f"safe in {bare} steps without setpoints" if bare else "none expired"


class Cost(Expectation):
    """The faults add little enough to the score of the same run without them."""

    max_extra_percent: Number | None = None
    max_extra: Number | None = None

    def prepared(self, period: Period, faults: Sequence[Fault]) -> Self:
        if (self.max_extra is None) == (self.max_extra_percent is None):
            raise KeyProblem("max_extra", "the cost needs one bound", "Give either 'max_extra' or 'max_extra_percent'.")
        return super().prepared(period, faults)

    def asks(self) -> str:
        money = self.max_extra is not None
        bound = f"{self.max_extra:g} {self._period.site.currency}" if money else f"{self.max_extra_percent:g} %"
        return f"the score is at most {bound} above a run without faults"

    def find(self, trace: Trace) -> Finding:
        assert trace.reference is not None
        (score,), (reference,) = trace.record.scores(), trace.reference.scores()
        allowed = abs(reference) * (self.max_extra_percent or 0) / 100 if self.max_extra is None else self.max_extra
        share = f", {round(100 * (score - reference) / abs(reference), 2) + 0.0:+.2f} %" if reference else ""
        return score - reference <= allowed + 1e-6, f"{score:,.2f} against {reference:,.2f}{share}"


def check_signal(signal: str, site: Site) -> None:
    flows = (f"{name}.{field}" for name, part in site.parts.items() for field in part.flows())
    require_among("signal", signal, {*site.states, *flows}, "a device's state or power")


def span(seconds: int) -> str:
    return next(
        f"{seconds // size} {unit}" for unit, size in (("h", HOUR), ("min", 60), ("s", 1)) if not seconds % size
    )


TYPES: dict[str, type[Expectation]] = {
    "limits": Limits,
    "range": Range,
    "setpoint": SetpointRange,
    "mode": ModeReached,
    "recovery": Recovery,
    "latency": Latency,
    "deadlines": Deadlines,
    "no-expired-setpoint": NoExpiredSetpoint,
    "cost": Cost,
}
