"""How the power operator picks the next round's penalties. Arrays are feeders by intervals.

A penalty is the slope of a supply line. In every round the power operator takes each heat operator to be such a line
through its last offer, and dispatches its own units against them at equal incremental cost, losses included.
"""

from dataclasses import dataclass

import numpy as np

from twin.base.arrays import Flags, Floats


@dataclass(frozen=True)
class Round:
    """The powers of one finished round."""

    asked: Floats
    offered: Floats
    taken: Floats
    """What the power operator would take, having seen the offers. The next round asks for it."""
    unbalanced: Flags
    unsettled: Flags
    """Where the two sides put a different price on the last kWh."""


class Augmented:
    """ADMM: both sides bear the penalty, which is balanced against the residuals in each feeder and interval."""

    def __init__(self, penalties: Floats) -> None:
        self.penalties = penalties
        self._limits = (1e-7 * penalties, np.minimum(1e9 * penalties, 1e6))
        self._factors, self._directions = np.full(penalties.shape, 2.0), np.zeros(penalties.shape)

    def reset(self, penalties: Floats) -> None:
        self.penalties = np.broadcast_to(penalties, self.penalties.shape).clip(*self._limits)

    def learn(self, last: Round) -> None:
        missed, moved = np.abs(last.taken - last.offered), np.abs(last.taken - last.asked)
        # With both sides at a limit only the price can move, and a high penalty moves it fast. With both on a flat
        # cost only the power can, and a low one does.
        directions = 1.0 * (last.unbalanced & (missed > 3 * moved)) - 1.0 * (last.unsettled & (moved > 3 * missed))
        # ADMM converges once its penalties come to rest, so each reversal shortens their steps.
        self._factors = np.where(directions * self._directions < 0, self._factors**0.7, self._factors)
        self._directions = np.where(directions != 0, directions, self._directions)
        self.penalties = (self.penalties * self._factors**directions).clip(*self._limits)
