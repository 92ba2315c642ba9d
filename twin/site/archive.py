"""Everything that a site's files and profiles say, the future included. Only the plant and `hindsight` read it
freely; a controller gets it through a `Releaser`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from twin.base.arrays import Floats
from twin.base.calendar import DAY, HOUR, Calendar, stamp
from twin.base.errors import InputError
from twin.base.units import Quantity
from twin.series.profile import periods_over, profile_over
from twin.series.reading.hints import Hints
from twin.series.reading.keys import paths_of
from twin.series.samples import Origin, on_whole_minutes, track_of
from twin.series.spec import Series
from twin.series.track import Track
from twin.series.wind import WindForecaster
from twin.series.wind_model import WindModel
from twin.site.model import Site

HISTORY_DAYS = 60
"""How far back a controller remembers: eight weeks to learn from, and the days that the first of them lags."""
LONGEST_HISTORY_DAYS = 365
LONG_HISTORY_VALUES = 500_000


def history_days(site: Site) -> int:
    """Prices that are not known ahead have rare spikes, so a site with one remembers up to a year."""
    uncertain = (site.series[name] for name in site.series_in_use if site.series[name].known == "now")
    if not any(series.measure.quantity == Quantity.PRICE and not series.is_timeless for series in uncertain):
        return HISTORY_DAYS
    affordable = LONG_HISTORY_VALUES // (len(site.series) * site.calendar.per_day)
    return min(max(affordable, HISTORY_DAYS), LONGEST_HISTORY_DAYS)


_ANY_WEEK = 20_000 * DAY


@dataclass(frozen=True)
class Archive:
    """Values are in standard units, one for each step of `calendar`, and NaN where there is none."""

    site: Site
    calendar: Calendar
    actuals: dict[str, Track]
    forecasts: dict[str, Track]
    seed: int = 0
    models: dict[str, WindForecaster] = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)

    @classmethod
    def load(cls, site: Site, seed: int = 0) -> "Archive":
        tracks, origins = _read_tracks(site)
        actuals = {name: own["actual"] for name, own in tracks.items()}
        forecasts = {name: own["forecast"] for name, own in tracks.items() if "forecast" in own}
        models = {}
        for name, series in site.series.items():
            if isinstance(model := series.forecast, WindModel):
                weather, place = {key: tracks[name][key] for key in model.columns}, f"{site.path}, series.{name}"
                models[name] = WindForecaster(model, site.calendar, actuals[name], weather, place)
        return cls(site, site.calendar, actuals, forecasts, seed, models, origins)

    def with_feeds(self, steps: range) -> "Archive":
        """The same, with what the site's feeds have for a period, the history before it and the days after it."""
        start, end = (
            self.calendar.start(steps.start) - history_days(self.site) * DAY,
            self.calendar.start(steps.stop) + 2 * DAY,
        )
        tracks = {}
        for name, series in self.site.series.items():
            if series.feed is not None:
                first, seconds, values = series.feed.fetch_checked(start, end)
                tracks[name] = Track.regular(first, seconds, series.measure.to_standard(values, seconds / HOUR))
        return replace(self, actuals=self.actuals | tracks) if tracks else self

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

    def price_scale(self) -> float:
        """That of all the prices in the site's files, for where there is no period."""
        week = 7 * self.calendar.per_day
        return self.site.price_scale.over(
            {
                name: self.actuals[name].values
                if name in self.actuals
                else self._from_profile(name, _ANY_WEEK // self.calendar.seconds, week, None)
                for name in self.site.price_scale.series
            }
        )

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
        files = self.site.series[name].files
        problem = f"{files[0] if len(files) == 1 else 'it'} has no values from {stamp(start)} to {stamp(end)}"
        hint = f"Its data runs from {stamp(track.starts[0])} to {stamp(track.ends[-1])}: choose dates within that"
        inside = track.starts[0] < start and end < track.ends[-1]
        raise InputError(place, problem, hint + (" that miss the gap, or raise 'max_gap'." if inside else "."))

    def _from_profile(self, name: str, first: int, count: int, seed: int | None) -> Floats:
        series = self.site.series[name]
        if series.periods is not None:
            return periods_over(series, self.calendar, first, count)
        if series.profile is None:
            return np.full(count, np.nan)
        return profile_over(name, series, self.calendar, first, count, seed)


def _columns(series: Series) -> Iterator[tuple[str, list[str], str, Series]]:
    """Each column that a series reads: its role, its files, its name, and how its values are to be taken."""
    if series.file is None:
        return
    yield "actual", series.files, str(series.column), series
    if isinstance(model := series.forecast, WindModel):
        plain: dict[str, object] = {"unit": "1", "scale": 1.0, "counter": False}
        if model.file not in (None, series.file):
            plain |= {"where": {}, "sheet": None, "time_column": None}
        for element, column in model.columns.items():
            yield element, [model.file] if model.file else series.files, column, series.model_copy(update=plain)
    elif series.forecast_column is not None:
        yield "forecast", series.files, series.forecast_column, series


def _read_tracks(site: Site) -> tuple[dict[str, dict[str, Track]], dict[str, Origin]]:
    """By series and role. Series that read the same files in the same way share one pass over them."""
    by_file: dict[tuple[tuple[str, ...], Hints], list[tuple[str, str, str, Series]]] = defaultdict(list)
    for name, series in site.series.items():
        for role, files, column, spec in _columns(series):
            by_file[tuple(files), spec.hints()].append((name, role, column, spec))
    tracks: dict[str, dict[str, Track]] = defaultdict(dict)
    origins = {}
    for (names, hints), wanted in by_file.items():
        from twin.series.reading.series import read_series  # a daemon whose series all arrive live does without it

        try:
            columns = list(dict.fromkeys(column for _, _, column, _ in wanted))
            reading = read_series(paths_of(site.path.parent, names), columns, hints)
            reading = on_whole_minutes(reading, hints, site.calendar.zone)
            for name, role, column, spec in wanted:
                tracks[name][role], origin = track_of(reading, column, spec)
                if role == "actual":
                    origins[name] = origin
        except InputError as error:
            place, problem, hint = error.args
            users = ", ".join(dict.fromkeys(name for name, *_ in wanted))
            raise InputError(f"{site.path}, series {users}: {place}", problem, hint) from None
    return tracks, origins
