"""A journal as steps of a minute or more: too little happens in a second to fit a device to it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from controller.journal.reader import Entry, Reader
from controller.journal.tables import LASTING_EVERY
from twin.base.keys import Key


@dataclass(frozen=True)
class Step:
    """A decision or the first correction of a minute, with the finer corrections that follow it."""

    time: int
    valid_until: float
    start_id: int
    readings: Mapping[str, float]
    """Levels at its start, and powers as means over the step before."""
    orders: Mapping[str, float]
    series: Mapping[str, float]
    """Both as means over the step."""
    is_whole: bool
    """False where corrections have been thinned, so that what was ordered is not known."""


def steps(journal: Reader, ids: range) -> Iterator[Step]:
    powers: dict[str, float] = {}
    for own, after in pairwise(_grouped(journal, ids)):
        first, until = own[0], own[0].decision.setpoints.valid_until
        end = min(after[0].time, until) if after and after[0].time > own[-1].time else until
        seconds = [later - time for time, later in pairwise([*(entry.time for entry in own), end])]
        is_whole = all(_follows(*pair) for pair in pairwise([*own, *after[:1]]))
        orders = _means([entry.decision.setpoints.values for entry in own], seconds)
        series = _means([entry.decision.observation.series for entry in own], seconds)
        readings = {**first.decision.observation.readings, **powers}
        yield Step(first.time, until, first.start_id, readings, orders, series, is_whole)
        powers = {}
        if after and own[1:] and after[0].start_id == first.start_id:  # a reading stands for the time before it
            means = _means([entry.decision.observation.readings for entry in (*own[1:], after[0])], seconds)
            powers = {key: mean for key, mean in means.items() if Key(key).unit == "kW"}


def _grouped(journal: Reader, ids: range) -> Iterator[Sequence[Entry]]:
    """The last group is empty."""
    group = list[Entry]()
    for entry in journal.with_corrections(ids):
        if group and (entry.id, entry.time // LASTING_EVERY) != (group[0].id, group[0].time // LASTING_EVERY):
            yield group
            group = []
        group.append(entry)
    yield from (group, ())


def _follows(earlier: Entry, later: Entry) -> bool:
    precedent = later.precedent
    return precedent is None or precedent.time == earlier.time


def _means(rows: Sequence[Mapping[str, float]], seconds: Sequence[float]) -> Mapping[str, float]:
    """Of the keys that are in every row."""
    if len(rows) == 1:
        return rows[0]
    sums, counts = defaultdict[str, float](float), defaultdict[str, int](int)
    for row, weight in zip(rows, seconds, strict=True):
        for key, value in row.items():
            sums[key] += weight * value
            counts[key] += 1
    return {key: total / sum(seconds) for key, total in sums.items() if counts[key] == len(rows)}
