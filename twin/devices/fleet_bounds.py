"""Sums a log's sessions into a fleet's bounds (Pan's eq. 11), from only what may be known at the time.

A car that has arrived counts as it is. In place of those still to come stands the mean of those that came at the same
times on earlier days.

Sums alone would let one car's charger make up another's energy. So every car is taken to be the same share of the way
from its earliest charging to its latest. Each power limit is then a line in the deferred energy, and the lower line
keeps the fleet above its lower bound on energy.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR, Calendar
from twin.base.schema import Conditions
from twin.devices.charging_log import MAX_STAY_DAYS, Sessions

WEEKS = 4
USUAL_DEFERRAL_HOURS = 4
_NEGLIGIBLE_KWH = 1e-3
_CHUNK = 96
"""Steps that are summed at once. It bounds the memory, and spreads numpy's overhead over many decisions."""


class Bounds(NamedTuple):
    """For one interval or many."""

    demand_kw: Any
    """What charging on arrival takes. Its running sum is the upper bound on energy."""
    least_kw: Any
    """The part of that which cannot wait."""
    lost_kw: Any
    """What cars lack that no schedule could fill."""
    due_per_hour: Any
    """The kW beyond `least_kw` that it must take, for each kWh that is deferred."""
    open_per_hour: Any
    """The kW beyond `demand_kw` that it can take, for each kWh that is deferred."""


class LoggedFleet:
    """The bounds on a fleet's charging in each step, from its log of sessions."""

    def __init__(self, sessions: Sessions, charger_kw: float, calendar: Calendar) -> None:
        self.sessions, self.calendar = sessions, calendar
        self.deadline = sessions.departure
        """When each car is expected to leave."""
        self._rate = charger_kw / HOUR
        if sessions.stated is not None:
            named = np.fmax(sessions.stated, sessions.arrival + sessions.energy / self._rate)
            self.deadline = np.minimum(named, sessions.arrival + MAX_STAY_DAYS * DAY)
        self._all_gone = np.maximum.accumulate(np.maximum(self.deadline, sessions.departure))

    def read(self, now: Conditions) -> Bounds:
        """As known at the start of the first step, unless there is foresight."""
        if isinstance(steps := now.steps, int):
            return _presents(self, steps // _CHUNK)[steps % _CHUNK]
        known_at = np.inf if now.foresight else self.calendar.start(int(steps[0]))
        chunks = np.split(steps, range(_CHUNK, len(steps), _CHUNK))
        return Bounds(*np.hstack([self.known(chunk, np.full(len(chunk), known_at, dtype=float)) for chunk in chunks]))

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
        demand, least, lost, latest, most, deferrable = total
        # Where no car is expected, deferred energy must still fall due, or slopes would value a surprise at nothing.
        due, spare = np.where(
            deferrable > _NEGLIGIBLE_KWH,
            np.array([latest - least, most - demand]) / np.maximum(deferrable, _NEGLIGIBLE_KWH),
            [[calendar.hours / USUAL_DEFERRAL_HOURS], [1.0]],
        )
        shares = np.clip([due, np.maximum(spare, due)], 0, 1).round(6)  # the solver takes no minute coefficient
        return np.vstack([demand, least, lost, shares]) / calendar.hours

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
        """The kWh of the cars that arrive after `since` and by `known_at`. Inside, arrays are cars by steps."""
        sessions, rate, ends = self.sessions, self._rate, starts + self.calendar.seconds
        near = slice(self._all_gone.searchsorted(starts[0]), sessions.arrival.searchsorted(ends[-1]))
        arrival, energy, deadline = sessions.arrival[near, None], sessions.energy[near, None], self.deadline[near, None]
        departure = sessions.departure[near, None]
        leaves = np.where(departure <= known_at, np.minimum(departure, deadline), deadline)
        fillable = np.minimum(energy, rate * (leaves - arrival))

        edges = np.array([starts, ends])[:, None]
        earliest = np.clip(rate * (edges - arrival), 0, fillable)
        latest = np.clip(fillable - rate * (leaves - edges), 0, fillable)
        plugged = np.maximum(np.minimum(leaves, ends) - np.maximum(arrival, starts), 0)
        demand = earliest[1] - earliest[0]
        least = np.maximum(latest[1] - earliest[0], 0)
        lost = (energy - fillable) * ((starts <= arrival) & (arrival < ends))
        most = np.minimum(rate * plugged, fillable - latest[0])
        by_car = (demand, least, lost, latest[1] - latest[0], most, earliest[0] - latest[0])
        counted = (since < arrival) & (arrival <= known_at)
        return np.array([kwh.sum(axis=0, where=counted) for kwh in by_car])


@lru_cache(maxsize=256)
def _presents(fleet: LoggedFleet, chunk: int) -> list[Bounds]:
    steps = np.arange(chunk * _CHUNK, (chunk + 1) * _CHUNK)
    starts = fleet.calendar.start(0) + fleet.calendar.seconds * steps.astype(float)
    return [Bounds(*row) for row in fleet.known(steps, starts).T.tolist()]
