"""Sums decisions and readings into intervals: the last day of them, and what the stores have saved."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from typing import Any

from controller.core.cycle import Controller
from controller.daemon.api.ledger_file import LedgerFile, Row
from controller.daemon.api.present import Decided
from controller.daemon.api.replies import rounded
from controller.daemon.api.savings import Interval, Savings, baseline_words
from controller.daemon.interval_cost import IntervalCost
from twin.base.calendar import DAY, HOUR, format_duration, stamp
from twin.site.model import Site


class _Means:
    """Weighted by time."""

    def __init__(self) -> None:
        self._sums, self._seconds = defaultdict[str, float](float), defaultdict[str, float](float)

    def add(self, values: Mapping[str, float], seconds: float) -> None:
        for key, value in values.items():
            if isfinite(value):
                self._sums[key] += seconds * value
                self._seconds[key] += seconds

    def get(self) -> dict[str, float]:
        return {key: total / self._seconds[key] for key, total in self._sums.items()}


class Ledger:
    def __init__(self, file: LedgerFile | None = None) -> None:
        self.last: Decided | None = None
        self._file = file
        self.rows, self._savings = file.read() if file else ({}, Savings())
        """By the start of each interval that has ended."""
        self.first_of_interval: Decided | None = None
        self._means, self._sizes, self._cost = _Means(), _Means(), IntervalCost()
        self._expected_cost = 0.0

    def take(self, controller: Controller, correct_every: int | None) -> None:
        """Call it after each decision."""
        if (self.last and controller.last is self.last.decision) or (new := Decided.last_of(controller)) is None:
            return
        old, self.last, time = self.last, new, new.decision.setpoints.time
        if old is not None and self.first_of_interval is not None and time >= old.decision.setpoints.time:
            self._count(old, new)
            if time >= old.decision.setpoints.valid_until:
                self._close(self.first_of_interval, old, new, controller)
        elif time < max(self.rows, default=time):  # the clock has gone back, so those are not the past any more
            self.rows, self._savings = {}, Savings()
        if old is None or not old.decision.setpoints.time <= time < old.decision.setpoints.valid_until:
            self.first_of_interval, self._means, self._sizes = new, _Means(), _Means()
        self._expected_cost = self._cost.add(new.decision, new.site, correct_every)["cost"]

    def history(self, site: Site, now: float) -> dict[str, Any]:
        """From the first interval of the last day that was seen, to the last that has ended."""
        calendar = site.calendar
        end = calendar.start(calendar.step_at(now or max(self.rows, default=0) + site.interval))
        starts = range(end - DAY, end, site.interval)
        starts = range(next((start for start in starts if start in self.rows), end), end, site.interval)
        rows = [self.rows[start].values if start in self.rows else {} for start in starts]
        keys = dict.fromkeys([*site.controls, *site.states, *site.series_in_use, *(rows[-1] if rows else ()), "cost"])
        keys |= dict.fromkeys(f"{name}.power_kw" for name in site.meters)
        values = {key: [row.get(key) for row in rows] for key in keys}
        return {"start": stamp(starts.start), "interval": format_duration(site.interval), "values": values}

    def saved(self, site: Site, now: float, shadow: bool) -> dict[str, Any]:
        if shadow:
            return {"today": None, "month": None, "since": None, "against": "nothing, since it commands nothing"}
        today = site.calendar.day_of(site.calendar.step_at(now)).isoformat()
        days = {day: money for day, money in self._savings.by_day.items() if day[:7] == today[:7]}
        is_known = bool(self._savings.by_day and now)
        return {
            "today": rounded(days.get(today, 0.0)) if is_known else None,
            "month": rounded(sum(days.values())) if is_known else None,
            "since": min(days, default=None),
            "against": baseline_words(site),
        }

    def _count(self, old: Decided, new: Decided) -> None:
        """A power's reading stands for the time before it. Where there is none, what was expected does."""
        given, seen, site = old.decision.setpoints, new.decision.observation, old.site
        if (seconds := min(seen.time, given.valid_until) - given.time) <= 0:
            return
        is_adjacent = seen.time <= given.valid_until
        read = {key: seen.readings[key] for key in site.fields if key in seen.readings and key not in site.states}
        afterwards = {n: v for n, v in seen.series.items() if n in site.series and site.series[n].known == "after"}
        values = {**given.values, **old.powers, **old.conditions.series}
        if is_adjacent:
            values |= _store_powers(old, new) | read | (afterwards if seen.time == given.valid_until else {})
        self._means.add(values, seconds)
        self._sizes.add({key: abs(values[key]) for key in old.powers}, seconds)

    def _close(self, first: Decided, last: Decided, following: Decided, controller: Controller) -> None:
        site, given, seen = last.site, last.decision.setpoints, following.decision.observation
        step, means = site.calendar.step_at(given.time), self._means.get()
        counted = controller.meters.over(step)
        means |= {key: counted[key] for name in site.meters if (key := f"{name}.power_kw") in counted}
        ends = {**last.decision.expected, **(seen.levels if seen.time == given.valid_until else {})}
        after: dict[str, float] = {key: ends[key] for key in site.states if key in ends}
        series = {name: means.pop(name) for name in site.series if name in means}
        before = {**after, **first.decision.observation.levels}
        hours = (given.valid_until - first.decision.setpoints.time) / HOUR
        conditions = replace(last.conditions, series={**last.conditions.series, **series})
        self._savings.add(site, Interval(step, hours, conditions, means, self._sizes.get(), before, after))

        own = {name: site.series[name].measure.from_standard(v, site.calendar.hours) for name, v in series.items()}
        values = {key: rounded(value) for key, value in (means | after | own | {"cost": self._expected_cost}).items()}
        start = site.calendar.start(step)
        self.rows[start] = row = Row(values, given.mode, list(given.notes))
        while (oldest := next(iter(self.rows))) <= start - DAY:
            del self.rows[oldest]
        if self._file is not None:
            self._file.write(start, row, self._savings)


def _store_powers(old: Decided, new: Decided) -> dict[str, float]:
    """From the levels, for a store that reports no power. Over seconds a level moves too little to tell."""
    before, after = old.decision.observation, new.decision.observation
    if (seconds := after.time - before.time) < old.site.interval:
        return {}
    powers, hours = {}, seconds / HOUR
    for name, store in old.site.stores.items():
        if (key := f"{name}.energy_kwh") in before.readings and key in after.readings:
            fall = (before.levels[key] * (1 - store.loss_per_hour) ** hours - after.levels[key]) / hours
            powers[f"{name}.power_kw"] = fall * (
                store.discharge_efficiency if fall > 0 else 1 / store.charge_efficiency
            )
    return powers
