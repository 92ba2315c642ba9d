"""Believes a meter that is over its import limit, whatever the load's series says."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from controller.core.decision import Decision, Observation
from controller.forecasting.forecaster import Forecaster
from controller.forecasting.history import History, Layer
from controller.notes import Code, Note
from twin.base.calendar import HOUR
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.devices.base import Deratable
from twin.site.model import Site

NOISE = 0.01
"""The share of the limit by which a meter may be off."""
AGREEMENT = 0.05
"""Once the meter is back within this share of the limit from what the series imply, they are believed again."""


class ImportLimits:
    """Adds the import that nothing explains to a load's series, for this decision alone. The history is left as it was
    measured. Under the limit the two may differ for good reason: a meter speaks of the past, and a series of now."""

    def __init__(self, forecaster: Forecaster, followed: Collection[str] = ()) -> None:
        """The fast loop believes the meters that it has `followed` at all times."""
        self._forecaster = forecaster
        self._site = site = forecaster.history.site
        self._meters = [(Key.of(name, "power_kw"), site.meters[name]) for name in site.main_grids]
        self._meters = [(key, meter) for key, meter in self._meters if key not in followed]

    def reconciled(self, seen: Observation, last: Decision | None) -> Observation:
        for key, meter in self._meters:
            if key not in seen.readings:
                continue
            most_kw = meter.import_kw
            if meter.import_limit is not None:
                # At an interval's start the reading is of the interval before, and so is the limit that it had to keep.
                then = last.observation if last and seen.time == last.setpoints.valid_until else seen
                step = self._site.calendar.step_at(then.time)
                most_kw = min(most_kw, meter.limits(present_conditions(self._forecaster.history, step, then.series))[0])
            is_over = seen.readings[key] > most_kw + NOISE * meter.import_kw and meter.import_kw > 0
            # Stopping the charge brings the meter under its limit, and must not be the reason to start it again.
            if is_over or (last and any((n.code, n.subject) == (Code.OVER_IMPORT_LIMIT, key) for n in last.notes)):
                seen = self._corrected(seen, last, key, is_over)
        return seen

    def _corrected(self, seen: Observation, last: Decision | None, key: Key, is_over: bool) -> Observation:
        site, meter = self._site, self._site.meters[key.part]
        step = site.calendar.step_at(seen.time)
        forecasts = dict(zip(site.series, self._forecaster.outlook(step, step + 1).mean[:, 0].tolist(), strict=True))
        now = Conditions(forecasts | dict(seen.series), step, seen.levels)
        ordered = {**last.expected, **last.setpoints.values} if last and seen.time <= last.setpoints.valid_until else {}
        demand, supply = net_demand(site, now, meter.carrier, {}), self._supply(key, ordered | dict(seen.readings))
        unseen = seen.readings[key] + supply - net_demand(site, now, meter.carrier, ordered)
        if unseen <= (NOISE if is_over else AGREEMENT) * meter.import_kw:
            return seen
        series = dict(seen.series)
        if adjustable := self._adjustable(meter.carrier):
            name, gain = adjustable
            # The load is evidently being served, so no more is added than can be met without shedding.
            seconds = site.calendar.start(step + 1) - seen.time
            room = meter.limits(now)[0] + self._stored_kw(now, meter.carrier, seconds)
            series[name] = now.series[name] + max(min(unseen, room - demand), 0.0) / gain
        elif not is_over:
            return seen
        text = f"{key} went over its import limit, and shows more load than the series do"
        return replace(seen, series=series, notes=(*seen.notes, Note(Code.OVER_IMPORT_LIMIT, text, key)))

    def _supply(self, meter: Key, powers: Mapping[str, float]) -> float:
        """What all other devices give to the meter's carrier."""
        site, carrier = self._site, self._site.meters[meter.part].carrier
        return sum(
            gains.get(carrier, 0.0) * powers.get(Key.of(name, field), 0.0)
            for name, device in site.devices.items()
            if name != meter.part and name not in site.demands and name not in site.sources
            for field, gains in device.flows().items()
        )

    def _stored_kw(self, now: Conditions, carrier: str, seconds: float) -> float:
        """What the stores could give for the rest of the interval."""
        total = 0.0
        for name, store in self._site.stores.items():
            if store.carrier == carrier:
                device, hours = self._site.devices[name], seconds / HOUR
                working = float(device.availability(now)) if isinstance(device, Deratable) else 1.0
                energy = now.levels[f"{name}.energy_kwh"] * (1 - store.loss_per_hour) ** hours - store.min_kwh
                total += min(working * store.discharge_kw, max(energy, 0.0) * store.discharge_efficiency / hours)
        return total

    def _adjustable(self, carrier: str) -> tuple[str, float] | None:
        """A series of the carrier's loads, and the kW that they take for each unit of it."""
        site, gains = self._site, dict[str, float]()
        if any(network.carrier == carrier for network in site.networks.values()):
            return None  # a network has loads and losses of its own, and the meter cannot say at which node
        for demand in site.demands.values():
            if demand.carrier == carrier and (name := demand.power.series) and site.series[name].known != "after":
                gains[name] = gains.get(name, 0.0) + demand.power.times
        return next(((name, gain) for name, gain in gains.items() if gain > 0), None)


def net_demand(site: Site, now: Conditions, carrier: str, ordered: Mapping[str, float]) -> float:
    """The loads less the renewables, after any shedding and curtailment that was ordered."""
    total = 0.0
    for name, demand in site.demands.items():
        if demand.carrier == carrier:
            total += float(demand.power(now)) - ordered.get(f"{name}.shed_kw", 0.0)
    for name, source in site.sources.items():
        if source.carrier == carrier:
            available = float(source.power(now))
            total -= min(available, ordered.get(f"{name}.power_kw", available))
    return total


def present_conditions(history: History, step: int, series: Mapping[str, float]) -> Conditions:
    """Each series as measured, or else as its forecast gives it. It is quick, and enough to tell a grid's limits."""
    given = {name: history.value(Layer.FORECAST, name, step) for name in history.rows if name not in series}
    return Conditions({**given, **series}, step)
