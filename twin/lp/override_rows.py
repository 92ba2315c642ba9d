"""Overrides in the program: a soft bound on each field that has any, at a price that no money can reach.

They are part of the stage, so every policy, training and plan obeys them. In rising order of price: a level, a device's
power, a grid's power, and serving the loads. Above all those come the slacks of physical limits.
"""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn

from twin.base.calendar import HOUR
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.modeling.block import Block, Expression, Label, Model
from twin.site.model import OVERRIDE_CEILING, Site
from twin.site.overrides import Override, boundable

LEVEL_AHEAD, LEVEL_FORESEEN, LEVEL_NOW = 0.3, 2.0, 30.0
"""Multiples of `Site.override_cost`. A level that is missed is paid for in every quarter of an hour, and trained slopes
blur it. So it weighs little in the intervals to come, and enough in the present one to be kept exactly."""
DEVICE_POWER, GRID_POWER, LOADS = 100.0, 200.0, OVERRIDE_CEILING / 3
_SUFFIX = " override"


def keep_overrides(model: Model, site: Site, premium: float) -> None:
    """`premium` is what a kWh can save of any peak charge in this stage."""

    def cost(price_scale: Any) -> Any:
        return site.override_cost(price_scale) + premium - site.shed_premium

    for key in bounded_keys(site):
        block = Block(model, key + _SUFFIX)
        if key in site.states:
            _bound_level(model, block, site, key, cost)
        else:
            weight = GRID_POWER if key.part in site.meters else DEVICE_POWER
            _bound_power(model, block, site, key, weight * cost(model.price_scale))

    def protection(now: Conditions) -> Any:
        """Where no override can bind, loads keep their own prices."""
        ranges, binds = boundable(site), np.False_
        for key in bounded_keys(site):
            low, high = bounds_at(site, key, now)
            binds = binds | (low > ranges[key][0]) | (high < ranges[key][1])
        return LOADS * cost(now.price_scale) * binds

    block = Block(model, "loads first")
    shed = block.variable("shed")
    block.require(shed == sum(model.reports.get(Key.of(name, "shed_kw"), 0) for name in site.demands))
    block.penalize(block.input("price", protection) * shed)


def bounded_keys(site: Site) -> list[Key]:
    return sorted({Key(override.key) for override in site.overrides.values()})


def keys_among(input_names: Collection[str]) -> set[str]:
    """The fields that a stage with these inputs has bounds on."""
    return {name.partition(_SUFFIX)[0] for name in input_names if _SUFFIX in name}


def span_at(site: Site, override: Override, now: Conditions) -> tuple[Any, Any]:
    """The least and the most that one override allows in these intervals, or for a level at their ends.

    Before it begins, a level must stay where full power can still reach it.
    """
    calendar, key = site.calendar, Key(override.key)
    start = calendar.start(now.steps)
    instant = start if now.instant is None else now.instant
    if key not in site.states:
        applies = (override.start <= instant) & (instant < override.until)
        return np.where(applies, override.low, -np.inf), np.where(applies, override.high, np.inf)
    hours = np.maximum(calendar.start(calendar.step_at(override.start)) - start - calendar.seconds, 0) / HOUR
    (falling, rising), applies = _rates(site, key), instant < override.until
    return (
        np.where(applies, override.low - rising * hours, -np.inf),
        np.where(applies, override.high + falling * hours, np.inf),
    )


def bounds_at(site: Site, key: Key, now: Conditions) -> tuple[Any, Any]:
    """The same for all the overrides on one field, within what it can be. A level's own band is left to its device."""
    lowest, highest = boundable(site)[key]
    margin = highest - lowest if key in site.states else 0.0
    low: Any = lowest - margin
    high: Any = highest + margin
    for override in site.overrides.values():
        if override.key == key:
            least, most = span_at(site, override, now)
            if key in site.states:  # or a bound that is out of reach anyway would let a store start too late
                least, most = least - max(override.low - highest, 0), most + max(lowest - override.high, 0)
            low, high = np.maximum(low, np.minimum(least, highest)), np.minimum(high, np.maximum(most, lowest))
    return low, high


def _rates(site: Site, key: Key) -> tuple[float, float]:
    """How far a level can fall and rise in an hour."""
    part, fastest = site.parts[key.part], site.states[key].fastest
    if store := site.stores.get(key.part):
        return store.discharge_kw / store.discharge_efficiency, store.charge_kw * store.charge_efficiency
    return fastest, min(fastest, part.rating_kw() or fastest) * getattr(part, "charge_efficiency", 1.0)


def _bound_level(model: Model, block: Block, site: Site, key: Key, cost: Any) -> None:
    share = min(site.interval / 900, 1.0)

    def price(now: Conditions) -> Any:
        weight = LEVEL_NOW if isinstance(now.steps, int) else LEVEL_FORESEEN if now.foresight else LEVEL_AHEAD * share
        return weight * cost(now.price_scale) / block.hours

    bounds = partial(bounds_at, site, key)
    _soft_bound(model, block, key, "", model.states[key][1], bounds, block.input("price", price))


def _bound_power(model: Model, block: Block, site: Site, key: Key, price: Expression) -> None:
    """A power that goes two ways is bounded in each. That is tighter than a bound on their difference, and leaves each
    row one column, which the closed form needs."""
    terms = generate_standard_repn(model.reports[key], compute_values=False)
    signs = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
    pair = next((pair for pair in model.pairs if signs.keys() == set(map(id, pair))), None)
    if pair is None or sorted(signs.values()) != [-1, 1]:
        _soft_bound(model, block, key, "", model.reports[key], partial(bounds_at, site, key), price)
        return

    def one_way(sign: float, now: Conditions) -> tuple[Any, Any]:
        low, high = (np.maximum(sign * each, 0.0) for each in bounds_at(site, key, now))
        return (low, high) if sign > 0 else (high, low)

    for variable in pair:
        sign = signs[id(variable)]
        _soft_bound(model, block, key, "up_" if sign > 0 else "down_", variable, partial(one_way, sign), price)


def _soft_bound(
    model: Model, block: Block, key: Key, name: str, value: Expression, bounds: Any, price: Expression
) -> None:
    """Two rows, since overrides that follow one another closely can put the least above the most."""
    under, over = block.variable(f"{name}under", 0), block.variable(f"{name}over", 0)
    rows = (
        block.require(value + under >= block.input(f"{name}min", lambda now: bounds(now)[0])),
        block.require(value - over <= block.input(f"{name}max", lambda now: bounds(now)[1])),
    )
    block.penalize(price * (under + over))
    words = f"has its {key.field} at the bound of an override"
    model.labels += [(row, Label(key.part, None, words, key.unit)) for row in rows]
