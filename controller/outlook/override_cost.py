"""What an override will cost before it is made: the policy is run with it and without, to a common end."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import isfinite
from time import process_time

import numpy as np

from controller.learning.lookup import ValueFunction
from controller.learning.terminal_value import terminal_slopes
from controller.notes import Code
from controller.outlook.effort import Effort
from controller.outlook.present import Present
from controller.outlook.projection import Projection, columns_of
from controller.outlook.rollout import Rollout
from controller.outlook.world import World
from twin.base.arrays import Floats
from twin.base.calendar import DAY, stamp
from twin.base.errors import InputError, RunError
from twin.lp.futures import Future, Pieces, Planes, Surface
from twin.lp.stage import compile_stage
from twin.site.model import Site
from twin.site.overrides import Override

SECONDS = 20
"""Of the processor, for both runs."""
LONGEST_DAYS = 7
MOST_INTERVALS = 3000
"""Two days of minutes."""
SAME_LEVEL = 1e-4
"""As a share of a state's range."""


@dataclass(frozen=True, eq=False)
class OverrideCost:
    cost: float
    """How much more than without it."""
    is_met: bool
    until: int
    """The instant at which both runs end."""
    projection: Projection
    """With the override."""


def cost_of(present: Present, name: str, override: Override, seconds: float = SECONDS) -> OverrideCost:
    """One that stands under the same name is replaced. The runs go on for a day after it ends, unless they meet."""
    site, calendar = present.site, present.site.calendar
    furthest = check_reach(present, name, override)
    over = calendar.step_at(override.until - 1) + 1
    end = max(min(over + DAY // site.interval, furthest), present.day_end)
    others = {other: each for other, each in site.overrides.items() if other != name}
    sites = (
        site.with_overrides(others, alone=True) if name in site.overrides else site,
        site.with_overrides({name: override}),
    )
    peaks = {key: state.billing for key, state in site.states.items() if state.billing}
    billed = (calendar.day_start(end - 1, days_on=each.days_left(end - 1)) for each in peaks.values())
    last = min(max(billed, default=end), present.step + MOST_INTERVALS)
    world, effort = World.expected(present, last), Effort(present, seconds, runs=2)
    deadline = process_time() + seconds / 2
    without, bound = runs = [Rollout(present, world, effort, each, None, present.decides_inside) for each in sites]
    while bound.step < end and not (bound.step >= max(over, present.day_end) and _have_met(without, bound)):
        effort.review(end - bound.step, without.replans or bound.replans)
        for run in runs:
            run.advance()
    shown = list(bound.spans)
    # The slopes value a peak with a hedge against surprises. Where none can come, running on to the bill is truer.
    if peaks and next(world.scenarios(2, present.seed), None) is None:
        while bound.step < last and not _have_met(without, bound, peaks) and process_time() < deadline:
            for run in runs:
                run.advance()
    spent = [sum(span.values["cost"] for span in run.spans) for run in runs]
    if not isfinite(cost := spent[1] - spent[0]):
        raise RunError("the cost cannot be told, since a decision on the way has no solution")
    if not _have_met(without, bound):
        future = _future(without)
        cost += worth(site, future, bound.levels) - worth(site, future, without.levels)
    notes = (note for span in bound.spans if span.end > present.time + 1 for note in span.notes)
    is_met = not any(note.code is Code.OVERRIDE_MISSED and note.subject == name for note in notes)
    columns, shortcuts = columns_of(site, shown), sorted(effort.shortcuts)
    projection = Projection(present.step, present.time, shown, columns, shortcuts=shortcuts)
    return OverrideCost(cost, is_met, calendar.start(bound.step), projection)


def check_reach(present: Present, name: str, override: Override) -> int:
    """Refuses one that begins too far ahead. Gives the step at which the runs end at the latest."""
    calendar = present.site.calendar
    furthest = present.step + min(LONGEST_DAYS * calendar.per_day, MOST_INTERVALS)
    if calendar.step_at(override.start) >= furthest:
        problem = f"a cost can be told only for one that begins before {stamp(calendar.start(furthest))}"
        raise InputError(f"override {name}, from", problem, "Ask nearer the time, or set it without.")
    return furthest


def _have_met(one: Rollout, other: Rollout, only: Collection[str] = ()) -> bool:
    """Whether they have the same levels and the same positions, so that all that follows is the same too."""
    for key, state in one.site.states.items():
        is_apart = abs(one.levels[key] - other.levels[key]) > SAME_LEVEL * (state.upper - state.lower)
        if is_apart and (key in only or not only):
            return False
    ahead = range(one.step, one.site.calendar.known_until(one.step)) if one.site.planned else ()
    positions = ([list(run.controller.book.positions(step).values()) for step in ahead] for run in (one, other))
    return all(np.allclose(own, others) for own, others in zip(*positions, strict=True))


def _future(run: Rollout) -> Future:
    """What the states are worth where a run ends: by its slopes, or else as at the end of any horizon."""
    controller, step = run.controller, run.step - 1
    assert controller.last is not None
    stage, now = (
        compile_stage(run.site, run.site.calendar.hours),
        controller.dispatcher.conditions(controller.last.observation),
    )
    if (slopes := controller.policy.slopes) is not None:
        return ValueFunction(slopes, controller.history, True).after(step, stage.inputs(now), now.series)
    forecast = controller.forecaster.outlook(step, run.step + run.site.calendar.per_day)
    return terminal_slopes(
        stage, stage.expected_inputs(forecast.expected(dict(run.levels)), forecast.steps.shape), run.step
    )


def worth(site: Site, future: Future, by_key: Mapping[str, float]) -> float:
    """What these levels add to all later cost, but for a constant."""
    levels = np.array([by_key[key] for key in site.states])
    if isinstance(future, Planes):
        return float((future.cuts[:, 0] + future.cuts[:, 1:] @ levels).max())
    if isinstance(future, Surface):
        costs = future.costs[: len(future.grid.points)].reshape([len(axis) for axis in future.grid.axes])
        for axis, level in zip(future.grid.axes, levels, strict=True):
            costs = np.tensordot([np.interp(level, axis, unit) for unit in np.eye(len(axis))], costs, 1)
        return float(costs)
    if not isinstance(future, Pieces):
        edges = [np.linspace(state.lower, state.upper, future.shape[1] + 1) for state in site.states.values()]
        future = Pieces(np.array(edges)[:, 1:-1], future)
    beyond: Floats = np.maximum(levels[:, None] - future.breakpoints, 0.0)
    return float(future.slopes[:, 0] @ levels + (np.diff(future.slopes) * beyond).sum())
