"""What the observe phase adds under `correct_every`: the load by the meter, the interval's means, and which meters and
devices can be relied on. See docs/reference/fast-loop.md."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.core.energy_count import MISSED_READINGS, SHORTEST_SILENCE
from controller.core.interval_means import IntervalMeans
from controller.core.load_estimate import LoadEstimator
from controller.core.recent import RecentValues
from controller.forecasting.forecaster import Forecaster
from controller.notes import Code, Note
from twin.base.keys import Key, Role
from twin.messaging.messages import Setpoints

PATIENCE = 20
"""Seconds for which a device may be off all its recent setpoints before it is taken to ignore them."""
OFF_SETPOINT = 0.1
"""As a share of its rating."""


class Followed(NamedTuple):
    """The fast loop's part of an `Observation`."""

    inferred: dict[str, float]
    now: dict[str, float]
    """Those of `inferred` that belong in the history."""
    ignoring: dict[str, float]
    means: dict[str, float] | None
    notes: list[Note]


NOT_FOLLOWED = Followed({}, {}, {}, None, [])


class FastLoop:
    """Hears every reading and setpoint."""

    def __init__(self, forecaster: Forecaster) -> None:
        self._site = site = forecaster.history.site
        powers = [key for key in site.fields if key.unit == "kW"]
        self._readings = RecentValues([*powers, *site.series_in_use], 2 * site.service.meter_delay)
        self._orders = RecentValues(site.controls, SHORTEST_SILENCE + 2 * site.service.meter_delay)
        self.loads = LoadEstimator(forecaster, self._readings, self._orders)
        self._means = IntervalMeans(forecaster.history)
        self._meters = [Key.of(name, "power_kw") for name in site.main_grids]
        self._followers = {
            key: (OFF_SETPOINT * max(-control.lower, control.upper), max(flows.values()) < 0)
            for key, control in site.controls.items()
            if key.role is Role.POWER and not control.ceiling and key.part in site.devices
            if key.part not in site.meters and not site.devices[key.part].follows_mismatch()
            if (flows := site.devices[key.part].flows().get(key.field))
        }
        """By setpoint, how far its reading may be off, and whether it only takes power, as a car does."""
        self._off_since: dict[str, float] = {}

    def hear(self, time: float, measured: Mapping[str, float]) -> None:
        self._readings.add(time, measured)

    def commit(self, setpoints: Setpoints) -> None:
        self._orders.add(setpoints.time, setpoints.values)

    def follow(self, time: int, present: Mapping[str, float]) -> Followed:
        """Call it once for each decision."""
        site, silent, ignoring = self._site, self._silent_meters(time), self._ignoring(present)
        inferred = self.loads.series(time, present, silent)
        now = {name: value for name, value in inferred.items() if site.series[name].known == "now"}
        means = self._means.add(time, {**present, **now})
        notes = [Note(Code.SILENT_METER, f"{key} has fallen silent, so it cannot be followed", key) for key in silent]
        notes += [Note(Code.IGNORED_SETPOINT, f"{key} does not follow its setpoint", key) for key in ignoring]
        is_inside = time > site.calendar.start(site.calendar.step_at(time))
        return Followed(inferred, now, ignoring, means if is_inside else None, notes)

    def _silent_meters(self, time: float) -> list[Key]:
        """Those that have reported, and then missed several readings."""
        silent = []
        for key in self._meters:
            if (latest := self._readings.latest(key)) is not None:
                stated = self._site.signals[key].max_age if key in self._site.signals else None
                spacing = min(self._readings.spacing(key), self._site.interval)
                if time - latest[0] > (stated or max(MISSED_READINGS * spacing, SHORTEST_SILENCE)):
                    silent.append(key)
        return silent

    def _ignoring(self, present: Mapping[str, float]) -> dict[str, float]:
        """The power of each device that does not follow its setpoint. A car may take less than it is allowed."""
        off_since, ignoring = dict[str, float](), dict[str, float]()
        for key, (tolerance, only_takes) in self._followers.items():
            latest = self._readings.latest(key)
            if key not in present or latest is None:
                continue
            read_at, power = latest
            orders = self._orders.since(key, read_at - self._site.service.meter_delay, held=True)
            if orders and (power > max(orders) + tolerance or (power < min(orders) - tolerance and not only_takes)):
                off_since[key] = self._off_since.get(key, read_at)
                if read_at - off_since[key] >= PATIENCE:
                    ignoring[key] = power
        self._off_since = off_since
        return ignoring

    def get_state(self) -> dict[str, Any]:
        return {name: part.get_state() for name, part in self._parts.items()} | {"off": dict(self._off_since)}

    def set_state(self, state: Mapping[str, Any]) -> None:
        for name, part in self._parts.items():
            part.set_state(state[name])
        self._off_since = dict(state["off"])

    @property
    def _parts(self) -> dict[str, Any]:
        return {"readings": self._readings, "orders": self._orders, "loads": self.loads, "means": self._means}
