"""The observe phase: from validated readings to one frozen observation, with a stand-in for whatever is missing."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from math import isnan
from typing import Any

from controller.core.decision import Decision, Observation
from controller.core.fast_loop import NOT_FOLLOWED, FastLoop
from controller.core.import_limit import ImportLimits
from controller.core.metering import Meters
from controller.core.stuck import StuckLevels
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import Layer
from controller.notes import Code, Note
from twin.base.keys import Key
from twin.messaging.messages import Reason, Rejected
from twin.modeling.parts import Orders
from twin.site.overrides import digest_at
from twin.site.plausibility import plausible_range

_key = lru_cache(maxsize=20_000)(Key)


def _fields_of(part: str, values: Mapping[str, float]) -> dict[str, float]:
    return {key.field: value for name, value in values.items() if (key := _key(name)).part == part}


class Observer:
    """Estimates each state that was not measured, from the last decision and the meters."""

    def __init__(self, forecaster: Forecaster, reject: Callable[[Rejected], None], corrects: bool) -> None:
        history = forecaster.history
        self._site, self._history, self._reject = history.site, history, reject
        self.meters = Meters(history.site)
        self.stuck = StuckLevels(history.site)
        self.fast_loop = FastLoop(forecaster) if corrects else None
        self._import_limits = ImportLimits(forecaster, self.fast_loop.loads.meters if self.fast_loop else ())
        self._provisional: dict[str, tuple[int, float]] = {}
        """For a meter's state: a step whose last reading came too late for the decision, and the level before it."""

    def get_state(self) -> dict[str, Any]:
        return dict(self._provisional)

    def set_state(self, state: dict[str, Any]) -> None:
        self._provisional = {key: (step, level) for key, (step, level) in state.items() if key in self._site.states}

    def observe(self, time: int, measured: Mapping[str, float], last: Decision | None) -> Observation:
        """`measured` is by series or `DEVICE.FIELD`, with NaN for a reading that was refused."""
        site, step = self._site, self._site.calendar.step_at(time)
        present = {key: value for key, value in measured.items() if not isnan(value)}
        for level in self.stuck.among(time, present, last):
            cause = f"{level} stays at {present.pop(level):g} while energy goes in or out. Has its sensor frozen?"
            self._reject(Rejected(Reason.STUCK, cause))
        series = {name: present[name] for name in site.series if name in present}
        followed = self.fast_loop.follow(time, present) if self.fast_loop else NOT_FOLLOWED
        if time == site.calendar.start(step):
            self._history.record(step, series | followed.now)
        notes = [
            Note(Code.MISSING_SIGNAL, f"{name} is missing, so its forecast stands in", name)
            for name in site.series_in_use
            if name not in series and name not in followed.inferred and not self._known_otherwise(name, step)
        ]
        levels: dict[str, float] = {}
        for key, state in site.states.items():
            if key not in present and state.measured:
                notes.append(Note(Code.MISSING_SIGNAL, f"{key} is missing, so the twin's estimate stands in", key))
            if key in present:
                self._provisional.pop(key, None)
            levels[key] = present[key] if key in present else self._estimate(key, time, last, present)
        readings = {key: value for key, value in present.items() if key not in site.series}
        observation = Observation(
            time,
            series,
            levels,
            (*notes, *followed.notes),
            self.meters.so_far(time),
            readings,
            followed.inferred,
            followed.ignoring,
            followed.means,
            self._trends(last) if last and time < last.setpoints.valid_until else {},
        )
        if site.overrides:
            observation = replace(observation, overrides=digest_at(site.overrides, time))
        return self._import_limits.reconciled(observation, last)

    def _trends(self, last: Decision) -> dict[str, float]:
        levels, seconds = last.observation.levels, last.setpoints.valid_until - last.setpoints.time
        return {
            key: (last.expected[key] - levels[key]) / seconds
            for key, state in self._site.states.items()
            if state.measured and key in levels and key in last.expected
        }

    def _estimate(self, key: Key, time: float, last: Decision | None, present: Mapping[str, float]) -> float:
        """Where a state should be, if the last setpoints were followed until they expired."""
        if last is not None and (part := self._site.parts[key.part]).has_commitments:
            given, own = last.setpoints, partial(_fields_of, key.part)
            orders = Orders(own(given.values), given.time, given.valid_until, own(present))
            if key.field in (timed := part.levels_after(own(last.observation.levels), orders, time)):
                return timed[key.field]
        if last is None or key not in last.observation.levels:
            return self._site.states[key].initial
        start, setpoints, calendar = last.observation.levels[key], last.setpoints, self._site.calendar
        decided = calendar.step_at(setpoints.time)
        if key.part in self._site.meters:
            start = self._settled(key, start, decided, calendar.step_at(time))
        powers = {**last.expected, **self.meters.estimated(decided, last.expected)}
        means = _fields_of(key.part, powers)
        level = self._site.parts[key.part].estimate(key.field, start, means, decided, calendar.step_at(time))
        if level is not None:
            return level
        share = min((time - setpoints.time) / (setpoints.valid_until - setpoints.time), 1.0)
        lowest, highest = plausible_range(self._site, key)  # the last level may be from an earlier site file
        return min(max(start + share * (last.expected.get(key, start) - start), lowest), highest)

    def _settled(self, key: Key, level: float, decided: int, step: int) -> float:
        """The level before step `decided`, worked out again if the meter has since closed the interval before that."""
        meter = Key.of(key.part, "power_kw")
        if key in self._provisional:
            earlier, before = self._provisional[key]
            if meter in (counted := self.meters.over(earlier)):
                del self._provisional[key]
                means = {own.field: mean for name, mean in counted.items() if (own := _key(name)).part == key.part}
                again = self._site.parts[key.part].estimate(key.field, before, means, earlier, decided)
                level = level if again is None else again
        if step > decided:
            self._provisional.pop(key, None)
            if meter not in self.meters.over(decided):
                self._provisional[key] = decided, level
        return level

    def _known_otherwise(self, name: str, step: int) -> bool:
        """Whether a file or the forecast topic has said what telemetry did not."""
        series, history = self._site.series[name], self._history
        if series.known == "ahead":
            return not isnan(history.read(Layer.FORECAST, step, step + 1)[history.rows[name], 0])
        return series.known == "after" and not series.is_live
