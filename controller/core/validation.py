"""Converts each reading to standard units, or says why it is not believed."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from math import inf, isnan, nan
from typing import Any

from controller.forecasting.history import History
from twin.base.errors import quoted
from twin.base.keys import Key
from twin.base.units import Quantity
from twin.messaging.messages import Readings, Reason, Rejected

CONFIRMATIONS = 3
"""Readings in a row that make a jump real, so that one wrong value cannot lock out the right ones."""
BEYOND_RATINGS = 10
BEYOND_HISTORY = 20


@dataclass(slots=True)
class _Trail:
    """A signal's last believed reading, and the run of jumps since."""

    value: float
    time: float
    suspect: float = nan
    suspect_time: float = nan
    agreeing: int = 0


class Validator:
    """The ingest phase's checks: that a value is known, is in a plausible range, and moves at a plausible rate."""

    def __init__(self, history: History, reject: Callable[[Rejected], None] = lambda _: None) -> None:
        self._site = site = history.site
        self._history = history
        self._reject = reject
        self._fields = set(site.fields)
        self._trails: dict[str, _Trail] = {}
        self._usual = self._usual_sizes()

    def accept(self, readings: Readings) -> dict[str, float]:
        """The values of one message that the site knows, with NaN for each that is missing or not believed."""
        site, accepted = self._site, {}
        rejections: dict[Reason, Rejected] = {}
        for key, value in readings.values.items():
            try:
                if (key in site.series and key not in site.planned) or key in self._fields:
                    accepted[key] = nan
                    accepted[key] = self._believed(key, value, readings.time)
                elif Key(key).part not in site.parts and Reason.UNKNOWN_KEY not in rejections:
                    raise Rejected(Reason.UNKNOWN_KEY, f"{quoted(key)} is neither a series nor a device's field")
            except Rejected as rejection:
                rejections.setdefault(rejection.reason, rejection)
        for each in rejections.values():
            self._reject(each)
        return accepted

    def get_state(self) -> dict[str, Any]:
        return {key: astuple(trail) for key, trail in self._trails.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        known = self._fields | self._site.series.keys()
        self._trails = {key: _Trail(*trail) for key, trail in state.items() if key in known}

    def _believed(self, key: str, value: float, time: float) -> float:
        site = self._site
        if isnan(value):
            raise Rejected(Reason.MISSING, f"{key} holds no number")
        standard = site.series[key].measure.to_standard(value, site.calendar.hours) if key in site.series else value
        lowest, highest = site.states[key].plausible if key in site.states else (-inf, inf)
        signal = site.signals.get(key)
        if signal is not None:
            lowest = lowest if signal.min is None else signal.min
            highest = highest if signal.max is None else signal.max
        if not lowest <= value <= highest:
            cause = _likely_cause(value, lowest, highest)
            raise Rejected(Reason.RANGE, f"{key} = {value:g} is outside {lowest:g} to {highest:g}. {cause}")
        if abs(standard) > self._usual.get(key, inf) and (signal is None or signal.max is None):
            peak = self._history.peak(key) if key in site.series else 0.0
            if abs(standard) > BEYOND_HISTORY * peak:
                hint = f'Is it in W where kW is meant? If it is right, set signals."{key}".max.'
                raise Rejected(Reason.RANGE, f"{key} = {value:g} is far beyond the site's ratings. {hint}")
        if key in site.states or (signal is not None and signal.max_rate):
            self._check_pace(key, value, time, signal.max_rate if signal else None)
        return standard

    def _check_pace(self, key: str, value: float, time: float, per_minute: float | None) -> None:
        trail = self._trails.get(key)
        # Without a declared rate only a drop to exactly zero is doubted: it is what a restarting sensor reports.
        if trail is not None and (per_minute or (value == 0 and Key(key).unit in ("kWh", "degC"))):
            state = self._site.states.get(key)
            per_second = per_minute / 60 if per_minute else 1.2 * state.fastest / 3600 if state else inf
            slack = 0.02 * state.upper if state else 0.0  # levels come in whole per cents

            def reachable(since: float, when: float) -> bool:
                return abs(value - since) <= slack + per_second * max(time - when, 1.0)

            # A zero that was doubted does not become likelier as time passes.
            if not reachable(trail.value, trail.time) or value == trail.suspect == 0:
                trail.agreeing = trail.agreeing + 1 if reachable(trail.suspect, trail.suspect_time) else 1
                trail.suspect, trail.suspect_time = value, time
                if trail.agreeing < CONFIRMATIONS:
                    cause = "Did its sensor drop out?" if value == 0 else "Is it a spike, or is 'max_rate' too low?"
                    raise Rejected(Reason.JUMP, f"{key} went from {trail.value:g} to {value:g} too fast. {cause}")
        self._trails[key] = _Trail(value, time)

    def _usual_sizes(self) -> dict[str, float]:
        """For each power, the size beyond which the site could not possibly be handling it."""
        site = self._site
        if not (most := BEYOND_RATINGS * site.rating_kw):
            return {}
        sizes: dict[str, float] = {key: most for key in site.fields if key.unit == "kW"}
        for part in site.parts.values():
            for value in part.values().values():
                if value.series and value.times and site.series[value.series].measure.quantity == Quantity.POWER:
                    sizes[value.series] = max(sizes.get(value.series, 0.0), most / abs(value.times))
        return sizes


def _likely_cause(value: float, lowest: float, highest: float) -> str:
    if value and lowest <= -value <= highest:
        return "Is its sign the other way round? Then set 'invert'."
    if value and lowest <= value / 1000 <= highest:
        return "Is its unit 1000 times smaller, such as W for kW? Then set 'unit'."
    if value and lowest <= value * 1000 <= highest:
        return "Is its unit 1000 times larger, such as kW for W? Then set 'unit'."
    return "Check the sensor, or widen 'min' and 'max'."
