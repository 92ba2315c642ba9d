"""Releases the archive to a controller as each value becomes known, and never sooner."""

from dataclasses import dataclass, field

from twin.base.arrays import Floats
from twin.site.archive import Archive

HISTORY_DAYS = 38
"""How far back a controller remembers: a month of forecast errors, and the week that the first is measured against."""


@dataclass(frozen=True)
class Release:
    """Values from step `first` on, by series. NaN stands for nothing."""

    first: int
    actuals: dict[str, Floats] = field(default_factory=dict)
    forecasts: dict[str, Floats] = field(default_factory=dict)


class Releaser:
    """The present value of a series known `now` is never released here: that is for telemetry to say."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        stored = {name: series for name, series in archive.site.series.items() if not series.is_live}
        self._names = list(stored)
        self._late = [name for name, series in stored.items() if series.known == "after"]
        self._step: int | None = None
        self._known_until = 0

    def release(self, step: int) -> Release:
        """What has become known since the last call."""
        archive, calendar = self._archive, self._archive.calendar
        known_until = calendar.known_until(step)
        follows_on = self._step == step - 1
        days_back = 2 if follows_on else HISTORY_DAYS
        first = step - days_back * calendar.per_day
        whole = not follows_on or known_until != self._known_until
        self._step, self._known_until = step, known_until
        now = calendar.start(step)
        return Release(
            first,
            {
                name: archive.actual(name, first, step - first, ended_by=now if name in self._late else None)
                for name in (self._names if whole else self._late)
            },
            {name: archive.forecast(name, first, known_until - first) for name in self._names if whole},
        )
