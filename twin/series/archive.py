"""Everything that a site's files and profiles say, the future included. Only the plant and `hindsight` read it
freely; a controller gets it through a `Feed`."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from twin.arrays import Floats
from twin.calendar import Calendar, stamp
from twin.errors import InputError
from twin.series.csvfile import read_sheet
from twin.series.profile import periods_over, profile_over
from twin.series.track import Track
from twin.site import Site


@dataclass(frozen=True)
class Archive:
    """Values are in standard units, one for each step of `calendar`, and NaN where there is none."""

    site: Site
    calendar: Calendar
    actuals: dict[str, Track]
    forecasts: dict[str, Track]
    seed: int = 0

    @classmethod
    def load(cls, site: Site, seed: int = 0) -> "Archive":
        by_file: dict[tuple[Path, str | None], list[str]] = defaultdict(list)
        for name, series in site.series.items():
            if series.file is not None:
                by_file[site.path.parent / series.file, series.timezone].append(name)
        actuals, forecasts = {}, {}
        for (path, zone), names in by_file.items():
            specs = {name: site.series[name] for name in names}
            wanted = [c for series in specs.values() for c in (series.column, series.forecast) if c is not None]
            try:
                sheet = read_sheet(path, wanted, ZoneInfo(zone) if zone else None)
                for name, series in specs.items():
                    actuals[name] = sheet.track(str(series.column), series, site.calendar.zone)
                    if series.forecast is not None:
                        forecasts[name] = sheet.track(series.forecast, series, site.calendar.zone)
            except InputError as error:
                place, problem, mend = error.args
                raise InputError(f"{site.path}, series {', '.join(names)}: {place}", problem, mend) from None
        return cls(site, site.calendar, actuals, forecasts, seed)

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
        if name in self.forecasts:
            return self.forecasts[name].over(self.calendar.start(first), self.calendar.seconds, count)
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
            if series.known == "ahead" or series.forecast:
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
