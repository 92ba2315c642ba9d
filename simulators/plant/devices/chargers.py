"""The cars behind a fleet's meter. Each kind says what they must and can take in a tick, and then takes it."""

import numpy as np

from twin.base.arrays import Floats, Ints
from twin.base.calendar import DAY, HOUR, stamp
from twin.base.errors import InputError
from twin.base.schema import Conditions
from twin.devices.ev_fleet import EvFleet
from twin.devices.fleet_bounds import LoggedFleet

NEGLIGIBLE_KWH = 1e-6


class Backlog:
    """A fleet that is given as series: one queue of energy."""

    def __init__(self, spec: EvFleet) -> None:
        self._spec = spec
        self.deferred_kwh = spec.initial_kwh

    def limits(self, now: Conditions, time: float, hours: float, shed_kw: float) -> tuple[float, float]:
        spec = self._spec
        demand, least = spec.demand_kw(now), float(spec.least_kw(now))
        self._allowed = spec.allowed_kwh(now) if spec.managed else 0.0
        self._hours_left = (spec.calendar.start(now.steps + 1) - time) / HOUR
        self._demand, self._least = demand, least
        self._shed = min(shed_kw, demand + self.deferred_kwh / hours)
        due = max(least, demand + (self.deferred_kwh - self._allowed) / self._hours_left) - self._shed
        most = min(spec.most_kw(now), demand + self.deferred_kwh / hours - self._shed)
        return min(max(due, 0.0), most), most

    def take(self, power: float, hours: float) -> dict[str, float]:
        shed = max(self._shed, self._least - power)
        self.deferred_kwh = max(self.deferred_kwh + hours * (self._demand - power - shed), 0.0)
        if self._hours_left <= hours and self.deferred_kwh > self._allowed:
            shed += (self.deferred_kwh - self._allowed) / hours
            self.deferred_kwh = self._allowed
        return {"shed_kw": shed}


class CarPark:
    """A log's cars, one by one. Power goes to those with the least laxity: the time to spare before charging must run
    flat out. Energy is given up as soon as a car can no longer take it before it is expected to leave."""

    def __init__(self, spec: EvFleet, log: LoggedFleet) -> None:
        self._spec, self._log, self._rate = spec, log, spec.charger_kw
        self.owed = log.sessions.energy.copy()
        """By session, what is still to be delivered."""
        self.short = np.zeros_like(self.owed)
        """By session, what was given up."""
        self.deferred_kwh = 0.0
        self._here = np.arange(0)
        self._arrived: int | None = None

    def limits(self, now: Conditions, time: float, hours: float, shed_kw: float) -> tuple[float, float]:
        spec, sessions, rate = self._spec, self._log.sessions, self._rate
        self._end = end = time + hours * HOUR
        self._admit(time)
        here = self._here
        deadline = self._log.deadline[here]
        plugged = np.minimum(sessions.departure[here], end) - np.maximum(sessions.arrival[here], time)
        self._room = np.minimum(self.owed[here], rate * plugged / HOUR)
        self._hours_left = np.maximum(deadline - end, 0.0) / HOUR
        self._laxity = self._hours_left - self.owed[here] / rate

        most = min(float(self._room.sum()) / hours, spec.max_kw)
        due = np.clip(-rate * self._laxity, 0.0, self._room).sum()
        if rate * len(here) > spec.max_kw:
            # Cars that each have time may still not all fit through the shared limit before they leave.
            times, needed = _ramps(self._laxity, self._hours_left)
            due = np.max(rate * needed - spec.max_kw * times, where=times >= 0, initial=due)
        spared = 0.0 if spec.always_fill else shed_kw
        return max(min(float(due) / hours - spared, most), 0.0) if spec.managed else max(most - spared, 0.0), most

    def take(self, power: float, hours: float) -> dict[str, float]:
        sessions, here, rate = self._log.sessions, self._here, self._rate
        if len(here):
            laxities, energies = _ramps(self._laxity, self._laxity + self._room / rate)
            level = np.interp(power * hours / rate, energies, laxities)
            self.owed[here] -= np.clip(rate * (level - self._laxity), 0.0, self._room)
        stays = sessions.departure[here] > self._end
        lost = self.owed[here] - rate * self._hours_left * stays
        lost[lost < NEGLIGIBLE_KWH] = 0.0
        self.owed[here] -= lost
        self.short[here] += lost
        self._here = staying = here[stays]
        behind = self.owed[staying] - self._owed_if_charged_on_arrival(staying, self._end)
        self.deferred_kwh = max(float(behind.sum()), 0.0)
        left_short = np.count_nonzero(self.short[here[~stays]])
        return {"shed_kw": float(lost.sum()) / hours, "cars": len(here), "short_cars_per_hour": left_short / hours}

    def _admit(self, time: float) -> None:
        sessions = self._log.sessions
        if self._arrived is None:  # until the run begins, cars have charged on arrival
            self._check_covers(time)
            self._arrived = int(sessions.arrival.searchsorted(time))
            self._here = np.flatnonzero(sessions.departure[: self._arrived] > time)
            self.owed[self._here] = self._owed_if_charged_on_arrival(self._here, time)
        first, self._arrived = self._arrived, int(sessions.arrival.searchsorted(self._end))
        self._here = np.append(self._here, np.arange(first, self._arrived))

    def _owed_if_charged_on_arrival(self, cars: Ints, time: float) -> Floats:
        sessions = self._log.sessions
        by_need = sessions.energy[cars] - self._rate * (time - sessions.arrival[cars]) / HOUR
        owed: Floats = np.maximum(np.minimum(by_need, self._rate * (self._log.deadline[cars] - time) / HOUR), 0.0)
        return owed

    def _check_covers(self, time: float) -> None:
        first, last = self._log.sessions.arrival[0], self._log.sessions.departure.max()
        if self._spec.log and not first - 7 * DAY <= time <= last:
            hint = f"Its sessions run from {stamp(first)} to {stamp(last)}: choose dates within that."
            raise InputError(self._spec.log.file, f"the log does not cover {stamp(time)}", hint)


def _ramps(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The corners of a sum of ramps, each of which rises at slope 1 from its start to its end."""
    corners = np.concatenate([starts, ends])
    order = np.argsort(corners, kind="stable")
    slopes = np.cumsum(np.where(order < len(starts), 1, -1))
    return corners[order], np.append(0.0, np.cumsum(slopes[:-1] * np.diff(corners[order])))
