"""How well the forecaster would have done on past days, beside a naive forecast. Each is forecast at its start."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.forecasting.baseline import baseline
from controller.forecasting.errors import BAND, WINDOW_DAYS, fit_errors
from controller.forecasting.expected import expected_values
from controller.forecasting.history import History, Layer
from controller.forecasting.installed import InstalledForecasters
from twin.base.arrays import Floats
from twin.site.archive import Archive
from twin.site.release import Releaser

MOST_DAYS = 14


class Accuracy(NamedTuple):
    """Errors are mean absolute ones, in standard units. A coverage is the share of values inside the 90 % band."""

    series: str
    days: int
    error: float
    coverage: float
    naive: str
    """What the naive forecast is."""
    naive_error: float
    naive_coverage: float


def assess(archive: Archive, steps: range) -> list[Accuracy]:
    """For each series in use that comes from a file and is not known ahead, on days spread over `steps`."""
    site, calendar = archive.site, archive.calendar
    names = [name for name in site.series_in_use if name in archive.actuals and site.series[name].known != "ahead"]
    if not names or not steps:
        return []
    count = (calendar.day_of(steps[-1]) - calendar.day_of(steps[0])).days + 1
    days = np.unique(np.linspace(0, count - 1, min(count, MOST_DAYS)).round().astype(int)).tolist()
    found: dict[str, list[tuple[bool, Floats]]] = {name: [] for name in names}
    for day in days:
        for name, is_given, outcomes in _day(archive, calendar.day_start(steps[0], days_on=day), names):
            found[name].append((is_given, outcomes))
    accuracies = []
    for name, own in found.items():
        if own:
            error, covered, naive_error, naive_covered = np.hstack([each for _, each in own]).mean(axis=1).tolist()
            naive = "as given" if own[-1][0] else "the day before"
            accuracies.append(Accuracy(name, len(own), error, covered, naive, naive_error, naive_covered))
    return accuracies


def _day(archive: Archive, first: int, names: Sequence[str]) -> Iterator[tuple[str, bool, Floats]]:
    """By interval: the forecaster's absolute error and whether its band held, then the same for the naive one."""
    history, calendar = History(archive.site), archive.calendar
    history.learn(Releaser(archive).release(first))
    InstalledForecasters(history).forecast(first)
    end, model = calendar.day_start(first, days_on=1), fit_errors(history, first)
    expected = expected_values(history, model.patterns, baseline(history, first, end, end), first, end)
    sizes, since = model.size_at(calendar, np.arange(first, end)), first - WINDOW_DAYS * calendar.per_day
    past, given = history.read(Layer.ACTUAL, since - calendar.per_day, end), history.read(Layer.FORECAST, since, end)
    for name in names:
        row, actual = history.rows[name], archive.actual(name, first, end - first)
        is_given = not np.isnan(given[row, first - since :]).all()
        naive = given[row] if is_given else past[row, : end - since]
        naive_errors, naive = (past[row, calendar.per_day :] - naive)[: first - since], naive[first - since :]
        known = ~np.isnan(actual + naive + expected[row])
        if not known.any() or not sizes[row].any() or np.isnan(naive_errors).all():
            continue
        # As in the controller, a power that has not been negative is not expected to be.
        floor = 0.0 if np.nanmin(past[row]) >= 0 else -np.inf
        bands = (model.bands[row, :, None] * sizes[row], np.nanquantile(naive_errors, BAND)[:, None])
        outcomes = []
        for forecast, band in zip((expected[row], naive), bands, strict=True):
            low, high = forecast + band
            outcomes += [np.abs(actual - np.maximum(forecast, floor)), (low - 1e-9 <= actual) & (actual <= high + 1e-9)]
        yield name, is_given, np.array(outcomes)[:, known]
