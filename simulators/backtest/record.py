"""What one policy did over a period, or over many sampled days, and the figures that sum it up."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isnan, nan
from typing import Any, Protocol

import numpy as np

from simulators.plant.plant import Settlement
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.messaging.messages import Situation, StorageState
from twin.messaging.plan import Plan
from twin.site.model import Site
from twin.site.objective import Objective, Outcome

BASELINE = "myopic"
"""The policy against which savings are measured."""
CURVES_KEPT = 6
Curve = Sequence[tuple[int, int, float, float | None, float | None]]
"""Passes, stage programs solved, the mean cost reached, its value at risk, and the risk-adjusted cost."""
ForecastAccuracy = tuple[str, int, float, float, str, float, float]
"""A series and the days tried; the forecaster's error and coverage; a naive forecast's name, error and coverage."""


class Trained(Protocol):
    """The controller's slopes, as far as a record reads them."""

    @property
    def start(self) -> int: ...
    @property
    def seconds(self) -> int: ...
    @property
    def values(self) -> Floats: ...
    @property
    def trained_at(self) -> int: ...
    @property
    def cuts(self) -> object: ...
    @property
    def curve(self) -> Curve: ...


@dataclass(frozen=True, eq=False)
class SlopeTable:
    """What a unit more of each state adds to all later cost, after each stage of `seconds` from `start`."""

    start: int
    seconds: int
    values: Floats
    """Stages by the site's states by equal segments of their range."""


def _column() -> "array[float]":
    return array("d")


def _add_row(table: "dict[str, array[float]]", values: Mapping[str, float], row: int) -> None:
    """Rows that lacked a key are NaN."""
    for key, value in values.items():
        if len(column := table[key]) < row:
            column.extend([nan] * (row - len(column)))
        column.append(value)


class Record:
    """The settled intervals of a run, as columns."""

    def __init__(self, site: Site, sampled: bool = False) -> None:
        self.site = site
        self.sampled = sampled
        self.times = array("q")
        self.modes: list[str] = []
        self.situations: list[Situation | None] = []
        self.columns: dict[str, array[float]] = defaultdict(_column)
        self.bills: dict[str, array[float]] = defaultdict(_column)
        """By device or network, its share of each interval's cost."""
        self.series: dict[str, array[float]] = defaultdict(_column)
        self.slopes: SlopeTable | None = None
        """From the latest training."""
        self.curves: dict[int, Curve] = {}
        """The learning curves of the first trainings, by the instant of each."""
        self.forecasts: Sequence[ForecastAccuracy] = ()
        self.journal: bytes | None = None
        """The controller's journal, as a whole file."""
        self.decision_s = array("d")
        self.training_s = self.planning_s = 0.0
        self.plans: Counter[str] = Counter()
        """How many days each planner planned."""
        self.fallback_plans: Counter[str] = Counter()
        """By cause."""
        self.repair_cost = 0.0
        self.gap = 0.0
        self.without_history = False
        """Whether the policy had to train on the forecast alone."""
        self.ends: list[int] = []
        """The row after the last of each run. Every run starts from the site's initial levels."""
        self.bests: list[Outcome | None] = []
        """For each run, the best that hindsight finds in each objective."""
        self.parts: Sequence[Record] = ()
        """If the site file changed during the run, the record under each. `site` then has the devices of them all."""

    def add(self, settlement: Settlement) -> None:
        _add_row(self.bills, settlement.bills or {}, len(self.times))
        _add_row(self.series, settlement.series or {}, len(self.times))
        self.times.append(settlement.time)
        self.modes.append(settlement.mode)
        self.situations.append(settlement.situation)
        for key, value in settlement.values.items():
            self.columns[key].append(value)

    def note_plan(self, plan: Plan) -> None:
        self.plans[plan.planner] += 1
        self.fallback_plans.update([plan.fallback] if plan.fallback else [])
        self.repair_cost += plan.repair_cost or 0.0

    def note_slopes(self, slopes: Trained | None) -> None:
        """Takes the slopes in use, as often as one likes."""
        if slopes is None:
            return
        if slopes.cuts is None:
            self.slopes = SlopeTable(slopes.start, slopes.seconds, slopes.values)
        if slopes.curve and len(self.curves) < CURVES_KEPT:
            self.curves.setdefault(slopes.trained_at, slopes.curve)

    def end_run(self, best: Outcome | None = None) -> None:
        self.ends.append(len(self.times))
        self.bests.append(best)

    def extend(self, other: "Record") -> None:
        """Adds the runs of another record after its own."""
        self.ends += [len(self.times) + end for end in other.ends]
        self.times += other.times
        self.modes += other.modes
        self.situations += other.situations
        self.bests += other.bests
        for key, values in other.columns.items():
            self.columns[key] += values
        for own, others in ((self.bills, other.bills), (self.series, other.series)):
            for key, values in others.items():
                own[key] += values
        self._add_totals(other)

    def _add_totals(self, other: "Record") -> None:
        self.slopes = other.slopes or self.slopes
        self.journal = self.journal or other.journal
        self.curves = dict(list((self.curves | other.curves).items())[:CURVES_KEPT])
        self.decision_s += other.decision_s
        self.training_s += other.training_s
        self.planning_s += other.planning_s
        self.plans += other.plans
        self.fallback_plans += other.fallback_plans
        self.repair_cost += other.repair_cost
        self.gap += other.gap
        self.without_history |= other.without_history

    def scores(self) -> list[float]:
        """Each run's cost, less the worth of what it added to the stores."""
        if self.parts:
            return [sum(part.scores()[0] for part in self.parts)]
        cost = self.columns.get("cost", ())
        return [
            sum(cost[start:end]) - (self._leftover(end - 1) if end > start else 0.0)
            for start, end in zip([0, *self.ends], self.ends, strict=False)
        ]

    def _leftover(self, row: int) -> float:
        """A level that is not known counts for nothing."""
        known = ((s, self.columns[k][row]) for k, s in self.site.states.items() if row < len(self.columns.get(k, ())))
        return sum(state.leftover_value * (level - state.initial) for state, level in known if not isnan(level))

    def summary(self) -> dict[str, Any]:
        """Money and energy are totals, or means per day where the days are samples."""
        runs, scores = len(self.ends), np.array(self.scores())

        def energy(field: str) -> float:
            powers = (np.abs(values).sum() for key, values in self.columns.items() if Key(key).field == field)
            return float(sum(powers) * self.site.calendar.hours / runs)

        p50, p99 = 1000 * np.quantile(self.decision_s or [0.0], [0.5, 0.99])
        summary = {
            "cost": sum(self.columns.get("cost", ())) / runs,
            "score": float(scores.mean()),
            "imbalance_cost": sum(self.columns.get("imbalance_cost", ())) / runs,
            "violations": int(sum(self.columns.get("violations", ()))),
            "shed_kwh": energy("shed_kw"),
            "curtailed_kwh": energy("curtailed_kw"),
            "unmet_kwh": energy("unmet_kw"),
            "modes": dict(Counter(map(str, self.modes))),
            "gap": self.gap / runs,
            "decision_ms": {"p50": float(p50), "p99": float(p99)},
            "training_s": self.training_s,
        }
        if self.plans:
            summary |= {"plans": dict(self.plans), "fallback_plans": dict(self.fallback_plans)}
            summary |= {"repair_cost": self.repair_cost / runs, "planning_s": self.planning_s}
        if states := Counter(situation.state for situation in self.situations if situation):
            boundaries = [situation.boundary_kw for situation in self.situations if situation]
            summary["situations"] = {state.value: states[state] for state in StorageState}
            summary["boundary_kw"] = {"min": min(boundaries), "max": max(boundaries)}
        if self.site.objective is not None and not self.parts:  # each site file has its own yardstick
            summary["objective"] = self._judged(self.site.objective)
        if self.sampled:
            var = float(np.quantile(scores, 0.95, method="inverted_cdf"))
            summary |= {"var95": var, "cvar95": var + float(np.maximum(scores - var, 0).mean()) / 0.05}  # Pan's eq. 25
        return summary

    def _judged(self, objective: Objective) -> dict[str, float]:
        """Each run is judged against its own best, and the figures are means over the runs."""
        site, runs = self.site, []
        curtailed = np.sum([self.columns[key] for key in objective.counted if key in self.columns], axis=0)
        for start, end, score, best in zip([0, *self.ends], self.ends, self.scores(), self.bests, strict=False):
            if best is not None:
                days = (end - start) * site.calendar.hours / 24
                daily = Outcome(score / days, 24 * curtailed[start:end].mean())
                bests = {"best_score": best.cost * days, "least_curtailed_kwh": best.curtailed_kwh * days}
                runs.append(objective.judge(daily, best) | bests)
        means = {key: float(np.mean([run[key] for run in runs])) for key in (runs[0] if runs else ())}
        spans = {"cost_span": objective.spans.cost, "curtailment_span_kwh": objective.spans.curtailed_kwh}
        return {"curtailment_price": site.curtailment_price(site.price_scale.over(self.series))} | spans | means


def joined(parts: Sequence[Record]) -> Record:
    """One run out of the records of periods that follow each other, each under a site file of its own."""
    if len(parts) == 1:
        return parts[0]
    whole = Record(parts[-1].site.with_parts_of([part.site for part in parts]))
    whole.parts = parts
    for table, own in (
        (whole.columns, [part.columns for part in parts]),
        (whole.bills, [part.bills for part in parts]),
        (whole.series, [part.series for part in parts]),
    ):
        for key in dict.fromkeys(key for columns in own for key in columns):
            # A device that is not there has no power and no bill. Its levels are not zero, but unknown.
            is_amount = table is whole.bills or (table is whole.columns and key.endswith(("_kw", "cost")))
            for part, columns in zip(parts, own, strict=True):
                values = columns.get(key, ())
                table[key].extend([*values, *[0.0 if is_amount else nan] * (len(part.times) - len(values))])
    for part in parts:
        whole.times += part.times
        whole.modes += part.modes
        whole.situations += part.situations
        whole._add_totals(part)
    whole.slopes = parts[-1].slopes if list(whole.site.states) == list(parts[-1].site.states) else None
    whole.end_run()
    return whole
