"""Everything that a site's files and profiles say, the future included. Only the plant and `hindsight` read it
freely; a controller gets it through a `Feed`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from twin.arrays import Floats
from twin.calendar import Calendar, stamp
from twin.errors import InputError
from twin.series.csvfile import read_sheet
from twin.series.profile import periods_over, profile_over
from twin.series.spec import Series
from twin.series.track import Track
from twin.series.wind import WindForecaster
from twin.series.wind_model import WindModel
from twin.site import Site


@dataclass(frozen=True)
class Archive:
    """Values are in standard units, one for each step of `calendar`, and NaN where there is none."""

    site: Site
    calendar: Calendar
    actuals: dict[str, Track]
    forecasts: dict[str, Track]
    seed: int = 0
    models: dict[str, WindForecaster] = field(default_factory=dict)

    @classmethod
    def load(cls, site: Site, seed: int = 0) -> "Archive":
        tracks = _read_tracks(site)
        actuals = {name: own["actual"] for name, own in tracks.items()}
        forecasts = {name: own["forecast"] for name, own in tracks.items() if "forecast" in own}
        models = {}
        for name, series in site.series.items():
            if isinstance(model := series.forecast, WindModel):
                weather, place = {key: tracks[name][key] for key in model.columns}, f"{site.path}, series.{name}"
                models[name] = WindForecaster(model, site.calendar, actuals[name], weather, place)
        return cls(site, site.calendar, actuals, forecasts, seed, models)

    def every(self, seconds: int) -> "Archive":
        """The same data on shorter steps."""
        return replace(self, calendar=replace(self.calendar, seconds=seconds))

    def actual(self, name: str, first: int, count: int, ended_by: int | None = None) -> Floats:
        if name in self.actuals:
            return self.actuals[name].over(self.calendar.start(first), self.calendar.seconds, count, ended_by)
        return self._from_profile(name, first, count, self.seed)

    def forecast(self, name: str, first: int, count: int) -> Floats:
        if self.site.series[name].known == "ahead":
            return self.actual(name, first, count)
        if source := self.forecasts.get(name) or self.models.get(name):
            return source.over(self.calendar.start(first), self.calendar.seconds, count)
        return self._from_profile(name, first, count, None)

    def period(self, steps: range) -> dict[str, Floats]:
        """The actual values of every series, refusing a period that a series in use does not cover."""
        values = {name: self.actual(name, steps.start, len(steps)) for name in self.site.series}
        for name in self.site.series_in_use:
            self.require(name, steps, values[name])
        return values

    def require_forecasts(self, day: range) -> None:
        """Refuses a day of which nothing could be known beforehand."""
        for name in self.site.series_in_use:
            series = self.site.series[name]
            if series.known == "ahead" or series.forecast_column:
                self.require(name, day, self.forecast(name, day.start, len(day)))
            elif series.known == "now":  # its forecast will come from earlier days
                before = range(day.start - 7 * self.calendar.per_day, day.start)
                if np.isnan(values := self.actual(name, before.start, len(before))).all():
                    self.require(name, before, values)

    def require(self, name: str, steps: range, values: Floats) -> None:
        """Refuses `values` of a series if any is missing, and says what its source covers."""
        missing = np.flatnonzero(np.isnan(values))
        if not missing.size:
            return
        place = f"{self.site.path}, series.{name}"
        if name not in self.actuals:
            raise InputError(place, "this series only arrives live", "Give it a 'file' or a 'profile' to simulate it.")
        track = self.actuals[name]
        run_end = missing[np.argmax(np.append(np.diff(missing) > 1, True))] + 1
        start, end = (self.calendar.start(steps.start + int(at)) for at in (missing[0], run_end))
        problem = f"{self.site.series[name].file} has no values from {stamp(start)} to {stamp(end)}"
        mend = f"Its data runs from {stamp(track.starts[0])} to {stamp(track.ends[-1])}: choose dates within that"
        inside = track.starts[0] < start and end < track.ends[-1]
        raise InputError(place, problem, mend + (" that miss the gap, or raise 'max_gap'." if inside else "."))

    def _from_profile(self, name: str, first: int, count: int, seed: int | None) -> Floats:
        series = self.site.series[name]
        if series.periods is not None:
            return periods_over(series, self.calendar, first, count)
        if series.profile is None:
            return np.full(count, np.nan)
        return profile_over(name, series, self.calendar, first, count, seed)


def _columns(series: Series) -> Iterator[tuple[str, str, str, Series]]:
    """Each column that a series reads: its role, its file, its name, and how its values are to be taken."""
    if series.file is None:
        return
    yield "actual", series.file, str(series.column), series
    if isinstance(model := series.forecast, WindModel):
        as_written = series.model_copy(update={"unit": "1", "scale": 1.0})
        for element, column in model.columns.items():
            yield element, model.file or series.file, column, as_written
    elif series.forecast_column is not None:
        yield "forecast", series.file, series.forecast_column, series


def _read_tracks(site: Site) -> dict[str, dict[str, Track]]:
    """By series and role. Each file is read once."""
    by_file: dict[tuple[Path, str | None], list[tuple[str, str, str, Series]]] = defaultdict(list)
    for name, series in site.series.items():
        for role, file, column, spec in _columns(series):
            by_file[site.path.parent / file, series.timezone].append((name, role, column, spec))
    tracks: dict[str, dict[str, Track]] = defaultdict(dict)
    for (path, zone), wanted in by_file.items():
        try:
            sheet = read_sheet(path, [column for _, _, column, _ in wanted], ZoneInfo(zone) if zone else None)
            for name, role, column, spec in wanted:
                tracks[name][role] = sheet.track(column, spec, site.calendar.zone)
        except InputError as error:
            place, problem, mend = error.args
            names = ", ".join(dict.fromkeys(name for name, *_ in wanted))
            raise InputError(f"{site.path}, series {names}: {place}", problem, mend) from None
    return tracks
