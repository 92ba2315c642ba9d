"""What each grid's meter has counted so far in the present interval."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from math import isnan
from typing import Any

from twin.base.keys import Key
from twin.site.model import Site


@dataclass(slots=True)
class _Count:
    start: int
    until: float
    kw_seconds: float = 0.0


class Meters:
    """A reading stands for the time since the one before it, or since the interval began."""

    def __init__(self, site: Site) -> None:
        self._calendar = site.calendar
        self._keys: list[str] = [Key.of(name, "power_kw") for name in site.meters]
        self._counts: dict[str, _Count] = {}
        self._ended: dict[str, _Count] = {}

    def add(self, time: float, measured: Mapping[str, float]) -> None:
        start = self._calendar.start(self._calendar.step_at(time))
        for key in self._keys:
            if key in measured and not isnan(measured[key]):
                if (old := self._counts.get(key)) is None or old.start != start:
                    if old is not None and old.start == start - self._calendar.seconds:
                        old.kw_seconds += measured[key] * (start - old.until)
                        self._ended[key] = old
                    self._counts[key] = _Count(start, start)
                count = self._counts[key]
                if time > count.until:
                    count.kw_seconds += measured[key] * (time - count.until)
                    count.until = time

    def over(self, step: int) -> dict[str, float]:
        """The mean power in an interval that has just ended, for each meter that was read in it and after it."""
        start, seconds = self._calendar.start(step), self._calendar.seconds
        return {key: count.kw_seconds / seconds for key, count in self._ended.items() if count.start == start}

    def so_far(self, moment: int) -> dict[str, float]:
        """The mean power since the interval began, for each meter that has been read in it."""
        return {
            key: count.kw_seconds / (count.until - count.start)
            for key, count in self._counts.items()
            if count.start < moment < count.start + self._calendar.seconds and count.until > count.start
        }

    def get_state(self) -> list[dict[str, Any]]:
        return [{key: astuple(count) for key, count in counts.items()} for counts in (self._counts, self._ended)]

    def set_state(self, state: list[dict[str, Any]]) -> None:
        self._counts, self._ended = ({key: _Count(*own[key]) for key in self._keys if key in own} for own in state)
