"""The last seconds of each power's readings and setpoints, for readings that are late or not taken together."""

from collections import deque
from collections.abc import Iterable, Mapping
from math import isnan, nan
from typing import Any

MOST_VALUES = 256
"""For each key, which bounds the work if a sensor floods the broker."""


class RecentValues:
    """Keeps the values of the last `seconds`, and the one before them."""

    def __init__(self, keys: Iterable[str], seconds: float) -> None:
        self._trails: dict[str, deque[tuple[float, float]]] = {key: deque(maxlen=MOST_VALUES) for key in keys}
        self._seconds = seconds

    def add(self, time: float, values: Mapping[str, float]) -> None:
        for key, trail in self._trails.items():
            if isnan(value := values.get(key, nan)):
                continue
            if trail and time <= trail[-1][0]:
                if trail[-1][0] - self._seconds < time < trail[-1][0]:
                    continue  # out of order
                while trail and time <= trail[-1][0]:  # a repeat, or a clock that went back
                    trail.pop()
            trail.append((time, value))
            while len(trail) > 2 and trail[1][0] < time - self._seconds:
                trail.popleft()

    def latest(self, key: str) -> tuple[float, float] | None:
        """Its time and value."""
        trail = self._trails.get(key)
        return trail[-1] if trail else None

    def spacing(self, key: str) -> float:
        """The seconds between the last two values."""
        trail = self._trails[key]
        return trail[-1][0] - trail[-2][0] if len(trail) > 1 else 0.0

    def since(self, key: str, time: float, held: bool = False) -> list[float]:
        """The latest value, and all others from `time` on. With `held`, also the one that stood just before `time`."""
        values: list[float] = []
        for stamp, value in reversed(self._trails.get(key, ())):
            if stamp >= time or held or not values:
                values.append(value)
            if stamp < time:
                break
        return values

    def get_state(self) -> dict[str, Any]:
        return {key: list(trail) for key, trail in self._trails.items() if trail}

    def set_state(self, state: Mapping[str, Any]) -> None:
        for key, trail in self._trails.items():
            trail.clear()
            trail.extend((time, value) for time, value in state.get(key, ()))
