"""The means that a demand charge is levied on: over the meter's own span, and only in the hours that count."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.base.calendar import HOUR, Calendar, format_duration
from twin.base.schema import Conditions, Reader
from twin.series.periods import Hours

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression

SPAN_MEAN, BILLED, READING_GAP = "span_mean_kw", "billed_kw", "reading_gap_s"
"""Fields of `Conditions.metered`: the mean so far in the meter's span; the highest mean that counts, of the spans that
have ended in this interval; and the seconds between readings, where they are few."""
EXCUSED = "outside_window"
"""The input that frees a stage from the peak."""
MARGIN = 0.005
"""The share by which a fast loop stays under a peak. It sees and answers a load about 5 s late, which is this share of
a quarter of an hour."""
SHORTEST_LANDING = 10
"""Seconds. A span is never steered as if less were left, or the meter's delay would make the last setpoints swing."""


@dataclass(frozen=True)
class DemandMeter:
    """Averages the import over spans of `seconds`, each a whole number of the site's intervals or a part of one."""

    calendar: Calendar
    """The site's."""
    seconds: int
    windows: tuple[Hours, ...]
    """When a span counts. With none, always."""
    import_kw: float
    export_kw: float

    @cached_property
    def spans(self) -> Calendar:
        return replace(self.calendar, seconds=self.seconds)

    @property
    def reach_kw(self) -> float:
        """Beyond any mean."""
        return 4 * max(self.import_kw, self.export_kw)

    @property
    def wording(self) -> str:
        """For `explain`, to follow the words for a peak."""
        span = "" if self.seconds == self.calendar.seconds else f", as a mean over {format_duration(self.seconds)}"
        return span + (", inside its peak window" if self.windows else "")

    def counts(self, start: Any, seconds: int = 1) -> Any:
        """Whether any span counts that the `seconds` from the instant `start` touch. It takes one instant, or many."""
        if not self.windows:
            return np.full(np.shape(start), True)[()]
        offsets = np.append(np.arange(0, seconds, self.seconds), seconds - 1)
        instants = np.asarray(start)[..., None] + offsets
        clock = self.spans.local_seconds((instants - self.spans.start(0)) // self.seconds)
        return np.any([window.covers(clock, self.calendar.holidays) for window in self.windows], axis=(0, -1))

    def excused(self, steps: Any, group: int) -> Any:
        """The kW by which a stage of `group` intervals may pass the peak: nothing, or else any amount."""
        if not self.windows:
            return 0.0
        start = self.calendar.start(steps - steps % group)
        return self.reach_kw * ~self.counts(start, group * self.calendar.seconds)

    def means(self, block: "Block", meter: "Expression", unmetered: Reader) -> list["Expression"]:
        """All that the peak must cover after this stage. `unmetered` stands for a mean so far that is not known."""
        seconds, interval = round(block.hours * HOUR), self.calendar.seconds
        if seconds >= max(interval, self.seconds):
            if not self.windows:
                return [meter]
            of_step = lru_cache(maxsize=4)(self.excused)  # numpy's calls would take longer than a decision's solve
            group = seconds // interval

            def excused(now: Conditions) -> Any:
                return (of_step if type(now.steps) is int else self.excused)(now.steps, group)

            return [meter - block.input(EXCUSED, excused)]
        return _OpenSpan(self, block, unmetered).means(meter)


class _OpenSpan:
    """For a stage that covers only a part of a span. A decision is taken to hold its import to the span's end, so it
    spreads what the span has left evenly. Later stages of a plan carry the span's energy on, and are judged by its
    true mean. Stages that are solved apart know of no others, so each is judged by its own import."""

    def __init__(self, demand: DemandMeter, block: "Block", unmetered: Reader) -> None:
        self._demand, self._block, self._unmetered = demand, block, unmetered
        self._calendar, self._seconds = demand.calendar, demand.seconds
        self._mean_key = block.key("power_kw" if self._seconds == self._calendar.seconds else SPAN_MEAN)
        self._gap_key, self._billed_key = block.key(READING_GAP), block.key(BILLED)
        self._counts = lru_cache(maxsize=4)(demand.counts)

    def means(self, meter: "Expression") -> list["Expression"]:
        block, reach = self._block, self._demand.reach_kw
        # A column of its own, since import and export can only be netted while their coefficients are constant.
        power = block.variable("metered", -reach, reach)
        block.require(power == meter)
        so_far = block.input("so_far", self._so_far)
        if self._seconds > self._calendar.seconds:
            so_far = so_far + self._carried(so_far, power)
        means = [so_far + block.input("rest_of_span", self._rest) * power - block.input(EXCUSED, self._excused)]
        if self._seconds < self._calendar.seconds:
            margin = block.input("margin", self._margin)
            means.append((1 + margin) * power - block.input("later_spans", self._later_excused))
            means.append(block.input("billed", lambda now: self._plausible(now.metered.get(self._billed_key, 0.0))))
        return means

    def _carried(self, so_far: "Expression", power: "Expression") -> "Expression":
        """What the stages before this one have added to the span's mean. Bounds cut it off at the span's start."""
        block, reach = self._block, self._demand.reach_kw
        before, after = block.link("span_mean", 2 * reach)  # offset by `reach`, as a link cannot be negative
        room = block.input("same_span", lambda now: reach * self._follows(now))
        kept = block.variable("span_kept", -room, room)
        dropped = block.variable("span_dropped", room - reach, reach - room)
        block.require(before - reach == kept + dropped)
        block.require(after - reach == so_far + kept + block.hours * HOUR / self._seconds * power)
        return kept

    def _follows(self, now: Conditions) -> Any:
        if now.are_apart or not np.ndim(now.steps):
            return False
        return (self._into_span(now.steps) > 0) & (now.steps > now.steps.min())

    def _into_span(self, steps: Any) -> Any:
        return (self._calendar.start(steps) - self._demand.spans.start(0)) % self._seconds

    def _position(self, now: Conditions) -> tuple[int, float]:
        """For one decision: the instant at which its span starts, and the share of that which has passed."""
        spans = self._demand.spans
        time = self._calendar.start(int(now.steps)) + round(now.elapsed * self._calendar.seconds)
        start = spans.start(spans.step_at(time))
        if self._seconds == self._calendar.seconds:
            return start, now.elapsed
        return start, min(time - start, self._seconds - SHORTEST_LANDING) / self._seconds

    def _margin(self, now: Conditions) -> float:
        return MARGIN if self._gap_key in now.metered else 0.0

    def _so_far(self, now: Conditions) -> Any:
        if np.ndim(now.steps):
            return 0.0
        mean = now.metered[self._mean_key] if self._mean_key in now.metered else float(self._unmetered(now))
        return (1 + self._margin(now)) * self._position(now)[1] * self._plausible(mean)

    def _plausible(self, mean: float) -> float:
        return min(max(mean, -self._demand.reach_kw / 2), 2 * self._demand.import_kw)

    def _rest(self, now: Conditions) -> Any:
        if not np.ndim(now.steps):
            return (1 + self._margin(now)) * (1 - self._position(now)[1])
        return 1.0 if now.are_apart else 1 - self._into_span(now.steps) / self._seconds

    def _excused(self, now: Conditions) -> Any:
        if not np.ndim(now.steps):
            return 0.0 if self._counts(self._position(now)[0]) else self._demand.reach_kw
        is_judged = self._demand.counts(self._calendar.start(now.steps))
        if not now.are_apart:
            is_cut_off = (now.steps == now.steps.max()) & (not now.foresight)
            is_judged &= (self._into_span(now.steps + 1) == 0) | is_cut_off
        return self._demand.reach_kw * ~is_judged

    def _later_excused(self, now: Conditions) -> Any:
        """The setpoint may stand through the spans that are still to come in this interval."""
        after, end = self._position(now)[0] + self._seconds, self._calendar.start(int(now.steps) + 1)
        return 0.0 if after < end and self._counts(after, end - after) else self._demand.reach_kw
