"""A journal as columns: what was measured at each decision, and what was ordered until the next."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from controller.journal.past import recover
from controller.journal.reader import Reader
from controller.journal.steps import steps
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.base.errors import InputError
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.site.model import Site
from twin.site.signals import Scaled

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Samples:
    """Columns have a row for each decision, or minute of corrections,
    with NaN where nothing is known. A step leads from one to the next."""

    site: Site
    times: Floats
    joined: Flags
    """For each step, whether no decision is missing in it."""
    readings: Mapping[str, Floats]
    orders: Mapping[str, Floats]
    """The setpoints that went out, so none of a shadow daemon."""
    series: Mapping[str, Floats]

    @property
    def hours(self) -> Floats:
        return np.diff(self.times) / HOUR

    @property
    def conditions(self) -> Conditions:
        """In each step."""
        steps = np.array([self.site.calendar.step_at(time) for time in self.times[:-1].tolist()], int)
        return Conditions({name: self._column(self.series, name)[:-1] for name in self.site.series}, steps)

    def reading(self, key: str) -> Floats:
        return self._column(self.readings, key)

    def order(self, key: str) -> Floats:
        """In each step."""
        return np.where(self.joined, self._column(self.orders, key)[:-1], np.nan)

    def _column(self, columns: Mapping[str, Floats], key: str) -> Floats:
        return columns[key] if key in columns else np.full(len(self.times), np.nan)


def is_share(site: Site, key: str) -> bool:
    """Whether a level arrives as a state of charge, which the daemon multiplies by the site file's capacity."""
    return key in site.signals and site.signals[key].unit == "%"


def gather(journal: Reader, ids: range, site: Site, advance: Callable[[], None] = lambda: None) -> Samples:
    """`site` is the file to be corrected, which need not be the one that any entry was made with."""
    count = journal.count(ids, fine=False)
    blank = partial(np.full, count, np.nan)
    readings, orders, series = (defaultdict[str, Floats](blank) for _ in range(3))
    times, expiries, is_whole = blank(), blank(), np.zeros(count, bool)

    @cache
    def setting(start_id: int) -> tuple[dict[str, float], set[str]]:
        then = journal.site(start := journal.start(start_id))
        return _factors(then, site), set() if start.shadow else _same_orders(then, site)

    for row, step in zip(range(count), steps(journal, ids), strict=False):  # a daemon may still be adding to it
        factors, ordered = setting(step.start_id)
        times[row], expiries[row], is_whole[row] = step.time, step.valid_until, step.is_whole
        for key in factors.keys() & step.readings.keys():
            readings[key][row] = factors[key] * step.readings[key]
        for key in ordered & step.orders.keys():
            orders[key][row] = step.orders[key]
        for name, value in step.series.items():
            if name in factors and site.series[name].known != "after":
                series[name][row] = value
        advance()
    joined = (times[1:] > times[:-1]) & (times[1:] <= expiries[:-1]) & is_whole[:-1]
    _complete(series, times, journal, ids, site)
    return Samples(site, times, joined, dict(readings), dict(orders), dict(series))


def _factors(then: Site, now: Site) -> dict[str, float]:
    """What turns an earlier reading into a present one. A signal whose sign or unit has since changed has none."""

    def form(site: Site, key: str) -> tuple[object, ...]:
        return _scaling(site.signals.get(key))

    fields = [key for key in then.fields if _is_same_part(then, now, key.part)]
    series = [name for name, old in then.series.items() if name in now.series and old.unit == now.series[name].unit]
    factors = {key: 1.0 for key in (*fields, *series) if form(then, key) == form(now, key)}
    for key in factors.keys() & fields:
        old, new = (site.stores.get(Key(key).part) for site in (then, now))
        if is_share(now, key) and key in now.states and old and new:
            factors[key] = new.capacity_kwh / old.capacity_kwh
    return factors


def _same_orders(then: Site, now: Site) -> set[str]:
    """The setpoints that meant to their device what they mean now. One that went out in another unit did not."""

    def form(site: Site, key: str) -> set[tuple[object, ...]]:
        return {_scaling(output) for output in site.outputs.get(key, ()) if not output.words} or {_scaling(None)}

    return {key for key in then.controls if _is_same_part(then, now, key.part) and form(then, key) == form(now, key)}


def _scaling(payload: Scaled | None) -> tuple[object, ...]:
    return (payload.unit, payload.invert, payload.kw_per_ampere) if payload else (None, False, None)


def _is_same_part(then: Site, now: Site, name: str) -> bool:
    """A name may have gone to another kind of device."""
    old, new = then.devices.get(name), now.devices.get(name)
    return old is None or new is None or (old.type, old.carriers()) == (new.type, new.carriers())


def _complete(series: dict[str, Floats], times: Floats, journal: Reader, ids: range, site: Site) -> None:
    """Adds the weather that came from a file, or afterwards, and so is in no observation."""
    fitted = (device for device in site.devices.values() if device.type in ("building", "converter"))
    if not (lacking := {name for each in fitted for name in each.series_in_use() if np.isnan(series[name]).all()}):
        return
    with suppress(InputError):  # the fit then says what it lacks
        past = recover(journal, ids, site)
        rows = [site.calendar.step_at(time) - past.steps.start for time in times.tolist()]
        for name in lacking:
            if past.unmeasured.get(name, 0) <= 1:  # the last interval has not ended
                series[name] = past.world.actual(name, past.steps.start, len(past.steps))[rows]
