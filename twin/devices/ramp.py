"""Ramp limits, with the last output as a state."""

from abc import abstractmethod
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from twin.base.calendar import HOUR
from twin.base.schema import Conditions, Number, Positive
from twin.devices.base import MoveSuppressed
from twin.modeling.parts import State

if TYPE_CHECKING:
    from twin.modeling.block import Block, Expression


class Ramped(MoveSuppressed):
    """A device whose `power_kw` may be slow to move."""

    ramp_kw_per_hour: Positive | None = None
    """How fast `power_kw` can move, up or down. It adds the state `last_kw`."""
    ramp_up_kw_per_hour: Positive | None = None
    """How fast it can rise, in place of `ramp_kw_per_hour`. With neither, it rises at once."""
    ramp_down_kw_per_hour: Positive | None = None
    """How fast it can fall, likewise."""
    initial_kw: Number = 0.0
    """With a ramp limit, its power before a simulation starts, and the daemon's first estimate."""

    @abstractmethod
    def power_range(self) -> tuple[float, float]:
        """The least and the most `power_kw` while it runs."""

    def ramps(self) -> tuple[float, float]:
        """How fast `power_kw` can fall and rise, in kW an hour. Without a limit, it is infinite."""
        both = self.ramp_kw_per_hour or inf
        return self.ramp_down_kw_per_hour or both, self.ramp_up_kw_per_hour or both

    def rating_kw(self) -> float:
        least, most = self.power_range()
        return max(-least, most)

    def states(self) -> dict[str, State]:
        least, most = self.power_range()
        if min(self.ramps()) == inf or least == most:
            return {}
        margin = 0.5 * self.rating_kw()
        plausible = (min(least, 0.0) - margin, most + margin)
        initial = max(self.initial_kw, least)
        fastest = max(ramp if ramp < inf else (most - least) * HOUR for ramp in self.ramps())
        return {"last_kw": State(least, most, initial, plausible, fastest, measured=False, terminal_value=0.0)}

    def limit_ramp(self, block: "Block", power: "Expression", excused: "Expression") -> None:
        """Keeps the change in `power` within the ramp, but for an `excused` part of it."""
        before, after = block.state("last_kw")
        overshoot = block.input("overshoot", partial(self._overshoot, block.key("last_kw")))
        # A way that has no limit gets one beyond reach, so that the row keeps both its sides and their labels.
        down, up = (ramp * block.hours if ramp < inf else 4 * self.rating_kw() for ramp in self.ramps())
        block.require(after == power)
        ramp = block.require((-down, after - (before - overshoot) - excused, up))
        block.label(ramp, "rises as fast as its ramp allows", "falls as fast as its ramp allows")

    def _overshoot(self, key: str, now: Conditions) -> Any:
        """How far a reading lies outside the range. The first interval ramps from the nearest point inside it."""
        least, most = self.power_range()
        beyond = now.levels[key] - min(max(now.levels[key], least), most)
        return beyond * (now.steps == np.min(now.steps)) if beyond else 0.0
