"""How much the API takes. The daemon's event loop also carries telemetry and setpoints, so everything has a bound."""

from time import monotonic

BODY_BYTES = 8192
BODY_SECONDS = 10
REQUESTS_PER_SECOND, REQUESTS_AT_ONCE = 100, 1000
CHANGES_PER_SECOND, CHANGES_AT_ONCE = 20, 200
STREAMS = 100
STALLED_SECONDS = 10
"""A stream is dropped when its client has left an event untaken for so long."""
CONNECTIONS = 400
"""Well under the usual 1,024 open files, some of which the journal and the broker need."""
IDLE_SECONDS = 30
SLOW_REQUESTS = 4
"""Explanations and costs that may wait for their turn, the running one included."""
_CLIENTS = 1000


class RateLimit:
    """A token bucket for each client. Beyond `_CLIENTS`, the one that was heard longest ago is forgotten."""

    def __init__(self, per_second: float, at_once: int) -> None:
        self.per_second, self._at_once = per_second, at_once
        self._buckets: dict[object, tuple[float, float]] = {}

    def allows(self, client: object, now: float | None = None) -> bool:
        now = monotonic() if now is None else now
        left, then = self._buckets.pop(client, (self._at_once, now))
        left = min(left + (now - then) * self.per_second, self._at_once)
        self._buckets[client] = left - (left >= 1), now
        if len(self._buckets) > _CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        return left >= 1
