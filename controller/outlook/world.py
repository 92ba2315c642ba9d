"""The future as the controller expects it, laid out as the files and the telemetry that a copy of it is run on.

Nothing here reads the site's files, so an outlook cannot know a price before the controller does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.forecasting.baseline import baseline
from controller.forecasting.forecaster import Forecaster, Outlook
from controller.forecasting.history import Layer
from controller.outlook.present import Present
from twin.base.arrays import Floats
from twin.series.track import Track
from twin.site.archive import Archive


@dataclass(frozen=True, eq=False)
class World:
    """Series are in standard units, from step `first` on."""

    archive: Archive
    """It releases each new day's prices and forecasts on time, so that the same trainings and plans fall due."""
    first: int
    paths: dict[str, Floats]
    unreported: set[str]
    """Whether a car is plugged in, where no forecast says. A mean would overrule its timetable."""
    forecast: Outlook

    @classmethod
    def expected(cls, present: Present, end: int) -> Self:
        """For a run that stops before step `end`."""
        site, history, first, calendar = present.site, present.history, present.known_at, present.site.calendar
        forecaster, known = Forecaster(history), calendar.known_until(first) - first
        forecast = forecaster.outlook(first, forecaster.horizon_end(first))
        usual = baseline(history, first, first + len(forecast.steps), first + known)
        count, start = max(calendar.known_until(end) - first, known), calendar.start(first)
        means, repeated = (_extended(each, count, calendar.per_day) for each in (forecast.mean, usual.values))
        given, blank = history.read(Layer.FORECAST, first, first + count), Archive(site, calendar, {}, {}, present.seed)
        paths, actuals, forecasts = {}, {}, {}
        for name, row in history.rows.items():
            if name in site.planned:
                continue
            series, later = site.series[name], given[row, known:]
            # Beyond the known days, a longer forecast or the site file's own tariff says more than the last day does.
            if series.is_timeless:
                stated = replace(blank, seed=None).forecast(name, first + known, count - known)  # type: ignore[arg-type]
                np.copyto(later, stated, where=np.isnan(later))
            paths[name] = path = means[row]
            path[known:] = np.maximum(path[known:] + np.nan_to_num(later - repeated[row, known:]), forecast.floor[row])
            if usual.given[row]:
                np.copyto(later, repeated[row, known:], where=np.isnan(later))
            forecasts[name] = Track.regular(start, site.interval, given[row])
            actuals[name] = forecasts[name] if series.known == "ahead" else Track.regular(start, site.interval, path)
        sockets = (value.series for part in site.parts.values() if (value := part.values().get("plugged")))
        unreported = {name for name in sockets if name and not usual.given[history.rows[name]]}
        return cls(replace(blank, actuals=actuals, forecasts=forecasts), first, paths, unreported, forecast)

    def scenarios(self, count: int, seed: int) -> Iterator[Self]:
        """The same forecasts with other outcomes, of the usual size and persistence of errors. None if all is sure."""
        site, forecast = self.archive.site, self.forecast
        drawn, errors = forecast.scenarios({}, seed, count)[0].series, {}
        for row, (name, series) in enumerate(site.series.items()):
            if series.known == "now" and name in site.series_in_use:
                own = _extended(drawn[name] - forecast.mean[row], len(self.paths[name]), site.calendar.per_day)
                if np.abs(own).max() > 1e-9:
                    errors[name] = np.maximum(self.paths[name] + own, forecast.floor[row])
        for at in range(count if errors else 0):
            yield replace(self, paths=self.paths | {name: paths[at] for name, paths in errors.items()})

    def at(self, step: int) -> dict[str, float]:
        return {name: path.item(step - self.first) for name, path in self.paths.items()}

    def telemetry(self, step: int) -> dict[str, float]:
        """What the plant would report of the series as `step` starts."""
        series = self.archive.site.series
        places = {name: step - self.first - (series[name].known == "after") for name in self.paths}
        return {
            name: self.paths[name].item(at) for name, at in places.items() if at >= 0 and name not in self.unreported
        }


def _extended(rows: Floats, count: int, per_day: int) -> Floats:
    """A copy with `count` columns, in which the last day repeats."""
    places, length = np.arange(count), rows.shape[1]
    return rows[:, np.where(places < length, places, length - per_day + (places - length) % per_day)]
