"""The values that a controller has been told, in a window of bounded size around the present."""

from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np

from twin.base.arrays import Floats
from twin.messaging.messages import MAX_FORECAST_DAYS, Forecast
from twin.series.track import Track
from twin.site.model import Site
from twin.site.release import HISTORY_DAYS, Release


class Layer(IntEnum):
    ACTUAL = 0
    FORECAST = 1


class History:
    """Live values replace what was there. Values from files only fill what is still empty."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.rows = {name: row for row, name in enumerate(site.series)}
        self.revision = 0
        """Goes up whenever a forecast may have changed."""
        self.days: dict[int, Floats] = {}
        """Layers by series by steps, for each day of UTC."""
        self.touched: set[int] = set()
        """The days that may have changed since the journal last looked."""
        self._per_day = site.calendar.per_day
        self._today: int | None = None

    def read(self, layer: Layer, first: int, end: int) -> Floats:
        """Series by steps, with NaN where nothing is known."""
        values = np.full((len(self.rows), end - first), np.nan)
        for day, inside, outside in self._spans(first, end):
            if day in self.days:
                values[:, outside] = self.days[day][layer, :, inside]
        return values

    def as_of(self, step: int) -> "History":
        """A copy without what was measured from `step` on."""
        earlier = History(self.site)
        earlier.days = {day: values.copy() for day, values in self.days.items()}
        for day, values in earlier.days.items():
            values[Layer.ACTUAL, :, max(step - day * self._per_day, 0) :] = np.nan
        return earlier

    def peak(self, name: str) -> float:
        row = self.rows[name]
        return max((float(np.nan_to_num(np.abs(day[:, row])).max()) for day in self.days.values()), default=0.0)

    def record(self, step: int, measured: Mapping[str, float]) -> None:
        """Takes telemetry at `step`, in standard units."""
        for name, value in measured.items():
            day, place = divmod(step - (self.site.series[name].known == "after"), self._per_day)
            self._day(day)[Layer.ACTUAL, self.rows[name], place] = value
        if self._today != (today := step // self._per_day):
            self._today = today
            kept = range(today - HISTORY_DAYS - 1, today + MAX_FORECAST_DAYS + 2)
            self.days = {day: values for day, values in self.days.items() if day in kept}
            self.touched &= self.days.keys()

    def learn(self, release: Release) -> None:
        for layer, series in ((Layer.ACTUAL, release.actuals), (Layer.FORECAST, release.forecasts)):
            for name, values in series.items():
                self._write(layer, name, release.first, values, replace=False)
        self.revision += bool(release.forecasts)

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
                self._write(Layer.FORECAST, name, first, means[:past], replace=False)
                self._write(Layer.FORECAST, name, first + past, means[past:], replace=True)
        self.revision += 1

    def restore(self, layer: Layer, name: str, first: int, values: Floats) -> None:
        """Takes values that a journal has kept."""
        self._write(layer, name, first, values, replace=True)
        self.revision += layer == Layer.FORECAST

    def _write(self, layer: Layer, name: str, first: int, values: Floats, replace: bool) -> None:
        for day, inside, outside in self._spans(first, first + len(values)):
            old, new = self._day(day)[layer, self.rows[name], inside], values[outside]
            np.copyto(old, new, where=~np.isnan(new) if replace else np.isnan(old))

    def _day(self, day: int) -> Floats:
        self.touched.add(day)
        if day not in self.days:
            self.days[day] = np.full((len(Layer), len(self.rows), self._per_day), np.nan)
        return self.days[day]

    def _spans(self, first: int, end: int) -> Iterator[tuple[int, slice, slice]]:
        """Each stored day that a range of steps touches, with the part of the day and the part of the range."""
        for day in range(first // self._per_day, (end - 1) // self._per_day + 1):
            origin = day * self._per_day
            low, high = max(first, origin), min(end, origin + self._per_day)
            yield day, slice(low - origin, high - origin), slice(low - first, high - first)
