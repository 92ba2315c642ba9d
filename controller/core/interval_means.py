"""Each series' mean over an interval. Forecasts and slopes are about means, which one reading says little of."""

from collections.abc import Mapping
from typing import Any

from controller.forecasting.history import History


class IntervalMeans:
    """A value holds until the next. When an interval ends, its means replace its first values in the history."""

    def __init__(self, history: History) -> None:
        self._history, self._calendar = history, history.site.calendar
        self._names = [name for name, series in history.site.series.items() if series.known == "now"]
        self._step = 0
        self._means: dict[str, tuple[int, int, float, float]] = {}
        """By series: when its first and last value came, its mean between them, and that last value."""

    def add(self, time: int, values: Mapping[str, float]) -> dict[str, float]:
        """Gives the means so far."""
        if (step := self._calendar.step_at(time)) != self._step:
            end = self._calendar.start(self._step + 1)
            moved = [name for name, (first, last, *_) in self._means.items() if last > first]
            if moved and step > self._step:
                self._history.record(self._step, {name: self._mean(name, end) for name in moved})
            self._step, self._means = step, {}
        for name in self._names:
            if name in self._means and name in values:
                self._means[name] = self._means[name][0], time, self._mean(name, time), values[name]
            elif name in values:
                self._means[name] = time, time, values[name], values[name]
        return {name: mean for name, (_, _, mean, _) in self._means.items()}

    def _mean(self, name: str, until: int) -> float:
        first, last, mean, value = self._means[name]
        return mean + (value - mean) * (until - last) / (until - first) if until > last else mean

    def get_state(self) -> dict[str, Any]:
        return {"step": self._step, "means": dict(self._means)}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._step = state["step"]
        self._means = {name: tuple(own) for name, own in state["means"].items() if name in self._names}
