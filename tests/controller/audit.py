"""Checks every interval of a run against the documented rules, from the site file's raw tables alone.

Nothing here imports the twin or the plant, so it can show either to be wrong.
"""

from collections import defaultdict
from datetime import datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
from numpy.testing import assert_allclose

SLACK = 1e-4
DAY = 86400
_ZONE = ZoneInfo("Europe/Berlin")
_DAYS = {"mon-fri": range(5), "sun-mon": (6, 0), None: range(7)}


def audit(tables, series, hours, run):
    """Asserts balance, limits and cost, and gives the score. `series` are in kW and money per kWh."""
    surplus, cost, leftover = defaultdict(float), 0.0, 0.0
    for name, keys in tables["devices"].items():
        device = _Device(name, keys, series, hours, run)
        device.unpriced = 40 * _highest_price(tables, series)
        flows, cost_per_hour = getattr(device, keys["type"])()
        for carrier, flow in flows.items():
            surplus[carrier] += flow
        cost += hours * cost_per_hour
        if "leftover_value" in keys:
            leftover += keys["leftover_value"] * (run[f"{name}.energy_kwh"][-1] - keys["initial_kwh"])
    for carrier, left in surplus.items():
        assert_allclose(left, 0, atol=SLACK, err_msg=f"{carrier} does not balance")
    assert_allclose(run["cost"], cost, atol=1e-6)
    return np.sum(cost) - leftover


def breaches(tables, series, hours, run):
    """Each minimum time that was cut short, and each run that an appliance missed, whatever the plant counted."""
    found = []
    for name, keys in tables["devices"].items():
        if keys.get("on_off"):
            modes = [(on, len(list(same))) for on, same in groupby([keys["initial_on"], *run[f"{name}.on"]])]
            for on, length in modes[1:-1]:
                if length * hours * 3600 < _seconds(keys.get("min_on" if on else "min_off", "0h")):
                    found.append(f"{name} {'runs' if on else 'rests'} for only {length} intervals")
        if keys["type"] == "appliance":
            fits = _Device(name, keys, series, hours, run).fits()
            last_chances = np.flatnonzero(fits[:-1] & ~fits[1:])
            found += [f"{name} misses its run" for last in last_chances if not run[f"{name}.on"][: last + 1].any()]
    return found


def _seconds(duration):
    return 60 * int(duration[:-3]) if duration.endswith("min") else 3600 * int(duration[:-1])


def _left_of(window, local_seconds):
    """The seconds until the window closes, or 0 outside it."""
    start, end = (3600 * int(window[key][:2]) + 60 * int(window[key][3:]) for key in ("start", "end"))
    day, since = np.divmod(local_seconds - start, DAY)
    return np.maximum((end - start) % DAY - since, 0) * np.isin((day + 3) % 7, _DAYS[window.get("days")])


def _highest_price(tables, series):
    sizes = [0.0]
    for keys in tables["devices"].values():
        for key in keys:
            if key.endswith(("price", "fee")) or key in ("cost", "wear_cost", "curtail_cost", "leftover_value"):
                value = {"series": keys[key]} if isinstance(keys[key], str) else keys[key]
                if keys["type"] == "generator":
                    value = value["power"]
                if isinstance(value, dict):
                    value = np.abs(series[value["series"]] * value.get("times", 1)).max() + abs(value.get("add", 0))
                sizes.append(abs(value))
    stated = [keys.get("shed_cost", 0) for keys in tables["devices"].values()]
    return max(sizes) or (max(stated) or 10) / 40


class _Device:
    """Each type's method gives its flows by carrier and its cost per hour."""

    def __init__(self, name, keys, series, hours, run):
        self.name, self.keys, self.series, self.hours, self.run = name, keys, series, hours, run
        self.power = run[f"{name}.power_kw"]
        self.forward, self.backward = np.maximum(self.power, 0), np.maximum(-self.power, 0)

    def value(self, key, default=None):
        value = self.keys.get(key, default)
        if isinstance(value, dict):
            return self.series[value["series"]] * value.get("times", 1) + value.get("add", 0)
        return self.series[value] if isinstance(value, str) else value

    def within(self, values, lower, upper):
        assert np.all((values >= lower - SLACK) & (values <= upper + SLACK)), f"{self.name} breaks a limit"

    def grid(self):
        least, most = -self.value("export_kw", 0), self.value("import_kw")
        least = np.clip(-self.value("export_limit", np.inf), least, 0)
        most = np.clip(self.value("import_limit", np.inf), 0, most)
        # A cable carries an overload, which must then show as a violation.
        self.within(np.where(self.run["violations"] > 0, 0, self.power), least, most)
        price = self.value("price")
        if "position" not in self.keys:
            cost = price * self.forward - self.value("export_price", price) * self.backward
        else:
            if "short_price" in self.keys:
                short, long = self.value("short_price"), self.value("long_price")
            else:
                short = long = self.value("imbalance_price")
                if self.keys["imbalance_rule"] == "two-price":
                    short, long = np.maximum(price, short), np.minimum(price, long)
            beyond = self.power - self.value("position")
            cost = price * self.value("position") + short * np.maximum(beyond, 0) - long * np.maximum(-beyond, 0)
        return {self.keys["carrier"]: self.power}, cost + self.value("import_fee", 0) * self.forward + self.peak()

    def peak(self):
        """Each rise is billed as its span ends. A run starts on the hour, and stays within one billing period."""
        if "peak_charge" not in self.keys:
            return 0.0
        count = max(round(_seconds(self.keys.get("peak_interval", "0h")) / 3600 / self.hours), 1)
        billed = np.zeros(len(self.power))
        for first in range(0, len(billed) - count + 1, count):
            span = min(_seconds(self.keys.get("peak_interval", "1h")), round(3600 * self.hours) * count)
            starts = self.series["local seconds"][first] + np.arange(0, 3600 * self.hours * count, span)
            if "peak_window" not in self.keys or _left_of(self.keys["peak_window"], starts).any():
                billed[first + count - 1] = max(self.power[first : first + count].mean(), 0)
        return self.keys["peak_charge"] * np.diff(np.maximum.accumulate(billed), prepend=0) / self.hours

    def load(self):
        self.within(self.power, 0, self.value("power"))
        return {self.keys["carrier"]: -self.power}, self.value("shed_cost", self.unpriced) * (
            self.value("power") - self.power
        )

    def renewable(self):
        self.within(self.power, 0, self.value("power"))
        return {self.keys["carrier"]: self.power}, self.value("curtail_cost", 0) * (self.value("power") - self.power)

    def converter(self):
        self.within(self.power, 0, self.value("max_kw"))
        taken = self.power / self.value("efficiency")
        byproducts = {carrier: share * taken for carrier, share in self.keys.get("byproducts", {}).items()}
        flows = {self.keys["input"]: -taken, self.keys["output"]: self.power, **byproducts}
        return flows, self.value("cost", 0) * self.power + self.starts()

    def generator(self):
        on, cost = self.run[f"{self.name}.on"], self.keys["cost"]
        self.within(self.power, self.value("min_kw") * on * (self.run["violations"] == 0), self.value("max_kw"))
        hourly = cost.get("constant", 0) * on + cost["power"] * self.power
        return {self.keys["carrier"]: self.power}, hourly + self.starts()

    def starts(self):
        if not self.keys.get("on_off"):
            return 0.0
        on = self.run[f"{self.name}.on"]
        self.within(self.power, 0, self.value("max_kw") * on)
        return self.value("start_cost", 0) * (np.diff(on, prepend=self.keys["initial_on"]) > 0) / self.hours

    def inverter(self):
        self.within(self.power, -self.value("max_kw"), self.value("max_kw"))
        given = self.backward * self.value("efficiency") - self.forward / self.value("efficiency")
        return {self.keys["input"]: given, self.keys["output"]: self.power}, self.value("cost") * np.abs(self.power)

    def appliance(self):
        """No run is long enough to meet two windows."""
        on, wanted = self.run[f"{self.name}.on"], np.zeros(len(self.power))
        if on.any():
            start = on.argmax()
            assert self.fits()[start], f"{self.name} runs outside its window"
            taken = self.by_interval()[: len(on) - start]
            wanted[start : start + len(taken)] = taken
            assert on.sum() == on[start : start + len(taken)].sum() == len(taken), f"{self.name} breaks its run"
        self.within(self.power, wanted * (self.run["violations"] == 0), wanted)
        return {self.keys["carrier"]: -self.power}, 0 * self.power

    def by_minute(self):
        parts = self.keys.get("profile_kw") or [self.keys["power_kw"]]
        minutes = _seconds(self.keys["duration"]) // 60 // len(parts) if "duration" in self.keys else 60 * self.hours
        return np.repeat(parts, round(minutes))

    def by_interval(self):
        minutes, count = self.by_minute(), round(60 * self.hours)
        return np.pad(minutes, (0, -len(minutes) % count)).reshape(-1, count).mean(axis=1)

    def fits(self):
        """By interval, whether a run that starts then ends in the window. The clock may change before that closes."""
        left = _left_of(self.keys["window"], self.series["local seconds"])
        closes = [
            datetime(1970, 1, 1, tzinfo=_ZONE) + timedelta(0, int(at)) for at in self.series["local seconds"] + left
        ]
        ends = self.series["instant"] + 60 * len(self.by_minute())
        return (left > 0) & (ends <= [each.timestamp() for each in closes])

    def ev(self):
        self.within(self.power, -self.value("discharge_kw", 0), self.value("charge_kw"))
        cost = self.value("shed_cost") * self.run[f"{self.name}.shortfall_kwh"] / self.hours
        return {self.keys["carrier"]: -self.power}, cost

    def dump(self):
        self.within(self.power, 0, self.value("max_kw"))
        return {self.keys["carrier"]: -self.power}, 0 * self.power

    def storage(self):
        self.within(self.power, -self.value("charge_kw"), self.value("discharge_kw"))
        after = self.run[f"{self.name}.energy_kwh"]
        before = np.append(self.value("initial_kwh"), after[:-1])
        kept = before * (1 - self.value("loss_per_hour", 0)) ** self.hours
        stored = self.value("charge_efficiency", 1) * self.backward
        drawn = self.forward / self.value("discharge_efficiency", 1)
        assert_allclose(after, kept + self.hours * (stored - drawn), atol=1e-6)
        # Only its own losses may take it further out of its band.
        self.within(after, np.minimum(self.value("min_kwh", 0), kept), np.maximum(self.value("capacity_kwh"), kept))
        return {self.keys["carrier"]: self.power}, self.value("wear_cost", 0) * np.abs(self.power)
