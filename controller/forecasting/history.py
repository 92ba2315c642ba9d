"""The values that a controller has been told, in a window of bounded size around the present."""

from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.base.arrays import Flags, Floats
from twin.messaging.messages import MAX_FORECAST_DAYS, Forecast
from twin.series.track import Track
from twin.site.archive import history_days
from twin.site.model import Site
from twin.site.release import Release


class Layer(IntEnum):
    ACTUAL = 0
    FORECAST = 1


class Stretch(NamedTuple):
    """Consecutive values of one series. NaN stands for no value."""

    layer: Layer
    series: str
    first: int
    values: Floats
    is_live: bool = False
    """Whether they arrived as telemetry or on the forecast topic, and not from a file."""


class History:
    """Live values replace what was there. Values from files only fill what is still empty."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.rows = {name: row for row, name in enumerate(site.series)}
        self.revision = 0
        """Goes up whenever a forecast may have changed."""
        self.days: dict[int, Floats] = {}
        """Layers by series by steps, for each day of UTC."""
        self.live: dict[int, Flags] = {}
        """Which of those values arrived live."""
        self.backfills = 0
        """Goes up whenever a value from before the present local day changes."""
        self.touched: set[int] = set()
        """The days that may have changed since the journal last looked."""
        self._per_day = site.calendar.per_day
        self._today: int | None = None
        self._local_day = range(0)

    def read(self, layer: Layer, first: int, end: int) -> Floats:
        """Series by steps, with NaN where nothing is known."""
        values = np.full((len(self.rows), end - first), np.nan)
        for day, inside, outside in self._spans(first, end):
            if day in self.days:
                values[:, outside] = self.days[day][layer, :, inside]
        return values

    def value(self, layer: Layer, name: str, step: int) -> float:
        day, place = divmod(step, self._per_day)
        return self.days[day].item(layer, self.rows[name], place) if day in self.days else np.nan

    def as_of(self, step: int) -> "History":
        """A copy without what was measured from `step` on."""
        earlier = History(self.site)
        earlier.days = {day: values.copy() for day, values in self.days.items()}
        earlier.live = {day: flags.copy() for day, flags in self.live.items()}
        for day, values in earlier.days.items():
            values[Layer.ACTUAL, :, max(step - day * self._per_day, 0) :] = np.nan
        return earlier

    def peak(self, name: str) -> float:
        row = self.rows[name]
        return max((float(np.nan_to_num(np.abs(day[:, row])).max()) for day in self.days.values()), default=0.0)

    def record(self, step: int, measured: Mapping[str, float]) -> None:
        """Takes telemetry at `step`, in standard units."""
        if step not in self._local_day:
            self._local_day = range(*(self.site.calendar.day_start(step, days_on) for days_on in (0, 1)))
        for name, value in measured.items():
            own_step = step - (self.site.series[name].known == "after")
            day, place = divmod(own_step, self._per_day)
            self._day(day)[Layer.ACTUAL, self.rows[name], place] = value
            self.live[day][Layer.ACTUAL, self.rows[name], place] = True
            self.backfills += own_step < self._local_day.start
        if self._today != (today := step // self._per_day):
            self._today = today
            kept = range(today - history_days(self.site) - 1, today + MAX_FORECAST_DAYS + 2)
            self.days = {day: values for day, values in self.days.items() if day in kept}
            self.live = {day: self.live[day] for day in self.days}
            self.touched &= self.days.keys()

    def learn(self, release: Release) -> None:
        for stretch in _stretches_of(release):
            self._write(stretch, replace=False)
        self.revision += bool(release.forecasts)

    def relearn(self, release: Release) -> None:
        """Takes files that were read again. Their values replace those of earlier files, but none that arrived live."""
        for stretch in _stretches_of(release):
            self._write(stretch, replace=True, spare_live=True)
        self.revision += 1

    def revise(self, forecast: Forecast, step: int) -> None:
        """Takes a live forecast at `step`. It cannot rewrite the past, against which errors are measured."""
        calendar = self.site.calendar
        for name, values in forecast.values.items():
            if name not in self.rows or not len(values):
                continue
            standard = self.site.series[name].measure.to_standard(values, forecast.seconds / 3600)
            track = Track.regular(forecast.start, forecast.seconds, standard)
            first = max(calendar.step_at(forecast.start), step - 2 * self._per_day)
            end = min(calendar.step_at(track.ends[-1]), step + MAX_FORECAST_DAYS * self._per_day)
            if first < end:
                means, past = track.over(calendar.start(first), calendar.seconds, end - first), max(step - first, 0)
                self._write(Stretch(Layer.FORECAST, name, first, means[:past], True), replace=False)
                self._write(Stretch(Layer.FORECAST, name, first + past, means[past:], True), replace=True)
        self.revision += 1

    def forget(self, layer: Layer, name: str, first: int, unwanted: Flags) -> None:
        """Drops the flagged values of one series, from step `first` on."""
        for day, inside, outside in self._spans(first, first + len(unwanted)):
            if unwanted[outside].any():
                self._day(day)[layer, self.rows[name], inside][unwanted[outside]] = np.nan
                self.live[day][layer, self.rows[name], inside][unwanted[outside]] = False
                self.revision += 1
                self.backfills += 1

    def stretches(self) -> list[Stretch]:
        """A copy of all that it holds."""
        return [each for day in sorted(self.days) for each in self.stretches_in(day, ~np.isnan(self.days[day]))]

    def stretches_in(self, day: int, wanted: Flags) -> Iterator[Stretch]:
        """A copy of some of one stored day's values."""
        names = list(self.rows)
        for is_live in (False, True):
            chosen = wanted & (self.live[day] == is_live)
            for layer, row in np.argwhere(chosen.any(axis=2)).tolist():
                low, high = np.flatnonzero(chosen[layer, row])[[0, -1]].tolist()
                values = np.where(chosen[layer, row], self.days[day][layer, row], np.nan)[low : high + 1]
                yield Stretch(Layer(layer), names[row], day * self._per_day + low, values, is_live)

    def restore(self, stretches: Iterable[Stretch]) -> None:
        """Takes the values of a snapshot or a journal, for the series that the site still has."""
        for stretch in stretches:
            if stretch.series in self.rows:
                self._write(stretch, replace=True)
                self.revision += stretch.layer == Layer.FORECAST

    def _write(self, stretch: Stretch, replace: bool, spare_live: bool = False) -> None:
        layer, name, first, values, is_live = stretch
        for day, inside, outside in self._spans(first, first + len(values)):
            old, new = self._day(day)[layer, self.rows[name], inside], values[outside]
            live = self.live[day][layer, self.rows[name], inside]
            written = ~np.isnan(new) & (replace or np.isnan(old)) & ~(spare_live & live)
            earlier = slice(max(self._local_day.start - first - outside.start, 0))
            self.backfills += bool((written[earlier] & (old[earlier] != new[earlier])).any())
            old[written], live[written] = new[written], is_live

    def _day(self, day: int) -> Floats:
        self.touched.add(day)
        if day not in self.days:
            self.days[day] = np.full((len(Layer), len(self.rows), self._per_day), np.nan)
            self.live[day] = np.zeros(self.days[day].shape, dtype=bool)
        return self.days[day]

    def _spans(self, first: int, end: int) -> Iterator[tuple[int, slice, slice]]:
        """Each stored day that a range of steps touches, with the part of the day and the part of the range."""
        for day in range(first // self._per_day, (end - 1) // self._per_day + 1):
            origin = day * self._per_day
            low, high = max(first, origin), min(end, origin + self._per_day)
            yield day, slice(low - origin, high - origin), slice(low - first, high - first)


def _stretches_of(release: Release) -> Iterator[Stretch]:
    for layer, series in ((Layer.ACTUAL, release.actuals), (Layer.FORECAST, release.forecasts)):
        yield from (Stretch(layer, name, release.first, values) for name, values in series.items())
