"""The part of an interval that a decision is made for, and the stage that stands for it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.core.decision import Observation
from twin.base.arrays import Floats
from twin.site.model import Site

MOST_STAGES = 60
"""Each length of stage is compiled and kept warm, so a finer loop rounds the time that is left up to one of these."""
SHORTEST_LANDING = 10
"""Seconds. A meter's energy is never steered as if less were left, or its delay would make the last setpoints swing."""


def is_fine(site: Site, correct_every: int | None) -> bool:
    """Whether the loop corrects more often than there are lengths of stage."""
    return correct_every is not None and site.interval > MOST_STAGES * correct_every


@dataclass(frozen=True, slots=True)
class Remainder:
    """Where the stage is longer than the time that is left, the problem is posed from the stage's start: each level is
    traced back along the last decision. A deadline is then still met on time, at a steady power."""

    seconds: int
    stage_seconds: int
    elapsed: float
    """For `Conditions`."""

    @classmethod
    def of(cls, site: Site, seconds: int, correct_every: int | None) -> "Remainder":
        """With no loop, the stage is the whole interval."""
        if correct_every is None or seconds == site.interval:
            return cls(seconds, site.interval, 0.0)
        unit = site.interval // MOST_STAGES if is_fine(site, correct_every) else 1
        return cls(seconds, -(-seconds // unit) * unit, 1 - max(seconds, SHORTEST_LANDING) / site.interval)

    def levels(self, site: Site, seen: Observation) -> Mapping[str, float]:
        """At the stage's start."""
        if not (early := self.stage_seconds - self.seconds) or not seen.trends:
            return seen.levels
        levels = dict(seen.levels)
        for key, trend in seen.trends.items():
            state, level = site.states[key], levels[key]
            levels[key] = min(max(level - early * trend, min(state.lower, level)), max(state.upper, level))
        return levels

    def ends(self, seen: Observation, starts: Floats, ends: Floats) -> Floats:
        """The levels at the interval's end, if the stage took them from `starts` to `ends`."""
        if self.seconds == self.stage_seconds:
            return ends
        moved = np.array(list(seen.levels.values())) + self.share * (ends - starts)
        if not self.elapsed:
            return moved
        return np.where([key in seen.trends for key in seen.levels], moved, ends)

    @property
    def share(self) -> float:
        """Of the stage, the part that is still to come."""
        return self.seconds / self.stage_seconds
