"""Converts each reading to standard units, or says why it is not believed."""

from collections.abc import Callable
from math import isnan

from controller.forecasting.history import History
from twin.errors import quoted
from twin.messages import Readings, Reason, Rejected


class Screen:
    def __init__(self, history: History, reject: Callable[[Rejected], None] = lambda _: None) -> None:
        self._site = history.site
        self._reject = reject

    def accept(self, readings: Readings) -> dict[str, float]:
        """The believable values of one message."""
        site, accepted = self._site, {}
        for key, value in readings.values.items():
            if isnan(value):
                self._reject(Rejected(Reason.MISSING, f"{quoted(key)} has no number"))
            elif key in site.series:
                accepted[key] = site.series[key].measure.to_standard(value, site.calendar.hours)
            elif key in site.states:
                accepted[key] = value
        return accepted
