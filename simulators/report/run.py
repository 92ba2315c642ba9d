"""A record or a plan as arrays, one row for each interval. Whatever it lacks is simply not there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from simulators.backtest.record import Record
from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY
from twin.base.schema import Conditions, Value
from twin.site.model import Site


@dataclass(frozen=True, eq=False)
class Run:
    """What the charts are drawn from."""

    site: Site
    times: Ints
    columns: Mapping[str, Floats]
    series: Mapping[str, Floats]
    bills: Mapping[str, Floats] = field(default_factory=dict)
    firsts: Sequence[int] = (0,)
    """The rows at which it starts from the initial levels."""
    sampled: bool = False
    parts: Sequence["Run"] = ()
    """If the site file changed, the run under each."""

    @classmethod
    def of(cls, record: Record) -> Self:
        def arrays(table: Mapping[str, Sequence[float]]) -> dict[str, Floats]:
            rows = len(record.times)
            padded = {key: np.append(values, np.full(rows - len(values), np.nan)) for key, values in table.items()}
            return {key: values for key, values in padded.items() if np.isfinite(values).any()}

        tables = arrays(record.columns), arrays(record.series), arrays(record.bills)
        parts = [cls.of(part) for part in record.parts]
        return cls(record.site, np.array(record.times), *tables, [0, *record.ends[:-1]], record.sampled, parts)

    @cached_property
    def local(self) -> Ints:
        return local_clock(self.site, self.times)

    @cached_property
    def scores(self) -> Floats:
        """Each interval's cost, less the worth of what it added to the stores."""
        if self.parts:
            return np.concatenate([part.scores for part in self.parts])
        scores = np.nan_to_num(self.columns.get("cost", np.zeros(len(self.times))))
        for key, state in self.site.states.items():
            if key in self.columns and state.leftover_value:
                after, before = (np.nan_to_num(at, nan=state.initial) for at in (self.columns[key], self.before(key)))
                scores -= state.leftover_value * (after - before)
        return scores

    @cached_property
    def day_firsts(self) -> Ints:
        """The first row of each local day, or of each sample."""
        return np.union1d(self.firsts, np.flatnonzero(np.diff(self.local // DAY)) + 1)

    @cached_property
    def daily_scores(self) -> Floats:
        return np.add.reduceat(self.scores, self.day_firsts)

    @cached_property
    def whole_days(self) -> Floats:
        """The scores of the days that it covers from end to end, allowing for a clock change."""
        lengths = np.diff([*self.day_firsts, len(self.times)]) * self.site.interval
        return self.daily_scores[lengths >= 23 * DAY // 24]

    def before(self, key: str) -> Floats:
        """A state at the start of each interval."""
        if self.parts:
            return self._by_part(lambda part: part.before(key) if key in part.columns else None)
        levels = np.roll(self.columns[key], 1)
        levels[list(self.firsts)] = self.site.states[key].initial
        return levels

    def price(self, meter: str) -> Floats | None:
        if self.parts:
            return self._by_part(lambda part: part.price(meter) if meter in part.site.meters else None)
        return self.value(self.site.meters[meter].price)

    def _by_part(self, read: Callable[["Run"], Floats | None]) -> Floats:
        found = ((read(part), len(part.times)) for part in self.parts)
        return np.concatenate([np.full(rows, np.nan) if values is None else values for values, rows in found])

    def value(self, value: Value) -> Floats | None:
        if value.series is not None and value.series not in self.series:
            return None
        return value(Conditions(self.series, 0)) + np.zeros(len(self.times))


def local_clock(site: Site, times: Ints) -> Ints:
    """Each interval's start as the site's clock shows it, in seconds since 1970."""
    calendar = site.calendar
    return calendar.local_seconds((times - calendar.start(0)) // calendar.seconds)
