"""Notices a store's level that stands still while its own meter shows energy going in or out."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

from controller.core.decision import Decision
from twin.base.keys import Key
from twin.site.model import Site

MOVED = 0.05
"""The share of its capacity that may pass before a level must change. Sensors count in whole per cents, or coarser."""
FOLLOWED = 0.1
"""A store whose meter is within this share of its setpoint has followed it."""


@dataclass(slots=True)
class _Watch:
    reading: float
    unseen_kwh: float = 0.0
    is_stuck: bool = False


class StuckLevels:
    """Watches every store. A stuck level gives way to the estimate."""

    def __init__(self, site: Site) -> None:
        self._stores = [
            (Key.of(name, "energy_kwh"), Key.of(name, "power_kw"), store.capacity_kwh)
            for name, store in site.stores.items()
        ]
        self._watches: dict[str, _Watch] = {}

    def among(self, time: int, measured: Mapping[str, float], last: Decision | None) -> list[str]:
        """Call it once for each decision. A level stays stuck until its reading changes."""
        stuck: list[str] = []
        for level, power, capacity in self._stores:
            if level not in measured:
                continue
            if (watch := self._watches.get(level)) is None or watch.reading != measured[level]:
                self._watches[level] = _Watch(measured[level])
                continue
            if last and power in measured and level in last.expected and time <= last.setpoints.valid_until:
                ordered = last.setpoints.values.get(power, 0.0)
                if abs(measured[power] - ordered) <= FOLLOWED * abs(ordered) and ordered:
                    share = (time - last.setpoints.time) / (last.setpoints.valid_until - last.setpoints.time)
                    watch.unseen_kwh += share * (last.expected[level] - last.observation.levels[level])
                    watch.is_stuck |= abs(watch.unseen_kwh) > MOVED * capacity
            if watch.is_stuck:
                stuck.append(level)
        return stuck

    def get_state(self) -> dict[str, Any]:
        return {level: astuple(watch) for level, watch in self._watches.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        self._watches = {level: _Watch(*state[level]) for level, _, _ in self._stores if level in state}
