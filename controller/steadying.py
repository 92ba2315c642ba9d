"""Keeps setpoints from moving without need: ties, dead bands and minimum dwell."""

import numpy as np

from twin.arrays import Floats
from twin.devices.base import Steadied
from twin.messages import Setpoints
from twin.program.program import TOLERANCE, Anchor
from twin.site import Site


class Steadier:
    """A held setpoint is not fixed but dear to leave, so the rest of the site balances around it, and a limit wins."""

    def __init__(self, site: Site) -> None:
        self._keys = list(site.controls)
        devices = [site.devices[key.partition(".")[0]] for key in self._keys]
        self._dead_band = np.array([d.dead_band_kw if isinstance(d, Steadied) else 0.0 for d in devices])
        self._dwell = np.array([d.min_dwell or 0 if isinstance(d, Steadied) else 0 for d in devices])
        self._in_use = bool(self._dead_band.any() or self._dwell.any())
        self._last = np.array([control.safe for control in site.controls.values()])
        self._changed_at = np.full(len(devices), -np.inf)

    def anchor(self, time: float) -> Anchor:
        return Anchor(self._last, time < self._changed_at + self._dwell if self._in_use else None)

    def tightened(self, anchor: Anchor, reports: Floats) -> Anchor | None:
        """The anchor that also holds whatever moved by less than its dead band, if anything did."""
        if anchor.held is None:
            return None
        moved = np.abs(reports[: len(self._last)] - self._last)
        slight = (moved > TOLERANCE) & (moved < self._dead_band) & ~anchor.held
        return Anchor(self._last, anchor.held | slight) if slight.any() else None

    def commit(self, setpoints: Setpoints) -> None:
        values = np.array([setpoints.values.get(key, last) for key, last in zip(self._keys, self._last, strict=True)])
        self._changed_at[np.abs(values - self._last) > TOLERANCE] = setpoints.time
        self._last = values
