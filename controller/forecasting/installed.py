"""Forecasters from other packages, which a series names with `forecaster`.

One is asked as each day becomes known, and its answer joins the history as that day's forecast. So its errors are
measured and corrected like those of any other forecast, and the journal can replay a run without it.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from controller.forecasting.history import History, Layer
from twin.base.arrays import Floats
from twin.base.calendar import Calendar
from twin.base.registry import Registry
from twin.base.schema import LARGEST
from twin.series.spec import FORECASTER_GROUP
from twin.site.archive import HISTORY_DAYS
from twin.site.release import Release

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ForecastInputs:
    """All that is known when a forecast is made. Values are in kW, money per kWh or °C, and NaN where there is none."""

    series: str
    """The one to forecast."""
    calendar: Calendar
    steps: range
    """The intervals to forecast, which start with the present one."""
    past: Mapping[str, Floats]
    """By series, the actual values of the weeks up to the first of `steps`."""
    given: Mapping[str, Floats]
    """By series, the forecasts and the values known ahead, for `steps`."""


class SeriesForecaster(ABC):
    """Makes the day-ahead forecast of one series. It runs inside the control cycle, so it should take milliseconds."""

    @abstractmethod
    def predict(self, inputs: ForecastInputs) -> Floats:
        """A value for each of `inputs.steps`. Earlier days stand in for any NaN."""


FORECASTERS: Registry[SeriesForecaster] = Registry(FORECASTER_GROUP, SeriesForecaster, {})  # type: ignore[type-abstract]


class InstalledForecasters:
    """Those that one site names."""

    def __init__(self, history: History, learn: Callable[[Release, int], None] | None = None) -> None:
        """`learn` takes each answer, and the present step. Left out, answers join the history unscreened."""
        self._history = history
        self._learn = learn or (lambda release, _: history.learn(release))
        named = {name: series.forecaster for name, series in history.site.series.items() if series.forecaster}
        self._forecasters = {name: FORECASTERS[kind]() for name, kind in named.items()}

    def forecast(self, step: int) -> None:
        """Fills the known days wherever they have no forecast yet."""
        if not self._forecasters:
            return
        history, calendar = self._history, self._history.site.calendar
        steps = range(step, calendar.known_until(step))
        given = dict(zip(history.rows, history.read(Layer.FORECAST, steps.start, steps.stop), strict=True))
        for name, forecaster in self._forecasters.items():
            if not np.isnan(given[name]).any():
                continue
            actuals = history.read(Layer.ACTUAL, step - HISTORY_DAYS * calendar.per_day, step)
            inputs = ForecastInputs(name, calendar, steps, dict(zip(history.rows, actuals, strict=True)), given)
            try:
                values = np.asarray(forecaster.predict(inputs), dtype=float).reshape(len(steps))
            except Exception:  # another package's fault must not stop control
                log.exception("the forecaster of %s failed, so earlier days stand in", name)
            else:
                values = np.where(np.abs(values) <= LARGEST, values, np.nan)
                self._learn(Release(step, forecasts={name: values}), step)
