"""Compiles the Pyomo model of one interval to arrays, once.

Pyomo's own standard-form writer turns parameters into plain numbers. Here each cost and bound stays an affine function
of the inputs, so a new interval is one matrix product. An input in a constraint becomes a column with equal bounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from twin.base.arrays import Flags, Floats, Ints
from twin.base.schema import Conditions, Reader
from twin.lp.build import build_model
from twin.modeling.block import Expression, Label, Model
from twin.site.model import Site


@dataclass(frozen=True)
class Affine:
    """A vector that depends on the inputs: `base`, and in the `moving` places `inputs @ gain` on top."""

    base: Floats
    gain: Any
    """Inputs by places, in compressed columns. Both grow with the devices, and each place follows only a few inputs."""

    @property
    def moving(self) -> Flags:
        flags: Flags = np.diff(self.gain.indptr) > 0
        return flags

    def gain_of_input(self, place: int) -> Floats:
        """By place, what a unit more of one input adds."""
        row: Floats = self.gain[[place]].toarray()[0]
        return row

    def at(self, place: int, inputs: Floats) -> Floats:
        """One place's value, for inputs along a last axis. It is a plain number where no input moves it."""
        first, end = self.gain.indptr[place : place + 2]
        if first == end:
            return np.asarray(self.base[place])
        return np.asarray(self.base[place] + inputs[..., self.gain.indices[first:end]] @ self.gain.data[first:end])


@dataclass(frozen=True, eq=False)
class Stage:
    """One interval as a linear program. Costs are per hour, which keeps them well scaled at any interval."""

    site: Site
    hours: float
    readers: list[Reader]
    input_names: list[str]
    """The first is the price scale."""
    cost: Affine
    lower: Affine
    upper: Affine
    matrix: Any
    entries: Ints
    """The row and column of each coefficient that depends on the inputs. In `matrix` it is only a place holder."""
    coefficients: Affine
    row_lower: Floats
    row_upper: Floats
    before: Ints
    """The columns of what comes from the interval before: the site's states in order, then links."""
    after: Ints
    reported: list[str]
    """The site's controls in order, then other fields."""
    reports: Any
    """A sparse matrix from columns to `reported`."""
    suppressed: Ints
    """Places among the site's controls."""
    avoided: Ints
    causes: Ints
    """The `Cause` of each column's cost."""
    binaries: Ints
    milestones: Ints
    pairs: Ints
    nettable: Flags
    """Pairs whose columns are each other's negative. They need no binary unless using both at once pays."""
    labels: list[tuple[int, Label]]
    """By place among the columns and then the rows."""
    balances: dict[str, int]
    """The row that balances each carrier, or each source of a heat network."""

    @cached_property
    def width(self) -> int:
        return len(self.cost.base)

    @cached_property
    def pinned(self) -> Flags:
        """The columns whose bounds are equal, whatever the inputs."""
        flags: Flags = (self.lower.base == self.upper.base) & ((self.lower.gain != self.upper.gain).sum(axis=0) == 0)
        return flags

    def input_row(self, name: str) -> Floats:
        """A row that picks the column by which an input enters the constraints."""
        place = self.input_names.index(name)
        return (self.lower.gain_of_input(place) == 1) * self.upper.gain_of_input(place)

    def inputs(self, conditions: Conditions) -> Floats:
        """The inputs of one interval."""
        conditions = self._scaled(conditions)
        return np.array([read(conditions) for read in self.readers], float)

    def expected_inputs(self, conditions: Conditions, shape: tuple[int, ...]) -> Floats:
        """The inputs of many intervals, along a last axis after `shape`.

        A series that is not known when deciding has a leading axis of equally likely values. Its inputs are averaged,
        not the series itself: the mean of a two-price penalty is not the penalty at the mean price.
        """
        conditions, inputs = self._scaled(conditions), np.empty((*shape, len(self.readers)))
        for place, read in enumerate(self.readers):
            values = np.asarray(read(conditions))
            inputs[..., place] = values.mean(axis=0) if values.ndim > len(shape) else values
        return inputs

    def _scaled(self, conditions: Conditions) -> Conditions:
        if conditions.price_scale:
            return conditions
        return replace(conditions, price_scale=self.site.price_scale.over(conditions.series))


def price_scale_of(inputs: Floats) -> float:
    """The price scale of a program with these inputs, which lie along the last axis."""
    return float(inputs[..., 0].max())


@lru_cache(maxsize=128)
def compile_stage(site: Site, hours: float, smooth: bool = False) -> Stage:
    return _Compiler(site, build_model(site, hours, smooth)).stage()


class _Compiler:
    """Turns Pyomo's variables, constraints and objective into a `Stage`, keeping their order."""

    def __init__(self, site: Site, model: Model) -> None:
        self._site, self._model = site, model
        self._input_of = {id(parameter): place for place, (parameter, _) in enumerate(model.inputs)}
        variables = list(model.pyomo.component_data_objects(pyo.Var))
        self._column_of = {id(variable): column for column, variable in enumerate(variables)}
        self._bounds = [(variable.lower, variable.upper) for variable in variables]

    def stage(self) -> Stage:
        model, site = self._model, self._site
        rows: list[dict[int, Expression]] = []
        row_lower, row_upper = [], []
        row_of = {}
        for constraint in model.pyomo.component_data_objects(pyo.Constraint):
            row_of[id(constraint)] = len(rows)
            lower, body, upper = constraint.to_bounded_expression()
            if not _is_number(lower) or not _is_number(upper):  # the inputs join the body
                body = body - (upper if lower is None else lower)
                lower, upper = (None if bound is None else 0.0 for bound in (lower, upper))
            rows.append(self._row(body))
            row_lower.append(-np.inf if lower is None else pyo.value(lower))
            row_upper.append(np.inf if upper is None else pyo.value(upper))
        reported = list({**site.controls, **model.reports})
        report_rows = [self._row(model.reports[key]) for key in reported]

        objective = generate_standard_repn(model.pyomo.cost.expr, compute_values=False, quadratic=False)
        if not objective.is_linear():
            raise ValueError(f"not linear: {objective.nonlinear_expr}")
        # A cost that no decision changes still belongs in the interval's price.
        fixed = {self._fixed_column(_ONE): objective.constant} if any(self._affine(objective.constant)) else {}
        costs: list[Expression] = [fixed.get(column, 0.0) for column in range(len(self._bounds))]
        for variable, coefficient in zip(objective.linear_vars, objective.linear_coefs, strict=True):
            costs[self._column_of[id(variable)]] = coefficient

        causes = np.zeros(len(costs), dtype=np.int64)
        for cause, terms in model.costs.items():
            causes[self._columns([variable for term in terms for variable in identify_variables(term)])] = cause

        varying = {(at, column): c for at, row in enumerate(rows) for column, c in row.items() if not _is_number(c)}
        varying_columns = {column for _, column in varying}
        if not all(_is_number(coefficient) for row in report_rows for coefficient in row.values()):
            raise ValueError("not linear: a report multiplies a variable by an input")
        matrix = self._sparse(rows, len(costs))
        carried = [*(model.states[key] for key in site.states), *model.links]
        pairs = self._columns([variable for pair in model.pairs for variable in pair]).reshape(-1, 2)
        place_of = self._column_of | {key: len(costs) + row for key, row in row_of.items()}
        return Stage(
            site=site,
            hours=model.hours,
            readers=[read for _, read in model.inputs],
            input_names=model.input_names,
            cost=self._vector(costs, 0.0),
            lower=self._vector([lower for lower, _ in self._bounds], -np.inf),
            upper=self._vector([upper for _, upper in self._bounds], np.inf),
            matrix=matrix,
            entries=np.array(list(varying), dtype=np.int64).reshape(-1, 2),
            coefficients=self._vector(list(varying.values()), 0.0),
            row_lower=np.array(row_lower, dtype=float),
            row_upper=np.array(row_upper, dtype=float),
            before=self._columns([before for before, _ in carried]),
            after=self._columns([after for _, after in carried]),
            reported=reported,
            reports=self._sparse(report_rows, len(costs)),
            suppressed=np.array([reported.index(key) for key in model.suppressed], dtype=np.int64),
            avoided=self._columns(model.avoided),
            causes=causes,
            binaries=self._columns(model.binaries),
            milestones=self._columns(model.milestones),
            pairs=pairs,
            nettable=np.array(
                [
                    varying_columns.isdisjoint((a, b)) and not (matrix[:, [a]] + matrix[:, [b]]).count_nonzero()
                    for a, b in pairs
                ],
                dtype=bool,
            ),
            labels=[(place_of[id(limited)], label) for limited, label in model.labels],
            balances={place: row_of[id(row)] for place, row in model.balances.items()},
        )

    def _columns(self, variables: list[Any]) -> Ints:
        return np.array([self._column_of[id(variable)] for variable in variables], dtype=np.int64)

    def _fixed_column(self, value: Expression) -> int:
        if id(value) not in self._column_of:
            self._column_of[id(value)] = len(self._bounds)
            self._bounds.append((value, value))
        return self._column_of[id(value)]

    def _row(self, expression: Expression) -> dict[int, Expression]:
        terms = generate_standard_repn(expression, compute_values=False, quadratic=False)
        if not terms.is_linear():
            raise ValueError(f"not linear: {expression}")
        row = {
            self._column_of[id(variable)]: coefficient
            for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True)
        }
        constant, gains = self._affine(terms.constant)
        row.update({self._fixed_column(self._model.inputs[place][0]): gain for place, gain in gains.items()})
        if constant:
            row[self._fixed_column(_ONE)] = constant
        return row

    def _affine(self, expression: Expression) -> tuple[float, dict[int, float]]:
        """An expression's value with all inputs at zero, and its gain on each, found by setting them in turn."""
        constant, gains = float(pyo.value(expression)), {}
        if _is_number(expression):
            return constant, {}
        parameters = list(identify_mutable_parameters(expression))
        for parameter in parameters:
            parameter.set_value(1.0)
            gains[self._input_of[id(parameter)]] = pyo.value(expression) - constant
            parameter.set_value(0.0)
        probe = 3.0 + np.arange(len(parameters))  # unequal, or two curves could cancel
        for parameter, value in zip(parameters, probe.tolist(), strict=True):
            parameter.set_value(value)
        if not np.isclose(pyo.value(expression), constant + probe @ list(gains.values())):
            raise ValueError(f"not affine in its inputs: {expression}")
        for parameter in parameters:
            parameter.set_value(0.0)
        return constant, gains

    def _vector(self, expressions: list[Expression], absent: float) -> Affine:
        terms = [(absent, {}) if expression is None else self._affine(expression) for expression in expressions]
        gains = [{place: gain for place, gain in sorted(own.items()) if gain} for _, own in terms]
        return Affine(np.array([base for base, _ in terms], dtype=float), self._sparse(gains, len(self._input_of)).T)

    def _sparse(self, rows: list[dict[int, Expression]], width: int) -> Any:
        starts = np.cumsum([0, *map(len, rows)])
        columns = np.array([column for row in rows for column in row], dtype=np.int64)
        values = np.array([pyo.value(c) if _is_number(c) else 1.0 for row in rows for c in row.values()], dtype=float)
        return sparse.csr_array((values, columns, starts), shape=(len(rows), width))


_ONE = 1.0


def _is_number(expression: Expression) -> bool:
    return expression is None or isinstance(expression, int | float) or bool(expression.is_constant())
