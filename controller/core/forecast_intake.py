"""The one way by which forecasts reach the history: from a message, a feed, a file, a forecaster or a snapshot."""

import hashlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from controller.core.series_screen import SeriesScreen
from controller.forecasting.history import History, Layer
from controller.notes import Code, Note
from twin.base.arrays import Flags, Floats
from twin.base.calendar import DAY, HOUR
from twin.messaging.messages import MAX_FORECAST_DAYS, Forecast, Reason, Rejected
from twin.site.release import Release

MOST_REMEMBERED = 50_000
"""Forecasts whose digests are kept: a month of one a minute."""
REFUSALS_REMEMBERED = 32


class _Refusal(NamedTuple):
    """The steps of one series for which a forecast was refused."""

    first: int
    end: int
    is_live: bool
    """A live one was meant to replace what is there, so it is missed even where the history has values."""


def digest(encoded: bytes) -> str:
    return hashlib.blake2b(encoded, digest_size=8).hexdigest()


class ForecastIntake:
    """Screens each forecast, and remembers what was refused for as long as decisions go without it."""

    def __init__(self, history: History, screen: SeriesScreen, reject: Callable[[Rejected], None]) -> None:
        self._history, self._screen, self._reject = history, screen, reject
        self._site, self._calendar = history.site, history.site.calendar
        self.heard: dict[str, int] = {}
        """When each believed forecast was taken, by its digest, oldest first."""
        self._refused_digests: list[str] = []
        self._refusals: dict[str, _Refusal] = {}

    def get_state(self) -> dict[str, Any]:
        start = self._calendar.start
        spans = {name: (start(first), start(end), is_live) for name, (first, end, is_live) in self._refusals.items()}
        return {"refusals": spans, "digests": list(self._refused_digests)}

    def set_state(self, state: dict[str, Any]) -> None:
        step_at, self._refused_digests = self._calendar.step_at, list(state["digests"])
        self._refusals = {
            name: _Refusal(step_at(first), step_at(end), is_live)
            for name, (first, end, is_live) in state["refusals"].items()
            if name in self._site.series
        }

    def revise(self, forecast: Forecast, time: float, retained: bool) -> Forecast | None:
        """A broker repeats a retained message at each connection. One that was heard before is older than all that
        has come since, so it is passed over."""
        step, whole = self._calendar.step_at(time), digest(forecast.encode().encode())
        if retained and whole in self.heard:
            return None
        rows, refusals = {}, {}
        for name in (name for name in forecast.values if name in self._site.series):
            values = forecast.values[name]
            standard = self._site.series[name].measure.to_standard(values, forecast.seconds / HOUR)
            refused = self._screen.refused(name, forecast.start, forecast.seconds, standard, time, is_live=True)
            believed = ~refused & ~np.isnan(values)
            if refused.any():
                refusals[name] = _Refusal(*self._span(forecast, refused), True), standard[refused]
            if (standard[believed] if refused.any() else believed).any():  # zeros alone would fit any unit
                rows[name] = np.where(believed, values, np.nan)
        kept = Forecast(forecast.start, forecast.seconds, rows)
        own = whole if not refusals and len(rows) == len(forecast.values) else digest(kept.encode().encode())
        if is_new := bool(rows) and not (retained and own in self.heard):
            self._remember(own, int(time))
            self._history.revise(kept, step)
            for name, values in rows.items():
                self._make_good(name, *self._span(forecast, ~np.isnan(values)), step)
        if refusals and not (retained and whole in self._refused_digests):
            others = [each for each in self._refused_digests if each != whole]
            self._refused_digests = [*others[1 - REFUSALS_REMEMBERED :], whole]
            for name, (refusal, values) in refusals.items():
                self._refuse(name, refusal, values, step)
        return kept if is_new else None

    def learn(self, release: Release, step: int, again: bool = False) -> None:
        """Takes values from files or an installed forecaster. `again` is for files that were read once more."""
        learn, screen = self._history.relearn if again else self._history.learn, self._screen
        actuals = {
            name: np.where(screen.is_beyond_limits(name, values), np.nan, values) if name in screen.limits else values
            for name, values in release.actuals.items()
        }
        learn(Release(release.first, actuals))
        if not release.forecasts:
            return
        screen.measure_again()
        forecasts = dict(release.forecasts)
        for name, values in release.forecasts.items():
            # A profile or a tariff is the site file's own word, as much as a limit is.
            if not self._site.series[name].is_timeless:
                forecasts[name] = np.where(self._screened(name, release.first, values, step), np.nan, values)
        learn(Release(release.first, forecasts=forecasts))

    def screen_history(self, step: int) -> bool:
        """Drops what an earlier site file or release let through, and this one does not. Says whether there was any."""
        history, per_day, before = self._history, self._calendar.per_day, self._history.revision
        if not history.days:
            return False
        first, end = min(history.days) * per_day, (max(history.days) + 1) * per_day
        self._screen.measure_again()
        actuals, forecasts = (history.read(layer, first, end) for layer in (Layer.ACTUAL, Layer.FORECAST))
        for name, row in history.rows.items():
            if name not in self._site.planned:
                history.forget(Layer.ACTUAL, name, first, self._screen.is_beyond_limits(name, actuals[row]))
                history.forget(Layer.FORECAST, name, first, self._screened(name, first, forecasts[row], step))
        return history.revision != before

    def notes(self, step: int) -> tuple[Note, ...]:
        if not self._refusals:
            return ()
        self._refusals = {name: refusal for name, refusal in self._refusals.items() if refusal.end > step}
        return tuple(
            Note(Code.REFUSED_FORECAST, f"a forecast of {name} was refused, so earlier values stand in", name)
            for name, is_live, has_holes in self._within(range(step, self._calendar.known_until(step)))
            if is_live or has_holes
        )

    def lacking(self, steps: range) -> list[str]:
        """The series that a refusal has left without a forecast for some of these steps."""
        return [name for name, _, has_holes in self._within(steps) if has_holes]

    def _within(self, steps: range) -> Iterator[tuple[str, bool, bool]]:
        for name in self._site.series_in_use:
            if refusal := self._refusals.get(name):
                first, end = max(refusal.first, steps.start), min(refusal.end, steps.stop)
                if first < end:
                    given = self._history.read(Layer.FORECAST, first, end)[self._history.rows[name]]
                    yield name, refusal.is_live, bool(np.isnan(given).any())

    def _screened(self, name: str, first: int, values: Floats, step: int) -> Flags:
        calendar = self._calendar
        refused = self._screen.refused(
            name, calendar.start(first), calendar.seconds, values, calendar.start(step), is_live=False
        )
        if (ahead := first + np.flatnonzero(refused)).size and ahead[-1] >= step:
            refusal, held = _Refusal(max(int(ahead[0]), step), int(ahead[-1]) + 1, False), self._refusals.get(name)
            if held is None or not held.first <= refusal.first < refusal.end <= held.end:  # files are released daily
                self._refuse(name, refusal, values[refused], step)
        return refused

    def _refuse(self, name: str, new: _Refusal, values: Floats, step: int) -> None:
        self._reject(Rejected(Reason.RANGE, f"in a forecast, {self._screen.cause(name, values)}"))
        if (held := self._refusals.get(name)) and held.end > step:
            new = _Refusal(min(held.first, new.first), max(held.end, new.end), held.is_live or new.is_live)
        self._refusals[name] = new._replace(end=min(new.end, step + MAX_FORECAST_DAYS * self._calendar.per_day))

    def _make_good(self, name: str, first: int, end: int, step: int) -> None:
        """A believed forecast for these steps ends the part of a refusal that it covers."""
        if (held := self._refusals.get(name)) is None:
            return
        if first <= max(held.first, step):
            held = held._replace(first=max(held.first, end))
        elif end >= held.end:
            held = held._replace(end=min(held.end, first))
        self._refusals[name] = held
        if held.first >= held.end:
            del self._refusals[name]

    def _span(self, forecast: Forecast, flags: Flags) -> tuple[int, int]:
        first, last = (forecast.start + forecast.seconds * np.flatnonzero(flags)[[0, -1]]).tolist()
        return self._calendar.step_at(first), self._calendar.step_at(last + forecast.seconds - 1) + 1

    def _remember(self, own: str, time: int) -> None:
        self.heard.pop(own, None)
        self.heard[own] = time
        for oldest, taken in list(islice(self.heard.items(), 2)):
            if len(self.heard) > MOST_REMEMBERED or taken < time - MAX_FORECAST_DAYS * DAY:
                del self.heard[oldest]
