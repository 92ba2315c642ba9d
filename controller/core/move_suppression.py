"""Keeps setpoints from moving without need: ties, dead bands and minimum dwell."""

from collections.abc import Mapping

import numpy as np

from twin.base.arrays import Floats
from twin.devices.base import MoveSuppressed
from twin.lp.program import TOLERANCE, PreviousSetpoints
from twin.messaging.messages import Setpoints
from twin.site.model import Site


class MoveSuppression:
    """A held setpoint is not fixed but dear to leave, so the rest of the site balances around it, and a limit wins."""

    def __init__(self, site: Site) -> None:
        self._keys = list(site.controls)
        devices = [site.parts[key.partition(".")[0]] for key in self._keys]
        self._dead_band = np.array([d.dead_band_kw if isinstance(d, MoveSuppressed) else 0.0 for d in devices])
        self._dwell = np.array([d.min_dwell or 0 if isinstance(d, MoveSuppressed) else 0 for d in devices])
        self._in_use = bool(self._dead_band.any() or self._dwell.any())
        self._last = np.array([control.safe for control in site.controls.values()])
        self._changed_at = np.full(len(devices), -np.inf)
        self._sheds = [place for place, key in enumerate(self._keys) if key.endswith(".shed_kw")]
        self._on_trial: tuple[PreviousSetpoints, float] | None = None
        """Holds under which load was shed, and how much, while an answer without them is tried."""

    @property
    def held(self) -> dict[str, tuple[float, float | None]]:
        """Each last setpoint, and when it changed, if it ever has."""
        times = [None if time == -np.inf else time for time in self._changed_at.tolist()]
        return dict(zip(self._keys, zip(self._last.tolist(), times, strict=True), strict=True))

    @held.setter
    def held(self, held: Mapping[str, tuple[float, float | None]]) -> None:
        self._last = np.array([held[key][0] for key in self._keys])
        self._changed_at = np.array([-np.inf if (time := held[key][1]) is None else time for key in self._keys])

    def previous(self, time: float) -> PreviousSetpoints:
        self._on_trial = None
        return PreviousSetpoints(self._last, time < self._changed_at + self._dwell if self._in_use else None)

    def tightened(self, previous: PreviousSetpoints, reports: Floats) -> PreviousSetpoints | None:
        """The anchor to solve again with, or None if this answer stands.

        Whatever moved by less than its dead band is held too. If the holds turn out to shed load, all are let go:
        a heat pump must give up several kW of its setpoint for one kW of load, which can cost more than shedding.
        """
        if not self._in_use:
            return None
        shed = float(reports[self._sheds].sum())
        if self._on_trial is not None:
            holding, shed_if_held = self._on_trial
            return holding if previous is not holding and shed > shed_if_held - TOLERANCE else None
        assert previous.held is not None
        moved = np.abs(reports[: len(self._last)] - self._last)
        slight = (moved > TOLERANCE) & (moved < self._dead_band) & ~previous.held
        if slight.any():
            return PreviousSetpoints(self._last, previous.held | slight)
        if shed > TOLERANCE and previous.held.any():
            self._on_trial = previous, shed
            return PreviousSetpoints(self._last)
        return None

    def commit(self, setpoints: Setpoints) -> None:
        values = np.array([setpoints.values.get(key, last) for key, last in zip(self._keys, self._last, strict=True)])
        self._changed_at[np.abs(values - self._last) > TOLERANCE] = setpoints.time
        self._last = values
