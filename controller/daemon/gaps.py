"""How far each store and building is from where the twin said it would be."""

from dataclasses import dataclass
from math import exp, nan

from controller.core.decision import Decision, Observation
from controller.daemon.metrics import Metrics
from twin.base.calendar import DAY
from twin.base.keys import Key
from twin.messaging.messages import Mode
from twin.site.model import Site

MEMORY = DAY
"""The time constant with which a gap fades from the drift."""


@dataclass(slots=True)
class _Watch:
    band: float
    drift: float = 0.0
    is_anchored: bool = False
    """Whether the last prediction goes back, without a break, to a measurement."""


class Gaps:
    """A sensor's noise enters one gap, and the next with the other sign. So it cancels in their sum, where an error of
    the model builds up."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._watches: dict[Key, _Watch] = {}

    def introduce(self, site: Site) -> None:
        """Starts afresh, since the old gaps say nothing of a corrected site file."""
        keys = (Key.of(name, field) for name, device in site.devices.items() for field in device.conserved_states())
        self._watches = {key: _Watch(site.states[key].upper - site.states[key].lower) for key in keys}
        for key in self._watches:
            self._metrics.state_gap.labels(key.part, key.field).set(nan)
            self._metrics.state_drift.labels(key.part, key.field).set(nan)

    def show(self, last: Decision | None, seen: Observation) -> None:
        elapsed = max(seen.time - last.setpoints.time, 0) if last else 0
        share = elapsed / (last.setpoints.valid_until - last.setpoints.time) if last else 0.0
        for key, watch in self._watches.items():
            gap = nan
            watch.drift *= exp(-elapsed / MEMORY)
            if last is None or last.setpoints.mode == Mode.FALLBACK or not 0 < share <= 1:
                watch.is_anchored = False
            elif watch.is_anchored and key in seen.readings:
                before = last.observation.levels[key]
                gap = seen.readings[key] - before - share * (last.expected[key] - before)
                watch.drift += gap
            watch.is_anchored |= key in seen.readings
            self._metrics.state_gap.labels(key.part, key.field).set(gap)
            if watch.is_anchored or watch.drift:
                self._metrics.state_drift.labels(key.part, key.field).set(watch.drift / watch.band)
