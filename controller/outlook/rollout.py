"""A copy of the controller in closed loop with its own model: each decision's expected levels are the next readings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isnan, nan
from time import process_time

from controller.core.cycle import Controller
from controller.core.decision import Decision
from controller.core.runner import run_now
from controller.learning.slopes import Slopes
from controller.notes import Note
from controller.outlook.effort import Effort
from controller.outlook.present import Present
from controller.outlook.world import World
from controller.policies import make_policy
from controller.policies.schedule import PlanFollower, SchedulePolicy
from twin.base.keys import Key
from twin.base.schema import Conditions
from twin.messaging.messages import Readings
from twin.messaging.plan import Plan
from twin.site.model import Site


@dataclass(frozen=True, slots=True)
class Span:
    """The time for which one decision stands."""

    start: int
    end: int
    values: dict[str, float]
    """Mean powers, the levels at its end, each series in standard units, and its `cost`."""
    notes: tuple[Note, ...]


class Rollout:
    """Call `advance` once for each interval."""

    def __init__(
        self,
        present: Present,
        world: World,
        effort: Effort,
        site: Site | None = None,
        leader: "Rollout | None" = None,
        decides_now: bool = False,
    ) -> None:
        """`site` may have other overrides than the present one. With a `leader`, it takes that run's slopes and plans,
        and makes none. With `decides_now`, a new decision replaces the standing one."""
        self.site = site = site or present.site
        self.step, self.spans = present.step, list[Span]()
        self.learnt: dict[int, tuple[Slopes | None, list[Plan]]] = {}
        """By step, the slopes in use and the new plans."""
        self._present, self._world, self._effort, self._leader = present, world, effort, leader
        self._archive = archive = replace(world.archive, site=site)
        self.controller = Controller(archive, make_policy(present.options, archive, present.seed), effort)
        self.controller.restore(present.snapshot())
        self._meters = [Key.of(name, "power_kw") for name in site.meters]
        self._ceilings = {key: control.ceiling for key, control in site.controls.items() if control.ceiling}
        edges = {edge for each in site.overrides.values() for edge in (each.start, each.until) if edge > present.time}
        self._edges = sorted(edges) if present.decides_inside else []
        self._standing = last = present.memory.last
        if last is not None and decides_now:
            self._edges.insert(0, max(present.time, int(last.setpoints.time) + 1))
        seen = last.observation.levels if last else {}
        self.levels: dict[str, float] = {key: seen.get(key, state.initial) for key, state in site.states.items()}
        self._metered: dict[str, float] = {}

    @property
    def replans(self) -> bool:
        """Whether each decision solves a long horizon."""
        policy = self.controller.policy
        return policy.looks_ahead and not policy.solves_one_interval() and not isinstance(policy, PlanFollower)

    def advance(self) -> None:
        calendar, standing, self._standing = self.site.calendar, self._standing, None
        start = int(standing.setpoints.time) if standing else calendar.start(self.step)
        end = calendar.start(self.step + 1)
        if self._effort.follows_schedule and self.replans:
            self._follow_schedule()
        series = self._world.at(self.step)
        reported = self._world.telemetry(self.step)
        if standing is not None:
            seen = standing.observation
            reported |= {**seen.series, **seen.inferred, **(seen.means or {})}
        cuts = sorted({start, end, *(edge for edge in self._edges if start < edge < end)})
        before, first = dict(self.levels), len(self.spans)
        for since, until in pairwise(cuts):
            decision = standing if standing and since == start else self._decide(since, reported)
            self.spans.append(span := self._span(decision, until, series))
            self.levels = {key: span.values[key] for key in self.levels}
            self._metered = {key: span.values[key] for key in self._meters if not isnan(span.values[key])}
        if len(cuts) > 2:
            self._bill_peaks(self.spans[first:], before)
        self.step += 1

    def _decide(self, time: int, series: Mapping[str, float]) -> Decision:
        controller, effort = self.controller, self._effort
        controller.catch_up(time)
        # Other states, such as a peak, are left to the controller's own count, as they are on a real site.
        levels: dict[str, float] = {key: self.levels[key] for key, state in self.site.states.items() if state.measured}
        observation = controller.observe(time, {**series, **levels, **controller.ingest(Readings(time, self._metered))})
        if self._leader is None:
            run_now(controller.prepare(self.step, effort, observation.levels))
            self.learnt[self.step] = controller.policy.slopes, controller.new_plans()
        elif self.step in self._leader.learnt:
            controller.policy.slopes, plans = self._leader.learnt[self.step]
            for plan in plans:
                controller.commit_plan(plan)
        positions, started = controller.book.positions(self.step), process_time()
        decision = controller.dispatcher.decide(replace(observation, series={**observation.series, **positions}))
        effort.count_decision(process_time() - started)
        controller.commit(decision)
        return decision

    def _span(self, decision: Decision, end: int, series: Mapping[str, float]) -> Span:
        """A safe setpoint has no solution behind it, so its meters and cost are NaN."""
        setpoints, expected, seen = decision.setpoints, decision.expected, decision.observation
        share = (end - setpoints.time) / (setpoints.valid_until - setpoints.time)
        values = {**series, **self.controller.book.positions(self.step), **expected}
        values |= {key: expected.get(key, nan) for key in self._meters}
        values |= {key: setpoints.values.get(key, control.safe) for key, control in self.site.controls.items()}
        now = Conditions(series, self.step)
        values |= {key: min(values[key], float(available(now))) for key, available in self._ceilings.items()}
        for key, level in self.levels.items():
            level = seen.levels.get(key, level)
            values[key] = level + share * (expected.get(key, level) - level)
        values["cost"] = share * expected.get("cost", nan)
        return Span(int(setpoints.time), end, values, decision.notes)

    def _bill_peaks(self, spans: list[Span], before: Mapping[str, float]) -> None:
        """Each decision inside an interval prices a peak at its own power, but the meter bills the mean of them all."""
        for key, state in self.site.states.items():
            if state.billing is None:
                continue
            part, meter, last = self.site.parts[key.part], Key.of(key.part, "power_kw"), spans[-1].values
            mean = sum(span.values[meter] * (span.end - span.start) for span in spans) / (
                spans[-1].end - spans[0].start
            )
            paid, peak = (
                part.estimate(key.field, before[key], means, self.step, self.step + 1) or 0.0
                for means in ({}, {"power_kw": mean})
            )
            counted = sum(max(span.values[key] - paid, 0.0) for span in spans)
            last["cost"] += state.billing.charge * (peak - paid - counted)
            self.levels[key] = last[key] = peak

    def _follow_schedule(self) -> None:
        """With no forecast error, a policy that plans anew in each interval comes close to keeping its first plan."""
        old, policy = self.controller, _Schedule()
        policy.planning, policy.slopes = old.policy.planning, old.policy.slopes
        self.controller = Controller(self._archive, policy, self._effort)
        self.controller.restore(old.snapshot())


class _Schedule(SchedulePolicy):
    """From the present levels, whatever a day-ahead plan has scheduled."""

    decide = PlanFollower.decide
