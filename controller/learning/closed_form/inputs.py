"""A stage's inputs in each state of the error chain, for the days that are known and for usual days after them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.forecasting.markov import PEAK_CHAIN, POWER_CHAIN, PRICE_CHAIN, Chain, ErrorStates, fit_chain
from controller.forecasting.patterns import kinds_of_day
from controller.learning.closed_form.evidence import Evidence, error_units
from controller.learning.closed_form.reduction import roles, store_costs
from controller.learning.closed_form.table import Tracking
from twin.base.arrays import Floats, Ints
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.base.units import Quantity
from twin.devices.demand_meter import EXCUSED
from twin.lp.stage import Stage, price_scale_of
from twin.modeling.parts import Billing

KINDS = 3
DAYS_LOOKED_AT = 14
"""The days after the known ones whose peak windows stand for those of the rest of the billing period."""
HEADROOM = 1.06
"""Under a peak charge, the top bin of a load is raised by this factor: eight weeks do not hold the next record."""


class StageInputs:
    """Fits the chain to the evidence. Stages count from the present one, and each is `group` intervals long."""

    def __init__(self, stage: Stage, evidence: Evidence, group: int) -> None:
        self._stage, self._evidence, self._group = stage, evidence, group
        self._site, self._calendar = stage.site, stage.site.calendar
        self._names = [list(stage.site.series)[row] for row in evidence.uncertain]
        self.slots = self._calendar.per_day // group
        self._peak = None if (place := roles(stage)[1]) is None else list(stage.site.states.items())[place]
        self._is_charged = any(state.billing and state.billing.price for state in stage.site.states.values())
        lowest: dict[str, float] = {key: state.lower for key, state in stage.site.states.items()}
        self._conditions = replace(evidence.outlook.expected(lowest), are_apart=True)
        self._skipped = evidence.first + group - int(evidence.outlook.steps[0])
        self.steps = np.arange(evidence.first, evidence.outlook.steps[-1] + 1, group)
        """The first of each stage."""
        self.mean = self._later(self._conditions, ())
        """Stages after the first, by inputs, on the corrected forecast."""
        self._weights = self._find_weights()
        self.chain = self._fit()

    @property
    def tracking(self) -> Tracking:
        chain, is_used = self.chain, self._weights != 0
        states = replace(chain.states, edges=chain.states.edges[self._groups(self.steps)])
        weights = {name: weight for name, weight in zip(self._names, self._weights.tolist(), strict=True) if weight}
        means = self._by_stage(self._evidence.references)
        return Tracking(states, weights, means[is_used], error_units(means, self._evidence.floors)[is_used], chain.slow)

    @cached_property
    def known_days(self) -> Floats:
        """Stages after the first, by fast error, by inputs."""
        if not self._weights.any():
            return self.mean[:, None]
        evidence, steps = self._evidence, self._evidence.outlook.steps
        errors = self.chain.errors[self._groups(steps)].T
        references = evidence.references[:, -len(steps) :]
        paths = references[:, None] + error_units(references, evidence.floors)[:, None] * errors
        paths = self._limited(paths)
        # A spread of values keeps its leading axis, in front of that of the fast error.
        series = {name: each[:, None] if each.ndim > 1 else each for name, each in self._conditions.series.items()}
        conditions = replace(self._conditions, series=series | dict(zip(self._names, paths, strict=True)))
        return self._later(conditions, (errors.shape[1],)).transpose(1, 0, 2)

    @cached_property
    def usual_days(self) -> Floats:
        """The stages of a working day, a Saturday and a Sunday in a row, by fast error, by inputs."""
        evidence, calendar, fast = self._evidence, self._calendar, self.chain.errors.shape[1]
        values = np.hstack(list(evidence.typical))
        series = dict(zip(self._site.series, values, strict=True))
        errors = np.repeat(self.chain.errors, self._group, axis=0).T
        errors = errors * error_units(values[evidence.uncertain], evidence.floors)[:, None]
        series |= zip(self._names, self._limited(values[evidence.uncertain, None] + errors), strict=True)
        # Devices see the hours of a day long past, so that no planned outage is taken to recur.
        steps = np.tile(calendar.day_start(evidence.first, days_on=-400) + np.arange(calendar.per_day), KINDS)
        conditions = replace(self._conditions, series=series, steps=steps, firm=dict.fromkeys(series, 0.0))
        inputs = self._stage.expected_inputs(conditions, (fast, len(steps)))
        if self._peak and (billing := self._peak[1].billing):
            names, key = self._stage.input_names, Key.of(self._peak[0].part, EXCUSED)
            if key in names:
                inputs[..., names.index(key)] = self._usually_excused(billing).ravel()
        return self._within_period(self._by_stage(inputs)).transpose(1, 0, 2)

    def _usually_excused(self, billing: Billing) -> Floats:
        """By kind of day and interval. A time of day counts towards the peak if it does on any coming day of that kind,
        and those of the same billing period go first."""
        calendar, end = self._calendar, int(self._evidence.outlook.steps[-1]) + 1
        steps = np.arange(end, calendar.day_start(end, days_on=DAYS_LOOKED_AT))
        places = kinds_of_day(calendar, steps), calendar.clock_seconds(steps) // calendar.seconds
        excused = billing.meter.excused(steps, self._group)
        own, anywhere = np.full((2, KINDS, calendar.per_day), np.nan)
        np.fmin.at(own, places, np.where(billing.is_new_period(end, steps), np.nan, excused))
        np.fmin.at(anywhere, places, excused)
        return np.nan_to_num(np.where(np.isnan(own), anywhere, own))

    def idle_imports(self, inputs: Floats) -> Floats:
        """What the grid with the peak charge takes while the store rests, read off what the peak then costs."""
        assert self._peak is not None and self._peak[1].billing is not None
        state, at_rest = self._peak[1], np.zeros(1)
        unpaid, paid = (store_costs(self._stage, inputs, kw).of_change.at(at_rest) for kw in (state.lower, state.upper))
        return np.broadcast_to(state.lower + (unpaid - paid)[..., 0] / self._peak[1].billing.price, inputs.shape[:-1])

    def _limited(self, paths: Floats) -> Floats:
        """Takes uncertain series by fast errors by steps."""
        paths = np.maximum(paths, self._evidence.outlook.floor[self._evidence.uncertain, None, None])
        for path, name, weight in zip(paths, self._names, self._weights, strict=True):
            if self._is_charged and weight > 0 and self._site.series[name].measure.quantity == Quantity.POWER:
                path[-1] += (HEADROOM - 1) * np.maximum(path[-1], 0.0)
        return paths

    def _fit(self) -> Chain:
        errors, series = self._by_stage(self._evidence.errors).T, [self._site.series[name] for name in self._names]
        # A value that is only known afterwards shows in the stage after its own.
        terms = self._weights * np.where([each.known == "after" for each in series], np.roll(errors, 1, axis=0), errors)
        seen = np.where(np.isnan(errors).any(axis=1), np.nan, terms.sum(axis=1))
        if not self._weights.any() or np.isnan(seen).all():
            self._weights, groups = np.zeros_like(self._weights), KINDS * self.slots
            states = ErrorStates(np.zeros((groups, 0)), np.zeros(1), np.zeros(0), np.zeros(1), 0.0)
            means = np.nanmean(errors, axis=0) if len(series) else np.zeros(0)
            return Chain(states, np.ones((1, 1)), np.broadcast_to(means, (groups, 1, len(series))), 0.0)
        is_price = series[int(np.nanvar(terms, axis=0).argmax())].measure.quantity == Quantity.PRICE
        of_past = self._groups(self._evidence.first + self._group * np.arange(-len(errors), 0))
        seconds = self._group * self._calendar.seconds
        if not is_price:
            settings = PEAK_CHAIN if self._is_charged else POWER_CHAIN
            return fit_chain(errors, seen, of_past, (KINDS, self.slots), settings, seconds)
        # Prices have rare spikes, so their pools take in every kind of day.
        chain = fit_chain(errors, seen, of_past % self.slots, (1, self.slots), PRICE_CHAIN, seconds)
        states = replace(chain.states, edges=np.tile(chain.states.edges, (KINDS, 1)))
        return replace(chain, states=states, errors=np.tile(chain.errors, (KINDS, 1, 1)))

    def _find_weights(self) -> Floats:
        """By how much a unit more of each uncertain series raises the mean price of storing energy."""
        if not self._names:
            return np.zeros(0)
        peaks, scale = self.idle_imports(self.mean) if self._is_charged else 0.0, price_scale_of(self.mean)

        def mean_price(inputs: Floats) -> float:
            curves = store_costs(self._stage, inputs, peaks).of_change
            return float((curves.lengths * curves.slopes.clip(-scale, scale)).sum(axis=-1).mean())

        weights, usual = [], mean_price(self.mean)
        units = error_units(self._evidence.references, self._evidence.floors).mean(axis=1)
        for name, errors, unit in zip(self._names, self._evidence.errors, units, strict=True):
            size = 0.1 * float(np.nanstd(errors)) or 1e-6
            series = {**self._conditions.series, name: self._conditions.series[name] + size * unit}
            weights.append((mean_price(self._later(replace(self._conditions, series=series), ())) - usual) / size)
        effects = np.abs(weights) * np.nanstd(self._evidence.errors, axis=1)
        if not (effects > 1e-6 * scale).any():  # no effect near the forecast, but there may be one in the tails
            return np.ones(len(weights))
        return np.where(effects > 1e-6 * scale, np.array(weights) / effects.max(), 0.0)

    def _later(self, conditions: Conditions, shape: tuple[int, ...]) -> Floats:
        inputs = self._stage.expected_inputs(conditions, (*shape, len(self._evidence.outlook.steps)))
        return self._within_period(self._by_stage(inputs[..., self._skipped :, :], axis=len(shape)))

    def _within_period(self, inputs: Floats) -> Floats:
        """The recursion starts each billing period itself, so the stage must not."""
        if self._peak is not None and (billing := self._peak[1].billing) is not None:
            for name, value in billing.inputs_within_period().items():
                inputs[..., self._stage.input_names.index(Key.of(self._peak[0].part, name))] = value
        return inputs

    def _by_stage(self, values: Floats, axis: int = 1) -> Floats:
        shape = (*values.shape[:axis], values.shape[axis] // self._group, self._group, *values.shape[axis + 1 :])
        means: Floats = values.reshape(shape).mean(axis=axis + 1)
        return means

    def _groups(self, steps: Ints) -> Ints:
        """The kind of day and time of day of each step, as one number."""
        slots = self._calendar.clock_seconds(steps) // (self._calendar.seconds * self._group)
        return self.slots * kinds_of_day(self._calendar, steps) + slots
