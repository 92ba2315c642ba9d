"""An outlook: what the policy is expected to do, and a band around that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan

import numpy as np

from controller.outlook.effort import Effort
from controller.outlook.present import Present
from controller.outlook.rollout import Rollout, Span
from controller.outlook.world import World
from twin.base.arrays import Floats
from twin.base.keys import Key
from twin.site.model import Site

SECONDS = 10
"""Of the processor, for the expected run. The band may take half as much again."""
SCENARIOS = 4

Columns = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Projection:
    """Columns have a value for each interval from step `first` on. Series are in standard units."""

    first: int
    made_at: int
    spans: Sequence[Span]
    values: Columns
    low: Columns = field(default_factory=dict)
    high: Columns = field(default_factory=dict)
    scenarios: int = 0
    shortcuts: Sequence[str] = ()
    """Where the cap on work has changed it, in words."""


def project(present: Present, end: int | None = None, seconds: float = SECONDS) -> Projection:
    """Up to step `end`, or else for the next day."""
    end = end or present.day_end
    world, effort = World.expected(present, end), Effort(present, seconds)
    expected = _completed(Rollout(present, world, effort, decides_now=present.is_overtaken), end, effort)
    runs = [columns_of(present.site, expected.spans)]
    count = next((count for count in (SCENARIOS, 2) if count * effort.deciding_s <= seconds / 2), 0)
    for scenario in world.scenarios(count, present.seed) if count else ():
        own = Effort(present, seconds)
        own.follows_schedule = effort.follows_schedule
        run = Rollout(present, scenario, own, leader=expected, decides_now=present.is_overtaken)
        runs.append(columns_of(present.site, _completed(run, end, own).spans))
    if not count:
        effort.shortcuts.add("there is no band")
    low, high = ({key: bound.reduce([run[key] for run in runs]) for key in runs[0]} for bound in (np.fmin, np.fmax))
    shortcuts = sorted(effort.shortcuts)
    return Projection(present.step, present.time, expected.spans, runs[0], low, high, len(runs) - 1, shortcuts)


def _completed(run: Rollout, end: int, effort: Effort) -> Rollout:
    while run.step < end:
        effort.review(end - run.step, run.replans)
        run.advance()
    return run


def keys_of(site: Site) -> list[str]:
    """Those of an outlook, with the ones that matter most first."""
    meters = (Key.of(name, "power_kw") for name in site.meters)
    stores = (Key.of(name, own) for name in site.stores for own in ("power_kw", "energy_kwh"))
    setpoints_and_states: list[str] = [key for key in stores if key in site.controls or key in site.states]
    setpoints_and_states += [*site.controls, *site.states]
    return list(map(str, dict.fromkeys(["cost", *meters, *site.planned, *site.series_in_use, *setpoints_and_states])))


def columns_of(site: Site, spans: Sequence[Span]) -> Columns:
    """By interval: the sum of costs, the last of levels, and the mean of all else."""
    steps = np.array([site.calendar.step_at(span.start) for span in spans])
    firsts, lasts = (np.searchsorted(steps, np.unique(steps), side) for side in ("left", "right"))
    seconds, columns = np.array([span.end - span.start for span in spans]), {}
    for key in keys_of(site):
        values = np.array([span.values.get(key, nan) for span in spans])
        if key in site.states:
            columns[key] = values[lasts - 1]
        elif key == "cost":
            columns[key] = np.add.reduceat(values, firsts)
        else:
            columns[key] = np.add.reduceat(values * seconds, firsts) / np.add.reduceat(seconds, firsts)
    return columns
