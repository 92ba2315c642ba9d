"""The highest prices that a controller knows of, which set its scale of money."""

from collections.abc import Mapping
from math import isnan, nan

import numpy as np

from controller.forecasting.history import History, Layer
from twin.base.arrays import Floats

DAYS = 8
"""How long a price is remembered: as long as it can still fill a hole in a forecast."""


class KnownPrices:
    """Follows from the history alone, so a training, a restart and a replay all have the scale of the decision."""

    def __init__(self, history: History) -> None:
        self._history, self._calendar, self._scale = history, history.site.calendar, history.site.price_scale
        self._rows = {name: history.rows[name] for name in self._scale.series}
        self._valid = range(0)
        """The steps that have the same day and the same days known ahead."""
        self._edition = -1, -1
        self._today = 0
        self._settled: dict[str, float] = {}
        """The highest of the earlier days and of the forecasts."""
        self._changing: list[str] = []
        """Those whose values of today count at once. Reading them all would slow every decision."""

    def scale(self, step: int) -> float:
        return self._scale.at(self.highest(step, {}))

    def highest(self, step: int, present: Mapping[str, float]) -> dict[str, float]:
        """The largest magnitude of each price, with those in `present`. One that was never heard of is left out."""
        history = self._history
        if step not in self._valid or self._edition != (history.revision, history.backfills):
            self._settle(step)
        highest = dict(self._settled)
        if self._changing:
            today = np.fmax.reduce(np.abs(history.read(Layer.ACTUAL, self._today, step + 1)), axis=1).tolist()
            for name in self._changing:
                if (most := today[self._rows[name]]) > highest.get(name, -1.0):
                    highest[name] = most
        for name in self._rows:
            if (most := abs(present.get(name, nan))) > highest.get(name, -1.0):
                highest[name] = most
        return highest

    def _settle(self, step: int) -> None:
        history, calendar = self._history, self._calendar
        self._today, first = calendar.day_start(step), calendar.day_start(step, days_on=-DAYS)
        self._valid = range(step, min(calendar.day_start(step, days_on=1), calendar.next_day_ahead(step)))
        self._edition = history.revision, history.backfills
        ends = {Layer.ACTUAL: self._today, Layer.FORECAST: calendar.known_until(step)}
        values: Floats = np.hstack([history.read(layer, first, end) for layer, end in ends.items()])
        most, series = np.fmax.reduce(np.abs(values), axis=1).tolist(), history.site.series
        self._settled = {name: most[row] for name, row in self._rows.items() if not isnan(most[row])}
        self._changing = [name for name in self._rows if series[name].known == "now" or name not in self._settled]
