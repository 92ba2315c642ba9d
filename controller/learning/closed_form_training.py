"""One training in closed form, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import lcm

import numpy as np

from controller.forecasting.forecaster import Forecaster
from controller.learning.closed_form.evidence import Evidence
from controller.learning.closed_form.inputs import StageInputs
from controller.learning.closed_form.reduction import is_reducible, roles
from controller.learning.closed_form.rest_of_period import first_needed, solve_rest_of_period
from controller.learning.closed_form.table import RestOfPeriod, StoreProblem, ValueTable
from controller.learning.job import TrainingJob, intervals_in_a_stage
from controller.learning.slopes import Slopes
from controller.learning.terminal_value import terminal_slopes
from twin.base.arrays import Floats
from twin.base.calendar import HOUR
from twin.lp.stage import Stage, compile_stage
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions, TrainedOptions

SHORTEST_STAGE = 300
"""Five minutes, so that it follows a real-time price. With a peak the tables are larger, and a stage is longer."""
SHORTEST_STAGE_WITH_PEAK = 900
SEGMENTS, SEGMENTS_WITH_PEAK = 100, 20
SEGMENTS_AN_HOUR = 2
"""A store that lasts for many hours gets more, or one segment would hold more than a peak needs."""
SPARE_HOURS = 2
"""For how long after the next training is due its tables still serve."""
OUTGROWN, SHRUNK = 1.03, 0.8
"""The rest of the period is solved again as soon as the highest expected import has changed by one of these factors."""


def has_closed_form(site: Site, options: TrainedOptions) -> bool:
    """Options that ask for a sampled learner, or for what only that can do, get one."""
    if not isinstance(options, SlopesOptions) or options.learner != "sweep" or not options.retrain or options.lookahead:
        return False
    is_sampled = (options.risk and options.risk.weight) or {"samples", "passes", "horizon"} & options.model_fields_set
    return not is_sampled and len(site.states) in (1, 2) and is_reducible(_stage_of(site))


@dataclass(frozen=True, eq=False)
class ClosedFormTraining(TrainingJob):
    """Dynamic programming over the store's level, the peak and the error state."""

    evidence: Evidence
    rest: RestOfPeriod | None
    """That of the last training."""
    peak_kw: float
    """The billing period's peak so far."""

    @classmethod
    def at(
        cls,
        step: int,
        forecaster: Forecaster,
        levels: Mapping[str, float],
        options: TrainedOptions,
        previous: Slopes | None,
    ) -> "ClosedFormTraining":
        site = forecaster.history.site
        group = round(_stage_of(site).hours * HOUR) // site.interval
        # With a peak charge, the rest of the billing period takes the place of the tail day.
        end = site.calendar.known_until(step) if _charge_of(site) else forecaster.horizon_end(step)
        if end - step <= group:
            end = site.calendar.day_start(end, days_on=1)
        rest = previous.table.rest_of_period if previous and previous.table else None
        peak_kw = sum(levels.get(key, state.initial) for key, state in site.states.items() if state.billing)
        return cls(
            *cls.dated(step, group, forecaster, options), Evidence.at(step, end, group, forecaster), rest, peak_kw
        )

    @property
    def lacks_history(self) -> bool:
        return not self.evidence.uncertain and self.has_uncertain_series

    def run(self, threads: int = 1) -> Slopes:
        site, stage, options, charge = self.site, _stage_of(self.site), self.options, _charge_of(self.site)
        assert isinstance(options, SlopesOptions)
        inputs = StageInputs(stage, self.evidence, self.seconds // site.interval)
        (store, peak), states = roles(stage), list(site.states.values())
        lasts_hours = (states[store].upper - states[store].lower) / max(states[store].fastest, 1e-9)
        usual = int(np.clip(SEGMENTS_AN_HOUR * lasts_hours, SEGMENTS_WITH_PEAK if charge else SEGMENTS, SEGMENTS))
        count = options.segments if "segments" in options.model_fields_set else usual
        levels = np.linspace(states[store].lower, states[store].upper, count + 1)
        end = self._end
        new_periods, rest = np.zeros(len(inputs.steps) - 1, dtype=bool), None
        if peak is None or not (billing := states[peak].billing) or not charge:
            peaks, terminal = np.zeros(1), self._leftover(inputs) * (levels - levels[0])[:, None]
        else:
            # The peak so far was seen an interval or two ago, so it may be that of the period before.
            peak_at_end, peak_after_end = (
                0.0 if billing.is_new_period(self.evidence.first - 2, at) else self.peak_kw for at in (end - 1, end)
            )
            rest = self._rest_of_period(inputs, levels, peak_after_end)
            peaks, terminal = rest.peaks, rest.tables[rest.midnights.index(site.calendar.start(end))]
            if billing.is_new_period(end - 1, end):
                terminal = terminal[:, :1] + charge * (peaks - peaks[0])
            first = first_needed(peaks, peak_at_end)
            peaks, terminal = peaks[first:], terminal[:, first:]
            new_periods = billing.is_new_period(inputs.steps[:-1], inputs.steps[1:])
        due = site.calendar.start(site.calendar.next_day_ahead(site.calendar.step_at(self.trained_at)))
        table_count = (due + SPARE_HOURS * HOUR - self.start) // self.seconds
        transitions = inputs.chain.transitions
        problem = StoreProblem(
            stage.input_names, inputs.known_days, new_periods, transitions, peaks, terminal, table_count
        )
        table = ValueTable.solve(stage, problem, inputs.tracking, rest)
        return replace(self.slopes(self._separable(table, options.segments)), table=table)

    @property
    def _end(self) -> int:
        return int(self.evidence.outlook.steps[-1]) + 1

    def _leftover(self, inputs: StageInputs) -> float:
        stage = _stage_of(self.site)
        return float(terminal_slopes(stage, inputs.mean, self._end)[roles(stage)[0], 0])

    def _rest_of_period(self, inputs: StageInputs, levels: Floats, least_kw: float) -> RestOfPeriod:
        """The last one, if it still serves."""
        stage, rest = _stage_of(self.site), self.rest
        store, peak = (list(self.site.states.values())[place or 0] for place in roles(stage))
        if (
            rest is not None
            and self.site.calendar.start(self._end) in rest.midnights
            and rest.tables.shape[1] == len(levels)
            and rest.peaks[0] <= max(least_kw, peak.lower)
        ):
            usual, known = (inputs.idle_imports(each).max() for each in (inputs.usual_days, inputs.known_days))
            if known <= OUTGROWN * rest.highest_kw and max(usual, known) >= SHRUNK * rest.highest_kw:
                return rest
        return solve_rest_of_period(stage, inputs, store, peak, levels, self._end, self._leftover(inputs), least_kw)

    def _separable(self, table: ValueTable, segments: int) -> Floats:
        """Each state's slopes alone, over all error states, for the report and for days that have no table."""
        (store, peak), states = roles(_stage_of(self.site)), list(self.site.states.values())
        values, peaks, likely = np.zeros((len(table.means), len(states), segments)), table.problem.peaks, 0
        if peak is not None and len(peaks) > 1:
            likely = int(np.searchsorted(peaks, table.likely_peak(table.means[0], _charge_of(self.site))))
            # Below the grid, a kW more of peak is one that would have been paid for anyway.
            costs = table.means[:, -1]
            lower = states[peak].lower - 1
            costs = np.hstack([costs[:, :1] + _charge_of(self.site) * (peaks[0] - lower), costs])
            values[:, peak] = _slopes(np.append(lower, peaks), costs, states[peak].lower, states[peak].upper, segments)
        values[:, store] = _slopes(table.levels, table.means[:, :, likely], table.levels[0], table.levels[-1], segments)
        return values


def _slopes(points: Floats, costs: Floats, lower: float, upper: float, segments: int) -> Floats:
    """Of each row of `costs`, in equal segments."""
    edges = np.linspace(lower, upper, segments + 1)
    weights = np.array([np.interp(edges, points, unit) for unit in np.eye(len(points))])
    return np.maximum.accumulate(np.diff(costs @ weights) / (edges[1] - edges[0]), axis=1)


def _charge_of(site: Site) -> float:
    return sum(state.billing.price for state in site.states.values() if state.billing)


def _stage_of(site: Site) -> Stage:
    group = intervals_in_a_stage(site, SHORTEST_STAGE_WITH_PEAK if _charge_of(site) else SHORTEST_STAGE)
    # Stages count from midnight UTC, and a local midnight can be any quarter of an hour from that.
    group = max(n for n in range(1, group + 1) if n == 1 or 900 % (n * site.interval) == 0)
    # A stage must hold whole spans of a demand meter, since the tables have no axis for a span's energy so far.
    for spans in (state.billing.meter.spans for state in site.states.values() if state.billing):
        whole = replace(spans, seconds=lcm(group * site.interval, spans.seconds))
        if whole.start(0) == site.calendar.start(0):  # or else they would straddle the local hours
            group = whole.seconds // site.interval
    return compile_stage(site, group * site.interval / HOUR)
