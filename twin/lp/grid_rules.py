"""A store that may not charge while its site imports, or discharge while it exports.

The rule is a complementarity, which training and later intervals relax. So each also gets its linear consequence: the
store takes no more than the site has left over, or gives no more than the site lacks. Where only loads and renewables
share its carrier that is one bound, which is exact and keeps the closed form.

Both rules are written as the first. For the second every flow changes sign.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters
from pyomo.repn import generate_standard_repn

from twin.base.arrays import at_least, at_most
from twin.base.schema import Conditions, Reader
from twin.modeling.block import Block, Expression, Label, Model, Variable
from twin.site.metering import meters_of
from twin.site.model import Site

_RULES = {
    "grid_charging": (1, "charges only from the site's own surplus, as it may not charge from the grid"),
    "grid_export": (-1, "covers only the site's own demand, as it may not discharge to the grid"),
}


@dataclass
class _Column:
    """A variable, and by carrier what a unit of it gives."""

    variable: Variable
    gains: dict[str, float] = field(default_factory=dict)


@dataclass
class _Surplus:
    """What a carrier, and those behind it, can have left over while nothing is imported."""

    given: list[Reader] = field(default_factory=list)
    """With loads served, renewables uncurtailed, and all else at rest."""
    most: list[Reader] = field(default_factory=list)
    """The same, with every other supply at its highest."""
    decided: list[Expression] = field(default_factory=list)
    """What those supplies really add to `given`."""

    def add(self, read: Reader) -> None:
        self.given.append(read)
        self.most.append(read)


def keep_grid_rules(model: Model, site: Site) -> None:
    for rule, (sign, words) in _RULES.items():
        ruled = defaultdict(list)
        for name, store in site.stores.items():
            if not getattr(store, rule):
                ruled[store.carrier].append(name)
        for carrier, names in ruled.items():
            if meters := meters_of(site, carrier):
                _keep_rule(model, _Flows(model, site, sign, f"{names[0]} {rule}"), carrier, names, meters, words)


def _keep_rule(model: Model, flows: "_Flows", carrier: str, stores: list[str], meters: list[str], words: str) -> None:
    block = flows.block
    taking = [column for name in stores for column in flows.columns[name] if column.gains[carrier] < 0]
    for column in (column for name in meters for column in flows.columns[name]):
        if max(column.gains.values()) > 0 and column.variable.upper is not None:
            for own in taking:
                block.complementarity(column.variable, own.variable)

    surplus = flows.surplus(carrier, without={*stores, *meters})
    taken = sum(-column.gains[carrier] * column.variable for column in taking)
    rating = sum(flows.site.stores[name].rating_kw for name in stores)

    def limit(terms: list[Reader], now: Conditions) -> Any:
        return at_most(at_least(_total(terms, now), 0.0), rating)

    rows = [block.require(taken - sum(surplus.decided) <= block.input("given", partial(limit, surplus.given)))]
    if surplus.decided:
        rows.append(block.require(taken <= block.input("most", partial(limit, surplus.most))))
    model.labels += [(row, Label(name, None, words, "kW")) for row in rows for name in stores]


class _Flows:
    """The devices' ports, taken apart into what is given and what is decided."""

    def __init__(self, model: Model, site: Site, sign: int, name: str) -> None:
        self.site, self.block = site, Block(model, name)
        self._model, self._sign = model, sign
        self._readers = {id(parameter): read for parameter, read in model.inputs}
        self._constants: dict[str, dict[str, Expression]] = defaultdict(dict)
        columns: dict[str, dict[int, _Column]] = defaultdict(dict)
        for carrier, ports in model.ports.items():
            for port in ports:
                terms = generate_standard_repn(sign * port.power, compute_values=False, quadratic=False)
                self._constants[carrier][port.name] = self._constants[carrier].get(port.name, 0) + terms.constant
                for variable, gain in zip(terms.linear_vars, terms.linear_coefs, strict=True):
                    gains = columns[port.name].setdefault(id(variable), _Column(variable)).gains
                    gains[carrier] = gains.get(carrier, 0.0) + self._largest(gain)
        self.columns = {name: list(columns[name].values()) for name in site.parts}

    def _largest(self, gain: Expression) -> float:
        """A gain that follows an input could be anything."""
        return float(pyo.value(gain)) if not _parameters(gain) else inf

    def surplus(self, carrier: str, without: set[str], seen: set[str] | None = None, parent: str = "") -> _Surplus:
        """Follows converters outwards, as a tree. One that would close a ring counts as a supply of its own."""
        site, surplus = self.site, _Surplus()
        seen = {carrier} if seen is None else seen
        network = next((network for network in site.networks.values() if network.carrier == carrier), None)
        # Behind a congested line, a renewable is of no use to a load that needs the store.
        ignored = without | set(site.sources) if network and self._sign < 0 else without
        for name, constant in self._constants[carrier].items():
            if name not in ignored:
                surplus.add(self._reader(constant))
        if network and self._sign < 0:
            if network.states():
                surplus.add(lambda _: inf)
            else:  # its own loads and losses
                taken = sum(port.power for port in self._model.ports[carrier])
                surplus.decided.append(taken + self.block.slack(f"{carrier} feed"))
                surplus.most.append(lambda _: inf)

        links: dict[str, list[_Column]] = defaultdict(list)
        for name, columns in self.columns.items():
            if name in without or name in site.demands or name in site.sources:
                continue
            for column in (column for column in columns if column.gains.get(carrier)):
                others = [other for other, gain in column.gains.items() if other != carrier and gain]
                converts = len(others) == 1 and -inf < column.gains[carrier] * column.gains[others[0]] < 0
                if converts and column.variable.lb == 0 and (others[0] == parent or others[0] not in seen):
                    links[others[0]].append(column)
                else:
                    self._add_supply(surplus, column.variable, column.gains[carrier])
        links.pop(parent, None)
        seen.update(links)
        for other, columns in links.items():
            self._add_behind(surplus, self.surplus(other, without, seen, carrier), columns, carrier, other)
        return surplus

    def _add_supply(self, surplus: _Surplus, variable: Variable, gain: float) -> None:
        if variable.lower is None or gain == inf:
            surplus.add(lambda _: inf)
            return
        least = self._reader(gain * variable.lower)
        surplus.given.append(least)
        surplus.most.append(self._highest(variable, gain) if gain > 0 else least)
        if gain > 0:
            surplus.decided.append(gain * (variable - variable.lower))

    def _add_behind(self, surplus: _Surplus, behind: _Surplus, links: list[_Column], here: str, there: str) -> None:
        """What is left over there comes in, and what is lacking there goes out, as far as the links can carry it."""

        def way(sign: int, best: Callable[..., float]) -> tuple[float, list[Reader]]:
            own = [link for link in links if sign * link.gains[here] > 0]
            ratio = best((-link.gains[here] / link.gains[there] for link in own), default=0.0)
            return ratio, [self._highest(link.variable, abs(link.gains[here])) for link in own]

        (inwards, room_in), (outwards, room_out) = way(1, max), way(-1, min)

        def through(terms: list[Reader], now: Conditions) -> Any:
            left = _total(terms, now)
            comes = np.minimum(inwards * at_least(left, 0.0), _total(room_in, now)) if inwards else 0.0
            return comes - np.minimum(outwards * at_least(-left, 0.0), _total(room_out, now))

        surplus.given.append(partial(through, behind.given))
        surplus.most.append(partial(through, behind.most))
        surplus.decided += [max(inwards, outwards) * supply for supply in behind.decided]

    def _highest(self, variable: Variable, gain: float) -> Reader:
        return (lambda _: inf) if variable.upper is None else self._reader(gain * variable.upper)

    def _reader(self, expression: Expression) -> Reader:
        """Reads an expression that is affine in the inputs, all of which are zero while the model is built."""
        constant, terms = float(pyo.value(expression)), []
        for parameter in _parameters(expression):
            parameter.set_value(1.0)
            terms.append((pyo.value(expression) - constant, self._readers[id(parameter)]))
            parameter.set_value(0.0)
        return lambda now: sum((gain * read(now) for gain, read in terms), constant)


def _parameters(expression: Expression) -> list[Any]:
    return [] if isinstance(expression, int | float) else list(identify_mutable_parameters(expression))


def _total(terms: list[Reader], now: Conditions) -> Any:
    return sum((read(now) for read in terms), 0.0)
