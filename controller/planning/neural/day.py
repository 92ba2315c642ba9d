"""A day's facts as plain arrays, with the intervals along the last axis and any number of days before it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.planning.neural.equipment import Equipment
from controller.planning.stochastic import LEAST_PENALTY
from twin.base.arrays import Floats, Ints
from twin.base.schema import Conditions
from twin.devices.converter import Converter
from twin.devices.ev import Ev
from twin.devices.grid import Grid
from twin.site.model import Site

Array = Any
"""numpy's when planning, and JAX's in training. The same code serves both."""
Readings = dict[str, Array]


class Day(NamedTuple):
    """The arrays of the stores have a further last axis, by store."""

    readings: Readings
    """The prices, demands and weather of each device, by `DEVICE.WHAT`."""
    active: Array
    """0 in the intervals that are over when the plan starts."""
    levels: Array
    """At the start of the first active interval."""
    present: Array
    """1 where a store can take or give."""
    due: Array
    """1 in the interval at whose end its goal falls due: a car's departure, or midnight."""
    window: Array
    """The share of each interval's flow that is still there when the goal falls due."""
    need: Array
    """The net flow over the window that meets the goal."""
    last_need: Array
    """The least level at midnight from which a car can still meet tomorrow's target."""


def physical_readings(site: Site, now: Conditions) -> Readings:
    readings: Readings = {}
    for name, device in site.devices.items():
        if demand := site.demands.get(name):
            readings[f"{name}.demand"] = demand.power(now)
        elif source := site.sources.get(name):
            readings[f"{name}.available"] = np.clip(source.power(now), 0.0, source.rated_kw or np.inf)
        elif isinstance(device, Converter) and device.efficiency.series:
            readings[f"{name}.efficiency"] = device.efficiency_at(now)
    return readings


def market_readings(site: Site, now: Conditions) -> Readings:
    """`short` and `long` are what a kWh of straying costs beyond the price."""
    readings: Readings = {}
    for name, grid in site.devices.items():
        if not isinstance(grid, Grid):
            continue
        price = grid.price(now)
        own = {"price": price, "fee": grid.import_fee(now)}
        if grid.position is None:
            own["export_price"] = (grid.export_price or grid.price)(now)
        else:
            short, long = grid.short_price or grid.imbalance_price, grid.long_price or grid.imbalance_price
            assert short and long
            least = 0.0 if grid.imbalance_rule == "two-price" else -np.inf
            own |= {"short": np.maximum(short(now) - price, least), "long": np.maximum(price - long(now), least)}
            if grid.position.series not in site.planned:
                own["position"] = grid.position(now)
        readings |= {f"{name}.{what}": values for what, values in own.items()}
    return readings


def expected_readings(site: Site, now: Conditions) -> Readings:
    """Averaged over the leading axis of a series that is known only afterwards, and with nothing to bet on."""
    shape, readings = now.steps.shape, {}
    for key, values in (physical_readings(site, now) | market_readings(site, now)).items():
        readings[key] = np.zeros(shape) + (values.mean(axis=0) if np.ndim(values) > len(shape) else values)
    least = LEAST_PENALTY * (now.price_scale or site.price_scale.over(now.series))
    for grid in site.planned.values():
        sides = np.array([readings[f"{grid}.short"], readings[f"{grid}.long"]])
        sides = np.where((sides < 0).any(axis=0), np.abs(sides).mean(axis=0), sides)
        readings[f"{grid}.short"], readings[f"{grid}.long"] = np.maximum(sides, least)
    return readings


def day_of(equipment: Equipment, readings: Mapping[str, Array], steps: Ints, active: Floats, levels: Floats) -> Day:
    """`steps` end at midnight."""
    stores, shape = equipment.stores, (*steps.shape, len(equipment.stores.names))
    present, due, last_need = np.ones(shape), np.zeros(shape), np.zeros(levels.shape)
    due[..., -1, :], plugged = 1.0, {}
    for place, name in enumerate(stores.names):
        if isinstance(car := equipment.site.devices[name], Ev):
            _, first, end = car.timetable.around(steps)
            plugged[f"{name}.plugged"] = present[..., place] = 1.0 * (first <= steps)
            due[..., place], left = steps == end - 1, (end - steps - 1)[..., -1]
            in_reach = stores.goal[place] - stores.most_flow[place] * left
            last_need[..., place] = in_reach * present[..., -1, place] * (left > 0)
    present, due = present * active[..., None], due * active[..., None]
    before_due = np.flip(np.cumsum(np.flip(due, -2), axis=-2), -2) * active[..., None]
    window = present * before_due * stores.kept ** np.arange(steps.shape[-1])[::-1, None]
    has_left = ((before_due > present).any(axis=-2)) & (stores.is_car > 0)
    start = np.where(has_left, stores.arrival, levels) * stores.kept ** active.sum(axis=-1, keepdims=True)
    return Day({**readings, **plugged}, active, levels, present, due, window, stores.goal - start, last_need)
