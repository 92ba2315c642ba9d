"""Notices what cannot wait for the next decision: a revised price, or a connection over its limit."""

from collections.abc import Mapping
from math import isnan, nan

from controller.core.decision import Decision
from controller.core.import_limit import NOISE, net_demand, present_conditions
from controller.forecasting.history import History, Layer
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.lp.program import TOLERANCE

REVISED = 0.01
"""A price that moves by less than this share of itself has only been rounded."""


class Overtaking:
    """Compares the present with what the standing decision was made on."""

    def __init__(self, history: History) -> None:
        self._history, self._site = history, history.site
        self._prices = [name for name in self._site.price_scale.series if self._site.series[name].known != "after"]
        self._forecast: dict[str, float] = {}
        """The forecast of each price that the standing decision had no reading of."""

    def commit(self, decision: Decision) -> None:
        seen = decision.observation
        self._forecast = {name: self._given(name, seen.time) for name in self._prices if name not in seen.series}

    def is_overtaken(self, last: Decision, measured: Mapping[str, float]) -> bool:
        present = {key: value for key, value in measured.items() if not isnan(value)}
        return self._is_repriced(last, present) or self._is_over_limit(last, present)

    def _limits(self, grid: str, now: Conditions, time: int) -> tuple[float, float]:
        """The most that it may import and export, by its own keys and by any override."""
        most_in, most_out = self._site.meters[grid].limits(now)
        for override in self._site.overrides.values():
            if override.key == f"{grid}.power_kw" and override.is_in_force(time):
                most_in, most_out = min(most_in, override.high), min(most_out, -override.low)
        return most_in, most_out

    def _given(self, name: str, time: int) -> float:
        return self._history.value(Layer.FORECAST, name, self._site.calendar.step_at(time))

    def _is_repriced(self, last: Decision, present: Mapping[str, float]) -> bool:
        seen = last.observation
        for name in self._prices:
            old = seen.series.get(name, self._forecast.get(name, nan))
            new = present.get(name, old if name in seen.series else self._given(name, seen.time))
            if abs(new - old) > REVISED * max(abs(new), abs(old)):
                return True
        return False

    def _is_over_limit(self, last: Decision, present: Mapping[str, float]) -> bool:
        """By the meter, or because a load or a limit has changed so that the standing setpoints must break it."""
        site, seen = self._site, last.observation
        step, known = site.calendar.step_at(seen.time), {**seen.series, **seen.inferred}
        changes = {name: present[name] for name in seen.series if name in present and name not in seen.inferred}
        then, now = (present_conditions(self._history, step, each) for each in (known, known | changes))
        for name in site.main_grids:
            key, meter = Key.of(name, "power_kw"), site.meters[name]
            limits, margin = self._limits(name, now, seen.time), NOISE * max(meter.import_kw, meter.export_kw)
            is_news = key in present and present[key] != seen.readings.get(key)
            if is_news and (present[key] > limits[0] + margin or -present[key] > limits[1] + margin):
                return True
            # A series with no value makes these NaN, and then no comparison holds.
            rise = net_demand(site, now, meter.carrier, {}) - net_demand(site, then, meter.carrier, {})
            power, before = last.expected.get(key, nan), self._limits(name, then, seen.time)
            if power + rise > limits[0] + TOLERANCE and (rise > 0 or limits[0] < before[0]):
                return True
            if -power > limits[1] + TOLERANCE and limits[1] < before[1]:
                return True
        return False
