"""How far the clock of whoever stamps a topic's messages is from this host's."""

from math import inf

from twin.base.calendar import DAY, Calendar, stamp
from twin.messaging.messages import Reason, Rejected

MOST_EARLY = 60
SKEW_TOLERANCE = 10
SKEW_CONFIRMATIONS = 3


class SenderClock:
    """Tells a late message from one whose sender's clock is off: only the second lags by the same time, every time."""

    def __init__(self, calendar: Calendar) -> None:
        self.skew = 0.0
        self._calendar = calendar
        self._lag = self._stamp = inf
        self._agreeing = 0

    def age(self, sent: float, now: float, retained: bool) -> float:
        """How old a message is. One from well in the future is rejected, until its sender's skew is established."""
        lag, calendar = now - sent, self._calendar
        if not retained:
            if sent != self._stamp:
                steady = sent > self._stamp and abs(lag - self._lag) <= min(SKEW_TOLERANCE, (sent - self._stamp) / 2)
                self._agreeing = self._agreeing + 1 if steady else 1
                self._lag, self._stamp = lag, sent
            if sent == calendar.start(calendar.step_at(sent)) and -SKEW_TOLERANCE <= lag < calendar.seconds:
                self.skew = 0.0  # stamped with its interval's start, as the plant does
                return 0.0
            self.skew = self._lag
            if self._agreeing >= SKEW_CONFIRMATIONS and abs(lag) < DAY:
                return max(lag - self._lag, 0.0)
        if lag < -MOST_EARLY:
            raise Rejected(Reason.FAR_TIME, f"it is stamped {stamp(sent)}, in the future. Check its sender's clock.")
        return max(lag, 0.0)
