"""Day-ahead wind power from weather forecasts, after Liu's appendix A: support vector regression on the kernel entropy
components of similar days."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.base.calendar import DAY, HOUR, Calendar
from twin.base.errors import InputError
from twin.series.entropy_components import EntropyComponents
from twin.series.similar_days import most_similar
from twin.series.track import Track
from twin.series.wind_model import WindModel

KERNEL_WIDTH = 2.0
"""For weather that is scaled to a range of 1."""
PENALTY, TUBE, GAMMA = 1.0, 0.02, 1.0
"""Those of the regression, for power that is scaled to a range of 1."""


def regressor(place: object) -> Any:
    try:
        from sklearn.svm import SVR
    except ImportError:
        hint = "Install the extra: pip install '.[wind]'"
        raise InputError(place, "the wind forecaster needs scikit-learn", hint) from None
    return SVR(C=PENALTY, epsilon=TUBE, gamma=GAMMA)


@dataclass(frozen=True)
class Lesson:
    """What may be known when a day is forecast. Weather is a list of elements, each with its coordinates last."""

    power: Floats
    """Whole past days by hours."""
    past: list[Floats]
    """The weather of those days."""
    hourly: list[Floats]
    """The weather of the day itself."""
    stepwise: list[Floats]
    """The same by the site's intervals."""


class WindForecaster:
    """Each day's forecast is made when it is first asked for, and does not depend on when that is."""

    def __init__(
        self, model: WindModel, calendar: Calendar, power: Track, weather: Mapping[str, Track], place: str
    ) -> None:
        self._model, self._calendar, self._power = model, calendar, power
        self._regressor = regressor(place)
        self._weather = [_compass(track) if name == "direction" else [track] for name, track in weather.items()]
        self._days: dict[int, Floats] = {}

    def over(self, start: int, seconds: int, count: int) -> Floats:
        """As `Track.over`. NaN on a day that lacks weather or history."""
        calendar = self._calendar
        first = step = calendar.day_start(calendar.step_at(start))
        days: list[Floats] = []
        while not days or calendar.start(step) < start + seconds * count:
            if step not in self._days:
                self._days[step] = self._forecast(range(step, calendar.day_start(step, days_on=1)))
            days.append(self._days[step])
            step += len(days[-1])
        return Track.regular(calendar.start(first), calendar.seconds, np.concatenate(days)).over(start, seconds, count)

    def lesson(self, day: range) -> Lesson | None:
        calendar, back = self._calendar, self._model.history_days
        midnight = calendar.start(day.start)
        stepwise = self._weather_over(midnight, calendar.seconds, len(day))
        if any(np.isnan(element).any() for element in stepwise):
            return None
        hourly = self._weather_over(midnight, HOUR, len(day) * calendar.seconds // HOUR)
        origin, known_at = midnight - back * DAY, calendar.start(calendar.day_ahead_of(day.start))
        power = self._power.over(origin, HOUR, 24 * back, ended_by=known_at).reshape(back, 24)
        past = [element.reshape(back, 24, -1) for element in self._weather_over(origin, HOUR, 24 * back)]
        whole = ~np.isnan(np.concatenate([power[..., None], *past], axis=2)).any(axis=(1, 2))
        if whole.sum() < self._model.similar_days:
            return None
        past = [element[whole] for element in past]
        # One scale for all days. Each day's own, as eq. A1 can be read, would make a calm look like a gale.
        scales = [(element.min(axis=(0, 1)), float(np.ptp(element, axis=(0, 1)).max()) or 1.0) for element in past]
        past, hourly, stepwise = (
            [(element - low) / size for element, (low, size) in zip(weather, scales, strict=True)]
            for weather in (past, hourly, stepwise)
        )
        return Lesson(power[whole], past, hourly, stepwise)

    def _forecast(self, day: range) -> Floats:
        if (lesson := self.lesson(day)) is None:
            return np.full(len(day), np.nan)
        similar = most_similar(lesson.hourly, lesson.past, self._model.similar_days)
        samples = np.concatenate(lesson.past, axis=2)[similar].reshape(24 * len(similar), -1)
        components = EntropyComponents(samples, KERNEL_WIDTH, self._model.components)
        low, size = lesson.power.min(), np.ptp(lesson.power)
        self._regressor.fit(components(samples), (lesson.power[similar].ravel() - low) / (size or 1.0))
        return low + size * self._regressor.predict(components(np.hstack(lesson.stepwise))).clip(0, 1)

    def _weather_over(self, start: int, seconds: int, count: int) -> list[Floats]:
        return [np.column_stack([track.over(start, seconds, count) for track in tracks]) for tracks in self._weather]


def _compass(direction: Track) -> list[Track]:
    """As a point on a circle, so that 359° lies next to 1°."""
    return [replace(direction, values=part(np.radians(direction.values))) for part in (np.sin, np.cos)]
