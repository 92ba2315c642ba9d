"""Notices a store's level that stands still while its own meter shows energy going in or out."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.core.decision import Decision
from twin.devices.storage import Storage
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
    def __init__(self, site: Site) -> None:
        stores = ((name, device) for name, device in site.devices.items() if isinstance(device, Storage))
        self._stores = [(f"{name}.energy_kwh", f"{name}.power_kw", store.capacity_kwh) for name, store in stores]
        self._watches: dict[str, _Watch] = {}

    def among(self, time: int, measured: Mapping[str, float], last: Decision | None) -> list[str]:
        """Call it once for each decision. A level stays stuck until its reading changes."""
        stuck = []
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
