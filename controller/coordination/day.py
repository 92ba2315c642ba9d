"""One site's day as one program, on the forecast. An operator's part and the central optimum are both made from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo

from controller.planning.request import tabulated
from twin.base.arrays import Floats, Ints
from twin.base.schema import Conditions
from twin.lp.build import build_model
from twin.lp.layout import chain
from twin.lp.program import SEARCH_SECONDS, Program, Step
from twin.lp.stage import Stage, compile_stage
from twin.modeling.block import Cause
from twin.site.archive import Archive
from twin.site.model import Site

_FEEDER_PRICES = ("price", "import_fee", "short_markup", "long_markdown")
_MISMATCHES = ("var:surplus", "var:shortage")


@dataclass(frozen=True)
class Dispatch:
    """A day's powers, levels and costs, by interval."""

    values: dict[str, Floats]
    """By `DEVICE.FIELD`, and each interval's `cost`. What is paid across feeders is left out: it cancels."""
    leftover: float
    """The worth of what the day adds to the stores."""

    @property
    def cost(self) -> float:
        return float(self.values["cost"].sum())

    @property
    def score(self) -> float:
        return self.cost - self.leftover


class Day:
    """A site's program over one day, with the prices at its feeders left at zero."""

    def __init__(self, archive: Archive, steps: range, feeders: tuple[str, ...] = ()) -> None:
        self.site = site = archive.site
        self.steps = steps
        self.stage = stage = compile_stage(site, site.calendar.hours)
        levels: dict[str, float] = {key: state.initial for key, state in site.states.items()}
        free = dict.fromkeys(site.planned, 0.0)  # it buys ahead just what it will take
        series = _expected(archive, steps, feeders)
        self.price_scale = site.price_scale.over(series)
        # A feeder's price and position are not known yet. The placeholder is high, so that losses never seem to pay.
        unsettled = {name: np.full(len(steps), self.price_scale) for name in site.series_in_use if name not in series}
        self._now = Conditions(series | unsettled | free, np.array(steps), levels, free, price_scale=self.price_scale)
        self._feeders = feeders
        self.initial = np.array(list(levels.values()))
        self.worth = np.array([state.leftover_value for state in site.states.values()])
        self.program = Program(stage, chain(len(steps)))
        self.program.set(
            self._unpriced(stage, stage.expected_inputs(self._now, (len(steps),))), self.initial, -self.worth[:, None]
        )

    def conditions(self, place: int, levels: Floats) -> Conditions:
        """Those of one of its intervals, which starts from `levels`."""
        series = {name: values[place] if np.ndim(values) else values for name, values in self._now.series.items()}
        states = dict(zip(self._now.levels, levels.tolist(), strict=True))
        return replace(self._now, series=series, steps=self.steps[place], levels=states)

    def inputs(self, stage: Stage, place: int, levels: Floats) -> Floats:
        """The same, as a stage of its site reads them."""
        return self._unpriced(stage, stage.inputs(self.conditions(place, levels)))

    def optimum(self) -> Dispatch:
        """The cheapest dispatch, if one operator knew everything."""
        steps = self.program.solve(len(self.steps), search_seconds=SEARCH_SECONDS)
        return self.dispatch_of(steps, self.stage)

    def dispatch(self, x: Floats) -> Dispatch:
        """What the program's columns stand for, once they are checked against every limit."""
        stage, count = self.stage, len(self.steps)
        self.program.check(x)
        nodes, prices = (a[: count * stage.width].reshape(count, -1) for a in (x, self.program.arrays.cost))
        costs = stage.hours * (nodes * prices)[:, stage.causes != Cause.PENALTY].sum(axis=1)
        ends = stage.after[: len(self.initial)]
        steps = [Step(stage.reports @ node, node[ends], cost) for node, cost in zip(nodes, costs, strict=True)]
        return self.dispatch_of(steps, stage)

    def imbalance_kw(self, x: Floats) -> float:
        """The most by which a carrier misses its balance (Liu's eq. 58)."""
        nodes = x[: len(self.steps) * self.stage.width].reshape(len(self.steps), -1)
        return float(nodes[:, self._mismatches].max(initial=0.0))

    def dispatch_of(self, steps: list[Step], stage: Stage) -> Dispatch:
        leftover = float(self.worth @ (steps[-1].levels - self.initial))
        return Dispatch(tabulated(stage, steps), leftover)

    def _unpriced(self, stage: Stage, inputs: Floats) -> Floats:
        prices = [stage.input_names.index(f"{name}.{key}") for name in self._feeders for key in _FEEDER_PRICES]
        inputs[..., prices] = 0.0
        return inputs

    @cached_property
    def _mismatches(self) -> Ints:
        return mismatch_columns(self.site)


def mismatch_columns(site: Site, smooth: bool = False) -> Ints:
    """The columns that keep a balance feasible when the devices cannot."""
    variables = build_model(site, site.calendar.hours, smooth).pyomo.component_data_objects(pyo.Var)
    return np.flatnonzero([each.local_name.lstrip("'").startswith(_MISMATCHES) for each in variables])


def _expected(archive: Archive, steps: range, feeders: tuple[str, ...]) -> dict[str, Floats]:
    """Each series' forecast. Without one it takes the value that it moves around, and else what was recorded."""
    site, count = archive.site, len(steps)
    hints = {name: value for part in site.parts.values() for name, value in part.forecast_hints().items()}
    used = {series for name, part in site.parts.items() if name not in feeders for series in part.series_in_use()}
    series: dict[str, Floats] = {}
    for name in sorted(used.intersection(site.series_in_use), key=lambda name: (name in hints, name)):
        values = archive.forecast(name, steps.start, count)
        if name in hints and hints[name].series in (None, *series):
            values = np.where(np.isnan(values), hints[name](Conditions(series, np.array(steps))), values)
        if np.isnan(values).any():
            values = np.where(np.isnan(values), archive.actual(name, steps.start, count), values)
        archive.require(name, steps, values)
        series[name] = values
    return series
