"""What one policy did over a period, or over many sampled days, and the figures that sum it up."""

from array import array
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from simulators.plant import Settlement
from twin.messages import Situation, StorageState
from twin.objective import Objective, Outcome
from twin.plan import Plan
from twin.site import Site


def _column() -> "array[float]":
    return array("d")


class Record:
    def __init__(self, site: Site, sampled: bool = False) -> None:
        self.site = site
        self.sampled = sampled
        self.times = array("q")
        self.modes: list[str] = []
        self.situations: list[Situation | None] = []
        self.columns: dict[str, array[float]] = defaultdict(_column)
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

    def add(self, settlement: Settlement) -> None:
        self.times.append(settlement.time)
        self.modes.append(settlement.mode)
        self.situations.append(settlement.situation)
        for key, value in settlement.values.items():
            self.columns[key].append(value)

    def note_plan(self, plan: Plan) -> None:
        self.plans[plan.planner] += 1
        self.fallback_plans.update([plan.fallback] if plan.fallback else [])
        self.repair_cost += plan.repair_cost or 0.0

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
        cost, states = self.columns["cost"], self.site.states
        return [
            sum(cost[start:end])
            - sum(s.leftover_value * (self.columns[k][end - 1] - s.initial) for k, s in states.items() if end > start)
            for start, end in zip([0, *self.ends], self.ends, strict=False)
        ]

    def summary(self) -> dict[str, Any]:
        """Money and energy are totals, or means per day where the days are samples."""
        runs, scores = len(self.ends), np.array(self.scores())

        def energy(field: str) -> float:
            powers = (np.abs(values).sum() for key, values in self.columns.items() if key.endswith(f".{field}"))
            return float(sum(powers) * self.site.calendar.hours / runs)

        p50, p99 = 1000 * np.quantile(self.decision_s or [0.0], [0.5, 0.99])
        summary = {
            "cost": sum(self.columns["cost"]) / runs,
            "score": float(scores.mean()),
            "imbalance_cost": sum(self.columns["imbalance_cost"]) / runs,
            "violations": int(sum(self.columns["violations"])),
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
        if self.site.objective is not None:
            summary["objective"] = self._judged(self.site.objective)
        if self.sampled:
            var = float(np.quantile(scores, 0.95, method="inverted_cdf"))
            summary |= {"var95": var, "cvar95": var + float(np.maximum(scores - var, 0).mean()) / 0.05}  # Pan's eq. 25
        return summary

    def _judged(self, objective: Objective) -> dict[str, float]:
        """Each run is judged against its own best, and the figures are means over the runs."""
        site, runs = self.site, []
        curtailed = np.sum([self.columns[key] for key in objective.counted], axis=0)
        for start, end, score, best in zip([0, *self.ends], self.ends, self.scores(), self.bests, strict=False):
            if best is not None:
                days = (end - start) * site.calendar.hours / 24
                daily = Outcome(score / days, 24 * curtailed[start:end].mean())
                bests = {"best_score": best.cost * days, "least_curtailed_kwh": best.curtailed_kwh * days}
                runs.append(objective.judge(daily, best) | bests)
        means = {key: float(np.mean([run[key] for run in runs])) for key in (runs[0] if runs else ())}
        spans = {"cost_span": objective.spans.cost, "curtailment_span_kwh": objective.spans.curtailed_kwh}
        return {"curtailment_price": objective.price} | spans | means
