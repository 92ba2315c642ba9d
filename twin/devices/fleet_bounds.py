"""Sums a log's sessions into a fleet's bounds (Pan's eq. 11), from only what may be known at the time.

A car that has arrived counts as it is. In place of those still to come stands the mean of those that came at the same
times on earlier days.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.calendar import DAY, HOUR, Calendar
from twin.devices.charging_log import MAX_STAY_DAYS, Sessions

WEEKS = 4
_CHUNK = 96
"""Steps that are summed at once. It bounds the memory, and spreads numpy's overhead over many decisions."""


class Bounds(NamedTuple):
    """For one interval or many."""

    demand_kw: Any
    """What charging on arrival takes. Its running sum is the upper bound on energy."""
    deferrable_kwh: Any
    """How far the lower bound lies below the upper at the interval's end."""
    least_kw: Any
    most_kw: Any
    lost_kw: Any = 0.0
    """What cars lack that no schedule could fill."""


class LoggedFleet:
    def __init__(self, sessions: Sessions, charger_kw: float, calendar: Calendar) -> None:
        self.sessions, self.calendar = sessions, calendar
        self.deadline = sessions.departure
        """When each car is expected to leave."""
        self._rate = charger_kw / HOUR
        if sessions.stated is not None:
            named = np.fmax(sessions.stated, sessions.arrival + sessions.energy / self._rate)
            self.deadline = np.minimum(named, sessions.arrival + MAX_STAY_DAYS * DAY)
        self._all_gone = np.maximum.accumulate(np.maximum(self.deadline, sessions.departure))

    def present(self, step: int) -> Bounds:
        """One interval, as known at its start."""
        return _presents(self, step // _CHUNK)[step % _CHUNK]

    def ahead(self, steps: Ints, foresight: bool) -> Bounds:
        """Rising steps, as known at the start of the first, or else with the whole log known."""
        known_at = np.inf if foresight else self.calendar.start(int(steps[0]))
        chunks = np.split(steps, range(_CHUNK, len(steps), _CHUNK))
        return Bounds(*np.hstack([self.known(chunk, np.full(len(chunk), known_at)) for chunk in chunks]))

    def known(self, steps: Ints, known_at: Floats) -> Floats:
        """The fields of `Bounds` by steps, each as known at its own instant."""
        calendar = self.calendar
        starts = calendar.start(0) + calendar.seconds * steps.astype(float)
        total = self._sum(starts, np.full_like(known_at, -np.inf), known_at)
        if np.isfinite(known_at[0]):
            earlier, is_stale = self._earlier_days(known_at[0])
            for days in earlier:
                shift = calendar.seconds * int(steps[0] - calendar.days_before(steps[:1], days)[0])
                since = np.full_like(known_at, -np.inf) if is_stale else known_at - shift
                total += self._sum(starts - shift, since, known_at) / len(earlier)
        return total

    def _earlier_days(self, now: float) -> tuple[list[int], bool]:
        """How many days back the stand-ins lie, and whether the log is too old to say which cars are here now."""
        arrivals = self.sessions.arrival[: self.sessions.arrival.searchsorted(now, side="right")]
        if not len(arrivals):
            return [], False
        age, idle_weeks = (now - arrivals[0]) / DAY, int(now - arrivals[-1]) // (7 * DAY)
        weekly = [7 * (idle_weeks + week) for week in range(1, WEEKS + 1)]
        daily = range(7 * idle_weeks + 1, int(age + 0.5) + 1)
        return [days for days in weekly if days <= age + 0.5] or list(daily), idle_weeks > 0

    def _sum(self, starts: Floats, since: Floats, known_at: Floats) -> Floats:
        """Over the cars that arrive after `since` and by `known_at`. Inside, arrays are cars by steps."""
        sessions, rate, ends = self.sessions, self._rate, starts + self.calendar.seconds
        near = slice(self._all_gone.searchsorted(starts[0]), sessions.arrival.searchsorted(ends[-1]))
        arrival, energy, deadline = sessions.arrival[near, None], sessions.energy[near, None], self.deadline[near, None]
        departure = sessions.departure[near, None]
        leaves = np.where(departure <= known_at, np.minimum(departure, deadline), deadline)
        fillable = np.minimum(energy, rate * (leaves - arrival))

        earliest = np.clip(rate * (ends - arrival), 0, fillable)
        latest = np.clip(fillable - rate * (leaves - ends), 0, fillable)
        plugged = np.maximum(np.minimum(leaves, ends) - np.maximum(arrival, starts), 0)
        by_car = (
            earliest - np.clip(rate * (starts - arrival), 0, fillable),
            np.maximum(earliest - latest, 0),
            np.maximum(fillable - rate * (leaves - arrival - plugged), 0),
            np.minimum(rate * plugged, fillable),
            (energy - fillable) * ((starts <= arrival) & (arrival < ends)),
        )
        counted, hours = (since < arrival) & (arrival <= known_at), self.calendar.hours
        sums: Floats = np.array([kwh.sum(axis=0, where=counted) for kwh in by_car])
        return sums / np.array([hours, 1.0, hours, hours, hours])[:, None]


@lru_cache(maxsize=256)
def _presents(fleet: LoggedFleet, chunk: int) -> list[Bounds]:
    steps = np.arange(chunk * _CHUNK, (chunk + 1) * _CHUNK)
    starts = fleet.calendar.start(0) + fleet.calendar.seconds * steps.astype(float)
    return [Bounds(*row) for row in fleet.known(steps, starts).T.tolist()]
