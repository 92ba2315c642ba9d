"""Converts each reading to standard units, or says why it is not believed."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from math import inf, isnan, nan
from typing import Any

from controller.core.series_screen import BEYOND_RATINGS, SeriesScreen, check_range, unit_hint
from controller.forecasting.history import History
from twin.base.errors import quoted
from twin.base.keys import Key
from twin.messaging.messages import Readings, Reason, Rejected
from twin.site.plausibility import plausible_range

CONFIRMATIONS = 3
"""Readings in a row that make a jump real, so that one wrong value cannot lock out the right ones."""
BRIEF_OVERLOAD = 2
LASTING_OVERLOAD = 5
"""How many times its own rating a connection's meter may show: in one reading, and in several in a row."""
_OVERLOADS = "(overloads)"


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
        self.series = SeriesScreen(history)
        self._reject = reject
        self._fields = set(site.fields)
        self._ranges = {key: plausible_range(site, key) for key in (*site.series, *site.fields)}
        self._trails: dict[str, _Trail] = {}
        self._overloads: dict[str, int] = {}
        """By field, how many readings in a row were far over its rating."""
        stated = {key for key, signal in site.signals.items() if signal.max is not None}
        ratings = {Key.of(name, "power_kw"): site.devices[name].rating_kw() for name in site.main_grids}
        self._ratings: dict[str, float] = {key: kw for key, kw in ratings.items() if kw and key not in stated}
        powers = (key for key in site.fields if key.unit == "kW" and key not in stated and site.rating_kw)
        self._largest: dict[str, float] = dict.fromkeys(powers, BEYOND_RATINGS * site.rating_kw)
        self._largest |= {key: LASTING_OVERLOAD * kw for key, kw in self._ratings.items()}

    def accept(self, readings: Readings) -> dict[str, float]:
        """The values of one message that the site knows, with NaN for each that is missing or not believed."""
        site, accepted = self._site, {}
        rejections: dict[Reason, Rejected] = {}
        for key, value in readings.values.items():
            try:
                if (key in site.series and key not in site.planned) or key in self._fields:
                    accepted[key] = nan
                    accepted[key] = self._believed(key, value, readings.time)
                elif key not in site.planned and Reason.UNKNOWN_KEY not in rejections:
                    raise Rejected(Reason.UNKNOWN_KEY, f"{quoted(key)} is neither a series nor a measurement")
            except Rejected as rejection:
                rejections.setdefault(rejection.reason, rejection)
        for each in rejections.values():
            self._reject(each)
        return accepted

    def get_state(self) -> dict[str, Any]:
        return {key: astuple(trail) for key, trail in self._trails.items()} | {_OVERLOADS: dict(self._overloads)}

    def set_state(self, state: dict[str, Any]) -> None:
        known = self._fields | self._site.series.keys()
        self._trails = {key: _Trail(*trail) for key, trail in state.items() if key in known}
        self._overloads = {key: count for key, count in state.get(_OVERLOADS, {}).items() if key in self._ratings}

    def is_in_range(self, key: str, standard: float) -> bool:
        """Whether a value that was once believed, in standard units, still fits the site."""
        try:
            if key in self._site.series:
                return not self.series.is_beyond_limits(key, standard)
            self._check_field(key, standard)
        except Rejected:
            return False
        return True

    def _believed(self, key: str, value: float, time: float) -> float:
        site, signal = self._site, self._site.signals.get(key)
        if isnan(value):
            raise Rejected(Reason.MISSING, f"{key} holds no number")
        if key in site.series:
            standard = site.series[key].measure.to_standard(value, site.calendar.hours)
            check_range(key, value, *self._ranges[key])
            self.series.check_reading(key, standard, time)
        else:
            self._check_field(key, standard := value)
            if key in self._ratings:
                self._check_overload(key, value)
        if key in site.states or (signal is not None and signal.max_rate):
            self._check_pace(key, value, time, signal.max_rate if signal else None)
        return standard

    def _check_field(self, key: str, value: float) -> None:
        check_range(key, value, *self._ranges[key])
        if abs(value) > self._largest.get(key, inf):
            raise Rejected(Reason.RANGE, f"{key} = {value:g} is far beyond the site's ratings. {unit_hint(key)}")

    def _check_overload(self, key: str, value: float) -> None:
        """A connection can be overloaded, but one false reading must not set the peak of a whole billing period."""
        rating = self._ratings[key]
        if abs(value) <= BRIEF_OVERLOAD * rating:
            self._overloads.pop(key, None)
            return
        self._overloads[key] = self._overloads.get(key, 0) + 1
        if self._overloads[key] < CONFIRMATIONS:
            raise Rejected(Reason.JUMP, f"{key} = {value:g} is far over its rating of {rating:g}. Is it a spike?")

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
