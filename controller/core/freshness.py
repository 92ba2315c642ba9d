"""The latest reading of each signal, and whether it is still young enough to use."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import cached_property
from math import isnan
from typing import Any
from zlib import crc32

from twin.site.model import Site

SHORTEST_MAX_AGE = 90


@dataclass(slots=True)
class _Reading:
    value: float
    born: float
    stamp: float | None


class LatestReadings:
    """For telemetry that arrives in pieces: the readings that the next decision can use."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._readings: dict[str, _Reading] = {}
        self._last_good: dict[str, float] = {}

    def max_age(self, key: str) -> float:
        signal = self._site.signals.get(key)
        return (signal and signal.max_age) or max(self._site.interval, SHORTEST_MAX_AGE)

    def is_superseded(self, key: str, stamp: float | None, now: float) -> bool:
        """Whether a reading with a later stamp is already held, and still counts."""
        held = self._readings.get(key)
        if held is None or held.stamp is None or stamp is None:
            return False
        return stamp < held.stamp and now - held.born <= self.max_age(key)

    def put(self, values: Mapping[str, float], born: float, stamp: float | None = None) -> None:
        """A NaN ends the last reading: a sensor that says it has no value is not trusted for its old one."""
        for key, value in values.items():
            self._readings[key] = _Reading(value, born, stamp)
            if not isnan(value):
                self._last_good[key] = born

    def fresh(self, now: float) -> dict[str, float]:
        return {
            key: reading.value
            for key, reading in self._readings.items()
            if now - reading.born <= self.max_age(key) and not isnan(reading.value)
        }

    def last_good(self, key: str) -> float | None:
        """When it last had a value."""
        return self._last_good.get(key)

    def shift(self, seconds: float) -> None:
        """Follows a step of the host's clock, which must not age any reading."""
        for reading in self._readings.values():
            reading.born += seconds
        self._last_good = {key: time + seconds for key, time in self._last_good.items()}

    def forget_after(self, now: float) -> None:
        """Drops readings from the future, as after a restart on a clock that went back."""
        self._readings = {key: reading for key, reading in self._readings.items() if reading.born <= now}

    def keep(self, is_plausible: Callable[[str, float], bool]) -> None:
        """Drops the readings that a new site file rules out."""
        self._readings = {key: held for key, held in self._readings.items() if is_plausible(key, held.value)}

    def get_state(self) -> dict[str, Any]:
        return {key: (self._meanings.get(key), *astuple(reading)) for key, reading in self._readings.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        """Keeps the readings whose meaning has not changed."""
        for key, (meaning, value, born, stamp) in state.items():
            if meaning == self._meanings.get(key) and (key in self._site.series or key in self._site.fields):
                self.put({key: value}, born, stamp)

    @cached_property
    def _meanings(self) -> dict[str, int]:
        """A checksum of the tables that say where each signal comes from, and in which unit."""
        series, signals = self._site.series, self._site.signals
        return {key: crc32(repr((signals.get(key), series.get(key))).encode()) for key in (*series, *signals)}
