"""When the wall clock's loop makes a correction that is due, given how the readings come."""

from math import inf

from controller.core.energy_count import MISSED_READINGS, SHORTEST_SILENCE

WHILE_SILENT = 5
"""Seconds between corrections that have no new reading."""
LONGEST_BEAT = 10
JITTER = 0.2
"""As a share of the time between two readings."""
PATIENCE_AGAIN = 60


class Pacing:
    """Times are those of the wall clock."""

    def __init__(self) -> None:
        self.has_news = False
        """Whether a reading has come since the last decision."""
        self._heard_at, self._gap = -inf, 0.0
        self._is_metered = False
        self._waited_in_vain = -inf

    def hear(self, now: float, from_meter: bool) -> None:
        """Where a grid meter reports, its readings set the beat."""
        self.has_news = True
        if from_meter or not self._is_metered:
            self._gap = now - self._heard_at if self._heard_at > -inf and from_meter == self._is_metered else 0.0
            self._heard_at, self._is_metered = now, from_meter

    def shift(self, seconds: float) -> None:
        """Follows a step of the host's clock."""
        self._heard_at += seconds
        self._waited_in_vain += seconds

    def is_ready(self, now: float, due: int, last: float, every: int) -> bool:
        """Whether to make the correction that is `due`, after a decision for `last`."""
        silence = now - self._heard_at
        if not self.has_news:  # a decision must still say that the meter has fallen silent, and fall back
            return inf > silence > max(MISSED_READINGS * self._gap, SHORTEST_SILENCE) and due - last >= WHILE_SILENT
        # A meter that keeps the loop's own beat is waited for. Once a reading has had to wait for a correction to fall
        # due, each after it would find that correction made, and be answered up to a whole beat late.
        keeps_beat = every <= LONGEST_BEAT and abs(self._gap - every) <= JITTER * every
        if keeps_beat and self._heard_at < due and now - self._waited_in_vain > PATIENCE_AGAIN:
            if silence < (1 + JITTER) * every:
                return False
            self._waited_in_vain = now
        return True
