"""Releases the archive to a controller as each value becomes known, and never sooner."""

from dataclasses import dataclass, field

from twin.base.arrays import Floats
from twin.site.archive import Archive, history_days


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
        stored = {
            name: series
            for name, series in archive.site.series.items()
            if not series.is_live or name in archive.actuals
        }
        self._names = list(stored)
        self._late = [name for name, series in stored.items() if series.known == "after"]
        self.step: int | None = None
        """That of the last release."""
        self._whole_step = 0
        """That of the last release of every series. In between, only those that are known `after` have news."""

    def release(self, step: int) -> Release:
        """What has become known since the last call."""
        calendar, follows_on = self._archive.calendar, self.step == step - 1
        self.step = step
        if follows_on and calendar.known_until(step) == calendar.known_until(self._whole_step):
            return self._release(step, 2, self._late, with_forecasts=False)
        self._whole_step = step
        return self._release(step, 2 if follows_on else history_days(self._archive.site), self._names)

    def repeat(self) -> Release | None:
        """The last release of every series once more, as the files have it now."""
        return (
            None
            if self.step is None
            else self._release(self._whole_step, history_days(self._archive.site), self._names)
        )

    def get_state(self) -> list[int]:
        return [] if self.step is None else [self._archive.calendar.start(s) for s in (self.step, self._whole_step)]

    def set_state(self, state: list[int]) -> None:
        if state:
            self.step, self._whole_step = map(self._archive.calendar.step_at, state)

    def _release(self, step: int, days_back: int, names: list[str], with_forecasts: bool = True) -> Release:
        archive, calendar = self._archive, self._archive.calendar
        first, now = step - days_back * calendar.per_day, calendar.start(step)
        return Release(
            first,
            {name: archive.actual(name, first, step - first, now if name in self._late else None) for name in names},
            {
                name: archive.forecast(name, first, calendar.known_until(step) - first)
                for name in names
                if with_forecasts
            },
        )
