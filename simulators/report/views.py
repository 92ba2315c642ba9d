"""The spans of time that a reader can choose from, and a run's values reduced to what a chart can show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np

from simulators.report.run import Run
from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR, format_duration

DETAIL_DAYS = 3
_BUCKETS = (300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, DAY, 7 * DAY, 28 * DAY, 364 * DAY)
_OVERVIEW_POINTS = 400


@dataclass(frozen=True)
class Span:
    """A part of a run that the reader can choose to see."""

    name: str
    rows: Callable[[Run], Ints]
    is_overview: bool = False


WHOLE = Span("Whole period", lambda run: np.arange(len(run.times)), is_overview=True)


def spans_of(lead: Run) -> list[Span]:
    """The lead's dearest days are the same days under every policy, so that they can be compared."""
    days, scores = len(lead.day_firsts), lead.daily_scores
    if lead.sampled and days > 1:
        extremes = _sample("Dearest day", int(scores.argmax())), _sample("Cheapest day", int(scores.argmin()))
        return [Span("Mean day", WHOLE.rows), *extremes]
    if days <= DETAIL_DAYS + 1:
        return [Span(WHOLE.name, WHOLE.rows)]
    dearest = int(np.convolve(scores, np.ones(DETAIL_DAYS), "valid").argmax())
    firsts = {dearest: "Dearest"} | {0: "First", days - DETAIL_DAYS: "Last"}
    details = [_days(lead, f"{word} {DETAIL_DAYS} days", first) for first, word in sorted(firsts.items())]
    return [WHOLE, *details] if days <= 7 else [*details, WHOLE]


def _sample(name: str, place: int) -> Span:
    return Span(name, lambda run: np.arange(*[*run.firsts, len(run.times)][place : place + 2]))


def _days(lead: Run, name: str, first: int) -> Span:
    start, end = np.append(lead.times[lead.day_firsts], lead.times[-1] + 1)[[first, first + DETAIL_DAYS]]
    return Span(name, lambda run: np.flatnonzero((start <= run.times) & (run.times < end)))


@dataclass(frozen=True, eq=False)
class View:
    """A span of one run, in buckets of one or more rows."""

    rows: Ints
    starts: Ints
    """Where in `rows` each bucket starts."""
    edges: Floats
    """The local time at which each bucket starts, and at which the last ends."""
    seconds: int
    is_reduced: bool
    """Whether a bucket is longer than an interval."""
    samples: int

    @classmethod
    def of(cls, run: Run, span: Span, points: int) -> Self | None:
        if not len(rows := span.rows(run)):
            return None
        interval, times = run.site.interval, run.times[rows]
        length, most = np.ptp(times) + interval, min(points, _OVERVIEW_POINTS) if span.is_overview else points
        sizes = [interval, *(size for size in _BUCKETS if size % interval == 0)]
        seconds = next((size for size in sizes if length <= size * most), sizes[-1])
        keys = times if seconds == interval else run.local[rows] // seconds
        order = np.argsort(keys, kind="stable")
        rows, starts = rows[order], np.unique(keys[order], return_index=True)[1]
        edges = _rising(np.append(run.local[rows[starts]], run.local[rows[-1]] + interval), seconds)
        return cls(rows, starts, edges, seconds, seconds > interval, int((times == times[0]).sum()))

    def reduced(self, values: Floats, how: np.ufunc | None = None) -> Floats:
        """Each bucket's mean, or what `how` makes of it. A bucket with no value is NaN."""
        chosen = values[self.rows]
        if how is not None:
            return how.reduceat(chosen, self.starts)
        known = np.add.reduceat(np.isfinite(chosen) * 1.0, self.starts)
        return np.add.reduceat(np.nan_to_num(chosen), self.starts) / np.where(known, known, np.nan)

    def steps(self, values: Floats, how: np.ufunc | None = None) -> Floats:
        """A value for each edge, for a line that holds it until the next."""
        reduced = self.reduced(values, how)
        return np.append(reduced, reduced[-1])

    def note(self, word: str = "Means") -> str:
        over = [format_duration(self.seconds)] * self.is_reduced + [f"{self.samples:,} days"] * (self.samples > 1)
        return f" {word} over {' and '.join(over)}." if over else ""


def _rising(local: Ints, seconds: int) -> Floats:
    """When the clocks go back, both passes through the repeated hour share its width."""
    earliest_after, latest_before = np.minimum.accumulate(local[::-1])[::-1], np.maximum.accumulate(local)
    repeated = np.append(False, local[1:] <= latest_before[:-1]) | (local > earliest_after)
    places = np.arange(len(local))
    if repeated[0] or repeated[-1]:  # it starts or ends within that hour, so there is no whole hour to share
        return local[0] + places * float(seconds)
    return np.interp(places, places[~repeated], local[~repeated])


def dates(local: Sequence[int] | Ints) -> str:
    first, last = (datetime.fromtimestamp(int(at), UTC) for at in (local[0], local[-1]))
    return " to ".join(dict.fromkeys(f"{day.day} {day:%b %Y}" for day in (first, last)))
