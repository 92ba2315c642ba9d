"""Turns readings of power, at any rhythm, into means over the intervals of a calendar."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from math import isnan, nan
from typing import Any

from twin.base.calendar import Calendar

ON_THE_BOUNDARY = 2.0
"""A reading this few seconds into an interval speaks of the one before."""
MISSED_READINGS = 3
SHORTEST_SILENCE = 10
"""A meter has fallen silent once it has missed that many readings, and for this many seconds."""


@dataclass(slots=True)
class _Count:
    start: int
    until: float
    kw_seconds: float = 0.0
    last_kw: float = 0.0
    gap: float = 0.0
    """The seconds between the last two readings."""


class EnergyCount:
    """A reading stands for the time since the one before it, or since the interval began."""

    def __init__(self, calendar: Calendar, keys: list[str]) -> None:
        self._calendar, self._keys = calendar, keys
        self._counts: dict[str, _Count] = {}
        self._ended: dict[str, _Count] = {}
        self._ended_before: dict[str, _Count] = {}

    def add(self, time: float, measured: Mapping[str, float]) -> None:
        start, seconds = self._calendar.start(self._calendar.step_at(time)), self._calendar.seconds
        for key in self._keys:
            if isnan(power := measured.get(key, nan)):
                continue
            count = self._counts.get(key)
            if count is not None and count.until - seconds <= time < count.until:
                continue  # out of order: its time has been counted
            gap = time - (count.until if count else start)
            if count is None or count.start != start:
                if count is not None and count.start == start - seconds:
                    self._close(key, count, power)
                elif time - start < ON_THE_BOUNDARY:
                    self._close(key, _Count(start - seconds, start - seconds), power)
                count = self._counts[key] = _Count(start, start)
            if time > count.until:
                count.kw_seconds += power * (time - count.until)
                count.until, count.last_kw, count.gap = time, power, gap

    def _close(self, key: str, count: _Count, power: float) -> None:
        count.kw_seconds += power * (count.start + self._calendar.seconds - count.until)
        if key in self._ended:
            self._ended_before[key] = self._ended[key]
        self._ended[key] = count

    def over(self, step: int) -> dict[str, float]:
        """The mean power in one of the last two intervals, for each meter that has been read since it ended."""
        start, seconds = self._calendar.start(step), self._calendar.seconds
        counts = (*self._ended_before.items(), *self._ended.items())
        return {key: count.kw_seconds / seconds for key, count in counts if count.start == start}

    def estimated(self, step: int, expected: Mapping[str, float]) -> dict[str, float]:
        """The same, also for meters whose next reading is still to come. Until then the last one holds, but a meter
        that has fallen silent is taken to have done as `expected`."""
        start, seconds, means = self._calendar.start(step), self._calendar.seconds, self.over(step)
        for key, count in self._counts.items():
            if count.start == start and count.until >= start + ON_THE_BOUNDARY:
                rest = start + seconds - count.until
                is_silent = rest > max(MISSED_READINGS * count.gap, SHORTEST_SILENCE)
                power = expected.get(key, count.last_kw) if is_silent else count.last_kw
                means[key] = (count.kw_seconds + power * rest) / seconds
        return means

    def so_far(self, moment: int) -> dict[str, float]:
        """The mean power since the interval began, for each meter that has been read in it."""
        return {
            key: count.kw_seconds / (count.until - count.start)
            for key, count in self._counts.items()
            if count.start < moment < count.start + self._calendar.seconds and count.until > count.start
        }

    def gap(self, key: str) -> float:
        """The seconds between a meter's last two readings, or 0 if that is not known."""
        return next((counts[key].gap for counts in self._tables if key in counts and counts[key].gap), 0.0)

    def get_state(self) -> list[dict[str, Any]]:
        return [{key: astuple(count) for key, count in counts.items()} for counts in self._tables]

    def set_state(self, state: list[dict[str, Any]]) -> None:
        for counts, own in zip(self._tables, state, strict=False):
            counts.clear()
            counts.update({key: _Count(*own[key]) for key in self._keys if key in own})

    @property
    def _tables(self) -> tuple[dict[str, _Count], ...]:
        return self._counts, self._ended, self._ended_before
