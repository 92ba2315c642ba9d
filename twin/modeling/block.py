"""One interval of a site in Pyomo, and the methods by which a device adds its equations.

Inputs are mutable parameters. They may appear in costs, bounds and constraints, as long as each coefficient is affine
in them; anything less linear belongs in the input's reader. One that multiplies a variable in a constraint changes the
matrix, which is slower than changing a bound.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import pyomo.core as pyo

from twin.base.keys import ByKey, Key
from twin.base.schema import Reader

Expression = Any
Variable = Any


class Cause(IntEnum):
    """Why a cost arises."""

    OPERATION = 0
    IMBALANCE = 1
    PENALTY = 2
    """Shapes the answer, but is not billed."""


@dataclass(frozen=True)
class Port:
    """What one device gives to a carrier, in kW and kvar."""

    name: str
    power: Expression
    reactive: Expression = 0.0


@dataclass(frozen=True)
class Label:
    """A limit in an operator's words, to follow its owner's name."""

    owner: str
    lower: str | None
    upper: str | None
    unit: str


@dataclass
class Model:
    """The Pyomo model of one interval, with the roles of its parts. The objective is a cost per hour."""

    hours: float
    main_grids: Collection[str]
    slack_cost: Callable[[Expression], Expression]
    """From the price scale, the price per kWh of breaking a limit."""
    smooth: bool = False
    """Whether quadratic costs and losses are left out, for a solver that adds them exactly, instead of as chords."""
    price_scale: Expression = None
    """The input that default penalties are multiples of."""
    pyomo: Any = field(default_factory=pyo.ConcreteModel)
    inputs: list[tuple[Any, Reader]] = field(default_factory=list)
    input_names: list[str] = field(default_factory=list)
    states: dict[str, tuple[Variable, Variable]] = field(default_factory=dict)
    links: list[tuple[Variable, Variable]] = field(default_factory=list)
    """Carried between intervals like a state, but neither measured nor given slopes."""
    reports: ByKey[Expression] = field(default_factory=ByKey)
    suppressed: list[str] = field(default_factory=list)
    avoided: list[Variable] = field(default_factory=list)
    pairs: list[tuple[Variable, Variable]] = field(default_factory=list)
    binaries: list[Variable] = field(default_factory=list)
    milestones: list[Variable] = field(default_factory=list)
    labels: list[tuple[Any, Label]] = field(default_factory=list)
    balances: dict[str, Any] = field(default_factory=dict)
    ports: dict[str, list[Port]] = field(default_factory=lambda: defaultdict(list))
    costs: dict[Cause, list[Expression]] = field(default_factory=lambda: {cause: [] for cause in Cause})


class Block:
    """The part of a `Model` that one device writes."""

    def __init__(self, model: Model, name: str) -> None:
        self.hours, self.smooth = model.hours, model.smooth
        self._model = model
        self._name = name
        self._block = pyo.Block(concrete=True)
        model.pyomo.add_component(f"[{name}]", self._block)
        self._block.rules = pyo.ConstraintList()

    @property
    def is_main_grid(self) -> bool:
        return self._name in self._model.main_grids

    @property
    def price_scale(self) -> Expression:
        """Money per kWh, well above the site's prices. A penalty that the user has not stated is a multiple of it."""
        return self._model.price_scale

    @property
    def slack_cost(self) -> Expression:
        return self._model.slack_cost(self.price_scale)

    def slack_cost_where(self, name: str, applies: Reader) -> Expression:
        """`slack_cost` times a share that changes. It is an input of its own, as a product of two is not affine."""
        slack_cost = self._model.slack_cost
        return self.input(name, lambda now: applies(now) * slack_cost(now.price_scale))

    def key(self, field: str) -> Key:
        return Key.of(self._name, field)

    def variable(self, name: str, lower: Expression = None, upper: Expression = None) -> Variable:
        variable = pyo.Var(bounds=(lower, upper))
        self._block.add_component(f"var:{name}", variable)
        return variable

    def binary(self, name: str) -> Variable:
        """Zero or one in a decision. Training, and the later intervals of a plan, let it take any value between."""
        self._model.binaries.append(self.variable(name, 0, 1))
        return self._model.binaries[-1]

    def milestone(self, has_happened: Variable) -> None:
        """Marks a state's end value as going from 0 to 1 at once. A look-ahead then waits only for a later interval in
        which all of it can happen."""
        self._model.milestones.append(has_happened)

    def input(self, name: str, read: Reader) -> Expression:
        """A number that changes from one interval to the next."""
        parameter = pyo.Param(mutable=True, initialize=0.0)
        self._block.add_component(f"input:{name}", parameter)
        self._model.inputs.append((parameter, read))
        self._model.input_names.append(self.key(name))
        return parameter

    def state(self, field: str) -> tuple[Variable, Variable]:
        """One of the device's states, at the interval's start and at its end."""
        before, after = self.variable(f"{field}_before"), self.variable(f"{field}_after")
        self._model.states[self.key(field)] = before, after
        return before, after

    def before(self, field: str) -> Variable:
        """A state that the device has already declared, at the interval's start."""
        return self._model.states[self.key(field)][0]

    def link(self, name: str, most: Expression = 1) -> tuple[Variable, Variable]:
        """A value from 0 to `most` that one interval hands to the next. In a program's first interval it is free."""
        self._model.links.append((self.variable(f"{name}_before", 0, most), self.variable(f"{name}_after", 0, most)))
        return self._model.links[-1]

    def allowance(self, name: str, read: Reader, unless: Variable) -> Variable:
        """Free room beyond a limit. It can only shrink from one interval to the next, and `unless` ends it."""
        before, after = self.link(name, self.input(name, read))
        self.require(after <= before)
        self.complementarity(after, unless)
        self.avoid(after)
        return after

    def slack(self, name: str, kw_per_unit: float = 1.0, most: float | None = None) -> Variable:
        """Room beyond a limit, priced above shedding any load. It keeps the program feasible in any state."""
        slack = self.variable(name, 0, most)
        self.pay(self.slack_cost * kw_per_unit * slack, Cause.PENALTY)
        return slack

    def require(self, relation: Expression) -> Any:
        return self._block.rules.add(relation)

    def label(self, limited: Any, upper: str | None = None, lower: str | None = None, unit: str = "kW") -> None:
        """Tells `explain` what it means that a variable or a requirement is at its bound. A requirement with one side
        takes its words in either place."""
        self._model.labels.append((limited, Label(self._name, lower, upper, unit)))

    def remark(self, name: str, applies: Expression, words: str) -> None:
        """Has `explain` list a rule that has no price, wherever `applies` is 1. It must never be more."""
        flag = self.variable(name, None, 1)
        self.require(flag == applies)
        self.label(flag, words)

    def balance(self, place: str, excess: Expression) -> None:
        """Requires that supply less demand is zero. The price at `place` is this row's dual."""
        self._model.balances[place] = self.require(excess == 0)

    def feed(self, carrier: str, power: Expression, reactive: Expression = 0.0) -> None:
        """Adds power to a carrier's balance. What the device takes is negative."""
        self._model.ports[carrier].append(Port(self._name, power, reactive))

    def ports(self, carrier: str) -> list[Port]:
        """For a network: all that the devices feed into its carrier, which it must balance."""
        return self._model.ports[carrier]

    def pay(self, cost_per_hour: Expression, cause: Cause = Cause.OPERATION) -> None:
        """A variable may be paid for under one cause only."""
        self._model.costs[cause].append(cost_per_hour)

    def pay_imbalance(self, cost_per_hour: Expression) -> None:
        self.pay(cost_per_hour, Cause.IMBALANCE)

    def penalize(self, cost_per_hour: Expression) -> None:
        """A price on breaking a soft limit. The plant reports the violation, but does not bill it."""
        self.pay(cost_per_hour, Cause.PENALTY)

    def report(self, field: str, value: Expression) -> None:
        """Says what a field equals. Each of the device's controls must be reported."""
        self._model.reports[self.key(field)] = value

    def suppress_moves(self, field: str) -> None:
        """Among answers of equal cost, prefers the one that keeps this control's last setpoint."""
        self._model.suppressed.append(self.key(field))

    def avoid(self, variable: Variable) -> None:
        """Among answers of equal cost, prefers the one with less of this."""
        self._model.avoided.append(variable)

    def complementarity(self, one: Variable, other: Variable) -> None:
        """At most one of two bounded, non-negative variables may be above zero."""
        self._model.pairs.append((one, other))
