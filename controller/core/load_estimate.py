"""Works the load out from a grid's meter and the devices' own powers.

The load is the meter plus what the devices give. But the meter is late, so just after a battery has moved, that sum
counts the move as more load, and a loop that believed it would ring. So each device's power is taken as a range: all
that it may have been when the meter was read. The estimate moves only as far as no power in those ranges can explain.
A step in the load is thus followed at once, and the loop's own moves never come back as load.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp
from typing import Any

from controller.core.recent import RecentValues
from controller.forecasting.forecaster import Forecaster
from twin.base.keys import Key
from twin.base.schema import Conditions, Value
from twin.site.model import Site

NOISE = 0.03
"""A change under this share of the powers that are added up may be noise, and is followed slowly."""
SMOOTHING_SECONDS = 5
NARROW = 0.1
"""A range under this share of a step in the load is only noise. Its near end would always fall short of the step."""
AT_CEILING = 0.97
"""A renewable that gives this share of its setpoint is held down by it, so more is available than it shows."""
PROBE = 1.1
"""It is then taken to have at least this many times its output, so that the setpoint can rise again."""


@dataclass(frozen=True)
class _Balance:
    """What meets at one main grid."""

    meter: Key
    demands: dict[str, Value]
    sources: dict[str, Value]
    flows: dict[Key, float]
    """Every other device's fields, with what a kW of each gives to the carrier."""
    gains: dict[str, float]
    """The series that loads follow, with the kW that they take for each unit of it."""


class LoadEstimator:
    """Follows, for each main grid, the load that no sensor shows. Where all loads are measured, that is near zero."""

    def __init__(self, forecaster: Forecaster, readings: RecentValues, orders: RecentValues) -> None:
        self._forecaster, self._readings, self._orders = forecaster, readings, orders
        self._site = site = forecaster.history.site
        self._balances = [found for name in site.main_grids if (found := _balance_at(site, name))]
        self._unseen: dict[str, tuple[float, float, list[str]]] = {}
        """By meter: the time of its last reading, the unseen load then, and the loads that had no sensor."""
        self._forecasts: tuple[tuple[int, int], dict[str, float]] = (-1, -1), {}

    @property
    def meters(self) -> list[Key]:
        return [balance.meter for balance in self._balances]

    def get_state(self) -> dict[str, Any]:
        return dict(self._unseen)

    def set_state(self, state: Mapping[str, Any]) -> None:
        self._unseen = {key: tuple(state[key]) for key in self.meters if key in state}

    def series(self, time: int, present: Mapping[str, float], silent: list[Key]) -> dict[str, float]:
        """The present values that follow from the powers, where these are missing or the meter says otherwise."""
        site, step = self._site, self._site.calendar.step_at(time)
        known = {name: present[name] for name in site.series if name in present and site.series[name].known != "after"}
        inferred = self._available(step, known, present)
        for balance in self._balances:
            if balance.meter in silent or (reading := self._readings.latest(balance.meter)) is None:
                self._unseen.pop(balance.meter, None)
                continue
            # The load that has no sensor takes what is left, or else the first.
            name = min(balance.gains, key=lambda each: each in known)
            values = {name: 0.0} | known | inferred
            if any(each.series not in values for each in (balance.demands | balance.sources).values() if each.series):
                values = self._forecast(step) | values
            now = Conditions(values, step)
            measured = {
                load: float(power(now)) if power.series in (None, *known) else present.get(Key.of(load, "power_kw"))
                for load, power in balance.demands.items()
            }
            total = self._unseen_kw(balance, now, present, measured, *reading) + sum(filter(None, measured.values()))
            lacking = total - sum(float(power(now)) for power in balance.demands.values())
            if name not in known or abs(lacking) > 1e-6:
                inferred[name] = values[name] + lacking / balance.gains[name]
        return inferred

    def _available(self, step: int, known: Mapping[str, float], present: Mapping[str, float]) -> dict[str, float]:
        """The series of each renewable that only reports its output."""
        inferred = {}
        for name, source in self._site.sources.items():
            key, power = Key.of(name, "power_kw"), source.power
            if power.series is None or power.series in known or key not in present or power.times <= 0:
                continue
            value, order = (present[key] - power.add) / power.times, self._orders.latest(key)
            if order and present[key] >= AT_CEILING * order[1] and order[1] < self._site.controls[key].upper:
                value = max(PROBE * value, self._forecast(step)[power.series])
            inferred[power.series] = value
        return inferred

    def _unseen_kw(
        self,
        balance: _Balance,
        now: Conditions,
        present: Mapping[str, float],
        loads: Mapping[str, float | None],
        read_at: float,
        meter: float,
    ) -> float:
        since = read_at - self._site.service.meter_delay
        ranges = [(gain, self._device_kw(key, since, present)) for key, gain in balance.flows.items()]
        ranges += [(1.0, self._source_kw(name, power, now, since, present)) for name, power in balance.sources.items()]
        ranges += [
            (-1.0, self._load_kw(name, power, now, since, present, loads[name] is not None))
            for name, power in balance.demands.items()
        ]
        terms = [[gain * value for value in values] for gain, values in ranges]
        low, high = meter + sum(map(min, terms)), meter + sum(map(max, terms))
        unmeasured = [name for name, kw in loads.items() if kw is None]
        last_at, last, last_unmeasured = self._unseen.get(balance.meter, (0.0, 0.0, unmeasured))
        if last_unmeasured != unmeasured:  # a sensor has come or gone, so the last estimate was of something else
            last_at, last = 0.0, 0.0
        change = min(max(last, low), high) - last
        if high - low < NARROW * abs(change):
            change = (low + high) / 2 - last
        if abs(change) < NOISE * (abs(meter) + sum(abs(term[0]) for term in terms)):
            change *= 1 - exp(-abs(read_at - last_at) / SMOOTHING_SECONDS)
        self._unseen[balance.meter] = read_at, last + change, unmeasured
        return last + change

    def _device_kw(self, key: str, since: float, present: Mapping[str, float]) -> list[float]:
        """Its own reading can be later than the meter's, so while it is on the move, the range reaches on towards its
        setpoints."""
        if key not in present or (latest := self._readings.latest(key)) is None:
            return self._orders.since(key, since, held=True) or [0.0]
        read_at, power = latest
        values = self._readings.since(key, since)
        if orders := self._orders.since(key, min(since, read_at - self._site.service.meter_delay), held=True):
            moved = max(max(orders) - min(orders), max(values) - min(values))
            values += [min(max(order, power - moved), power + moved) for order in (min(orders), max(orders))]
        return values

    def _source_kw(
        self, name: str, power: Value, now: Conditions, since: float, present: Mapping[str, float]
    ) -> list[float]:
        key = Key.of(name, "power_kw")
        if key in present and (values := self._readings.since(key, since)):
            return values
        ceilings = self._orders.since(key, since, held=True) or [self._site.controls[key].upper]
        return [min(max(kw, 0.0), ceiling) for kw in self._series_kw(power, now, since) for ceiling in ceilings]

    def _load_kw(
        self, name: str, power: Value, now: Conditions, since: float, present: Mapping[str, float], is_measured: bool
    ) -> list[float]:
        """An order to shed may or may not have been carried out."""
        key = Key.of(name, "power_kw")
        if key in present and (values := self._readings.since(key, since)):
            return values
        values = self._series_kw(power, now, since) if is_measured else [0.0]
        shed = max(self._orders.since(Key.of(name, "shed_kw"), since, held=True), default=0.0)
        return [*values, min(values) - shed]

    def _series_kw(self, power: Value, now: Conditions, since: float) -> list[float]:
        """A series speaks of now and a meter of the time just gone, so the series' last value counts too."""
        earlier = self._readings.since(power.series or "", since, held=True)
        return [float(power(now)), *(power.times * value + power.add for value in earlier)]

    def _forecast(self, step: int) -> dict[str, float]:
        if self._forecasts[0] != (edition := (step, self._forecaster.history.revision)):
            means = self._forecaster.outlook(step, step + 1).mean[:, 0].tolist()
            self._forecasts = edition, dict(zip(self._site.series, means, strict=True))
        return self._forecasts[1]


def _balance_at(site: Site, grid: str) -> _Balance | None:
    carrier = site.meters[grid].carrier
    if any(network.carrier == carrier for network in site.networks.values()):
        return None  # a network has loads and losses of its own, and the meter cannot say at which node
    demands: dict[str, Value] = {name: each.power for name, each in site.demands.items() if each.carrier == carrier}
    sources: dict[str, Value] = {name: each.power for name, each in site.sources.items() if each.carrier == carrier}
    gains: dict[str, float] = {}
    for power in demands.values():
        if power.series:
            gains[power.series] = gains.get(power.series, 0.0) + power.times
    flows = {
        Key.of(name, field): into[carrier]
        for name, device in site.devices.items()
        if name not in (grid, *demands, *sources)
        for field, into in device.flows().items()
        if carrier in into
    }
    gains = {name: gain for name, gain in gains.items() if gain > 0}
    return _Balance(Key.of(grid, "power_kw"), demands, sources, flows, gains) if gains else None
