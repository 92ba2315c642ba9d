"""Keeps setpoints from moving without need: ties, dead bands and minimum dwell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.base.arrays import Floats
from twin.base.keys import Role
from twin.lp.program import TOLERANCE, PreviousSetpoints
from twin.messaging.messages import Setpoints
from twin.site.model import Site

FINE_DEAD_BAND = 0.005
"""As a share of a device's rating. Without one, a meter's noise would move every setpoint every second."""


class MoveSuppression:
    """Makes a held setpoint dear to leave, without fixing it. So the other devices balance around it, and a physical
    limit still wins."""

    def __init__(self, site: Site, is_fine: bool = False) -> None:
        """In a loop that `is_fine`, every device's power has a dead band inside the interval."""
        self._calendar = site.calendar
        self._keys = [key for key, _ in site.controls.items()]
        limits = [site.devices[key.part].move_limits() if key.part in site.devices else (0, 0) for key in self._keys]
        self._dead_band, self._dwell = np.array(limits, dtype=float).reshape(-1, 2).T
        ratings = [
            max(-control.lower, control.upper) if is_fine and key.role is Role.POWER and not control.ceiling else 0.0
            for key, control in site.controls.items()
        ]
        self._bands = self._dead_band, np.maximum(self._dead_band, FINE_DEAD_BAND * np.array(ratings))
        """At an interval's start, and inside it."""
        self._in_use = bool(self._bands[1].any() or self._dwell.any())
        self._last = np.array([control.safe for control in site.controls.values()])
        self._changed_at = np.full(len(self._keys), -np.inf)
        self._sheds = [place for place, key in enumerate(self._keys) if key.role is Role.SHEDDING]
        self._on_trial: tuple[PreviousSetpoints, float] | None = None
        """Holds under which load was shed, and how much, while an answer without them is tried."""

    def get_state(self) -> dict[str, Any]:
        """Each last setpoint, and when it changed, if it ever has."""
        times = [None if time == -np.inf else time for time in self._changed_at.tolist()]
        return dict(zip(self._keys, zip(self._last.tolist(), times, strict=True), strict=True))

    def set_state(self, state: Mapping[str, Any]) -> None:
        for place, key in enumerate(self._keys):
            if key in state:
                self._last[place], time = state[key]
                self._changed_at[place] = -np.inf if time is None else time

    def previous(self, time: float) -> PreviousSetpoints:
        """Starts a decision."""
        self._on_trial = None
        if self._in_use:
            self._dead_band = self._bands[time > self._calendar.start(self._calendar.step_at(time))]
        return PreviousSetpoints(self._last, time < self._changed_at + self._dwell if self._in_use else None)

    def tightened(self, previous: PreviousSetpoints, reports: Floats) -> PreviousSetpoints | None:
        """The holds to solve again with, or None if this answer stands.

        Whatever moved by less than its dead band is held too. If the holds turn out to shed load, all are let go:
        a heat pump must give up several kW of its setpoint for one kW of load, which can cost more than shedding.
        """
        if previous.held is None and self._on_trial is None:
            return None
        shed = float(reports[self._sheds].sum())
        if self._on_trial is not None:
            holding, shed_if_held = self._on_trial
            return holding if previous is not holding and shed > shed_if_held - TOLERANCE else None
        assert previous.held is not None
        moved = np.abs(reports[: len(self._last)] - previous.setpoints)
        slight = (moved > TOLERANCE) & (moved < self._dead_band) & ~previous.held
        if slight.any():
            return PreviousSetpoints(previous.setpoints, previous.held | slight)
        if shed > TOLERANCE and previous.held.any():
            self._on_trial = previous, shed
            return PreviousSetpoints(previous.setpoints)
        return None

    def pinned(self, previous: PreviousSetpoints, powers: Mapping[str, float]) -> PreviousSetpoints:
        """With these setpoints fixed at the given powers."""
        values = np.array([powers.get(key, last) for key, last in zip(self._keys, previous.setpoints, strict=True)])
        return PreviousSetpoints(values, previous.held, np.array([key in powers for key in self._keys]))

    def commit(self, setpoints: Setpoints) -> None:
        values = np.array([setpoints.values.get(key, last) for key, last in zip(self._keys, self._last, strict=True)])
        self._changed_at[np.abs(values - self._last) > TOLERANCE] = setpoints.time
        self._last = values
