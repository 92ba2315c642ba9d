"""The forecast before any correction: the given one, with every hole filled from earlier days."""

from dataclasses import dataclass

import numpy as np

from controller.forecasting.history import History, Layer
from twin.base.arrays import Flags, Floats
from twin.base.schema import Conditions

TYPICAL_DAYS = 7


@dataclass(frozen=True)
class Baseline:
    """Series by steps."""

    values: Floats
    """NaN only where no earlier day says anything either."""
    firm: Flags
    """Where a forecast was given, and may be seen."""
    given: Flags
    """By series: whether it has had a forecast in the last week."""
    actual: Floats


def baseline(history: History, first: int, end: int, known_until: int) -> Baseline:
    site, calendar = history.site, history.site.calendar
    steps = np.arange(first, end)
    origin = first - (TYPICAL_DAYS + 1) * calendar.per_day
    actuals, forecasts = (history.read(layer, origin, end) for layer in Layer)
    forecasts[:, known_until - origin :] = np.nan

    values = forecasts[:, first - origin :].copy()
    firm = ~np.isnan(values)
    if not firm.all():
        earlier = calendar.days_before(steps, np.arange(1, TYPICAL_DAYS + 1)[:, None]) - origin
        for day in earlier[:3]:  # the tail, and a forecast that is late: the last known day again
            _fill(values, forecasts[:, day])
        for device in site.devices.values():
            for name, hint in device.forecast_hints().items():
                _fill(values[history.rows[name]], hint(Conditions(dict(zip(site.series, values, strict=True)), steps)))
        _fill(values, mean_of_known(actuals[:, earlier], axis=1))
        for day in earlier[3:]:
            _fill(values, forecasts[:, day])
    return Baseline(values, firm, np.asarray(~np.isnan(forecasts).all(axis=1)), actuals[:, first - origin :])


def mean_of_known(values: Floats, axis: int) -> Floats:
    """`nanmean`, without its warning where nothing is known."""
    count = np.sum(~np.isnan(values), axis=axis)
    means: Floats = np.nansum(values, axis=axis) / np.where(count, count, np.nan)
    return means


def _fill(values: Floats, source: Floats) -> None:
    np.copyto(values, source, where=np.isnan(values))
