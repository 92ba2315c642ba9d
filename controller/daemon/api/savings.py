"""What the stores have saved, against the same loads and generation with the stores idle.

Stored energy is carried at what it cost, as stock is in any account. So charging neither saves nor loses, a saving
appears when the energy is used, and over a cycle from empty to empty the sum is exactly the difference of the bills.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from twin.base.schema import Conditions
from twin.devices.grid import Grid
from twin.devices.inverter import Inverter
from twin.modeling.capabilities import Store
from twin.site.model import Site

_NO_POWER = 1e-6


@dataclass(frozen=True)
class Interval:
    """What happened in one interval, or in as much of it as the daemon saw."""

    step: int
    hours: float
    conditions: Conditions
    powers: Mapping[str, float]
    """Means in kW."""
    throughput: Mapping[str, float]
    """Means of each power's size, which is what wears a store."""
    before: Mapping[str, float]
    after: Mapping[str, float]
    """The levels at its start and end."""


@dataclass
class Peaks:
    """One grid's highest means in its billing period. Each pair is as metered, and with the stores idle."""

    step: int
    highest: list[float]
    span: int = 0
    span_kwh: list[float] = field(default_factory=lambda: [0.0, 0.0])


@dataclass
class Savings:
    """Plain numbers, so that it can be stored as JSON."""

    by_day: dict[str, float] = field(default_factory=dict)
    """For the local days of one month."""
    stock: dict[str, list[float]] = field(default_factory=dict)
    """By store: its usable kWh, and what they cost."""
    peaks: dict[str, Peaks] = field(default_factory=dict)

    def add(self, site: Site, interval: Interval) -> None:
        counted = [grid for grid in counted_stores(site) if f"{grid}.power_kw" in interval.powers]
        if counted:
            day = site.calendar.day_of(interval.step).isoformat()
            self.by_day = {each: money for each, money in self.by_day.items() if each[:7] == day[:7] and each <= day}
            self.by_day[day] = self.by_day.get(day, 0.0) + sum(self._at(site, grid, interval) for grid in counted)

    def _at(self, site: Site, grid: str, interval: Interval) -> float:
        stores, now = counted_stores(site)[grid], interval.conditions
        metered = interval.powers[f"{grid}.power_kw"]
        given = {name: _at_the_meter(site, name, link, interval.powers) for name, link in stores.items()}
        # What the grid could not have taken would have been curtailed.
        most_export = max(float(site.meters[grid].limits(now)[1]), -metered)
        idle = max(metered + sum(given.values()), -most_export)
        buy, sell = _prices(site, grid, now)
        bills = [power * (buy if power > 0 else sell) for power in (metered, idle)]
        total = sum(given.values())
        price = (bills[1] - bills[0]) / total if abs(total) > _NO_POWER else buy
        saved = self._peak(site, grid, interval, (metered, idle))
        for name, power in given.items():
            store = site.stores[name]
            wear = store.wear_cost * interval.throughput.get(f"{name}.power_kw", 0.0)
            saved += self._realised(name, store, interval, interval.hours * (price * power - wear), power < 0, buy)
        return saved

    def _realised(
        self, name: str, store: Store, interval: Interval, earned: float, is_charging: bool, buy: float
    ) -> float:
        key = f"{name}.energy_kwh"
        before, after = (max(levels[key] - store.min_kwh, 0.0) for levels in (interval.before, interval.after))
        known, cost = self.stock.get(name, (0.0, 0.0))
        # Energy that came while nobody counted is taken at the price of now. What went then takes its cost along.
        cost = cost + (before - known) * store.discharge_efficiency * buy if before >= known else cost * before / known
        if is_charging and after > 0:
            self.stock[name] = [after, cost - earned]
            return 0.0
        kept = cost * min(after / before, 1.0) if before else 0.0
        self.stock[name] = [after, kept]
        return earned - (cost - kept)

    def _peak(self, site: Site, grid: str, interval: Interval, means: tuple[float, float]) -> float:
        """By how much more the idle site's peak charge rose in this interval than the real one's."""
        key, step = f"{grid}.peak_kw", interval.step
        if key not in site.states or (billing := site.states[key].billing) is None:
            return 0.0
        peaks = self.peaks.get(grid)
        if peaks is None or billing.is_new_period(peaks.step, step):
            # A peak from before the counting began is both sites'.
            first = site.states[key].lower if billing.is_new_period(step - 1, step) else interval.before[key]
            peaks = self.peaks[grid] = Peaks(step, [first, first])
        spans = max(billing.meter.spans, site.calendar, key=lambda calendar: calendar.seconds)
        span, lead = spans.step_at(site.calendar.start(step)), peaks.highest[1] - peaks.highest[0]
        so_far = peaks.span_kwh if span == peaks.span else [0.0, 0.0]
        peaks.step, peaks.span = step, span
        peaks.span_kwh = [kwh + mean * interval.hours for kwh, mean in zip(so_far, means, strict=True)]
        if site.calendar.start(step + 1) == spans.start(span + 1) and billing.meter.counts(spans.start(span)):
            peaks.highest = [
                max(old, kwh / spans.hours) for old, kwh in zip(peaks.highest, peaks.span_kwh, strict=True)
            ]
        return billing.charge * (peaks.highest[1] - peaks.highest[0] - lead)


@lru_cache(maxsize=2)
def counted_stores(site: Site) -> dict[str, dict[str, str | None]]:
    """By grid, the stores whose power its meter sees, each with the inverter between them, if any. What a heat tank
    saves depends on what would have made the heat instead, which no meter shows."""
    grids = {site.meters[name].carrier: name for name in site.main_grids}
    inverters = {each.input: (name, each.output) for name, each in site.devices.items() if isinstance(each, Inverter)}
    counted: dict[str, dict[str, str | None]] = defaultdict(dict)
    for name, store in site.stores.items():
        link, carrier = (None, store.carrier) if store.carrier in grids else inverters.get(store.carrier, (None, ""))
        if carrier in grids:
            counted[grids[carrier]][name] = link
    return dict(counted)


def baseline_words(site: Site) -> str:
    counted = [name for stores in counted_stores(site).values() for name in stores]
    if not counted:
        return "nothing, since no store exchanges energy with a grid"
    has_peak = any(state.billing for state in site.states.values())
    words = f"the same loads with {_listed(counted)} idle: energy{' and peak' * has_peak}, less wear and losses"
    left_out = [name for name in site.stores if name not in counted]
    left_out += ["imbalance"] * any(site.meters[grid].position is not None for grid in counted_stores(site))
    return words + (f", not counting {_listed(left_out)}" if left_out else "")


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _prices(site: Site, grid: str, now: Conditions) -> tuple[float, float]:
    """Of a kWh in and out. A position was bought with the stores in mind, so imbalance would flatter them."""
    meter, device = site.meters[grid], site.devices[grid]
    export_price = device.export_price if isinstance(device, Grid) else None
    return float(meter.price(now) + meter.import_fee(now)), float((export_price or meter.price)(now))


def _at_the_meter(site: Site, store: str, link: str | None, powers: Mapping[str, float]) -> float:
    """The kW by which a store lowered the import."""
    power, inverter = powers.get(f"{store}.power_kw", 0.0), site.devices.get(link or "")
    if not isinstance(inverter, Inverter):
        return power
    out, efficiency = powers.get(f"{link}.power_kw", 0.0), inverter.efficiency
    rest = (out / efficiency if out > 0 else out * efficiency) - power
    return out - min(rest * efficiency if rest > 0 else rest / efficiency, inverter.max_kw)
