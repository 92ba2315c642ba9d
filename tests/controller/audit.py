"""Checks every interval of a run against the documented rules, from the site file's raw tables alone.

Nothing here imports the twin or the plant, so it can show either to be wrong.
"""

from collections import defaultdict

import numpy as np
from numpy.testing import assert_allclose

SLACK = 1e-4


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


def _highest_price(tables, series):
    sizes = [0.0]
    for keys in tables["devices"].values():
        for key in keys:
            if key.endswith(("price", "fee")) or key in ("cost", "wear_cost", "curtail_cost", "leftover_value"):
                value = {"series": keys[key]} if isinstance(keys[key], str) else keys[key]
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
        return {self.keys["carrier"]: self.power}, cost + self.value("import_fee", 0) * self.forward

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
        return flows, self.value("cost", 0) * self.power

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
