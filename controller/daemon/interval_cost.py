"""What an interval is expected to cost, from however many decisions are made in it."""

from math import nan
from typing import Any

from controller.core.decision import Decision
from controller.core.remainder import Remainder
from twin.site.model import Site


class IntervalCost:
    """A decision gives the cost until its interval ends. Energy is paid for as time passes, so each decision counts for
    as long as it stood. A peak, and the imbalance of a metered position, are the whole interval's: the last one counts.
    """

    def __init__(self) -> None:
        self._time = self._until = 0.0
        """When the last decision was made, and when its interval ends."""
        self._spent = self._strayed = 0.0
        """Until the last decision: the cost of energy and operation, and that of imbalance."""
        self._ahead = 0.0, 0.0
        """The same from then on."""
        self._first_peaks: dict[str, float] = {}

    def is_of(self, decision: Decision) -> bool:
        """Whether the decision lies in the interval that is being counted."""
        return self._time <= decision.setpoints.time < self._until

    def add(self, decision: Decision, site: Site, correct_every: int | None) -> dict[str, float]:
        """The best estimate so far. It is NaN while the safe setpoints stand, whose time is then left out."""
        time, until, expected = decision.setpoints.time, decision.setpoints.valid_until, decision.expected
        peaks = peaks_paid(decision, site)
        if self.is_of(decision):
            stood = (time - self._time) / (until - self._time)
            self._spent, self._strayed = self._spent + stood * self._ahead[0], self._strayed + stood * self._ahead[1]
        else:
            self._spent, self._strayed, self._first_peaks = 0.0, 0.0, peaks
        self._time, self._until, self._ahead = time, until, (0.0, 0.0)
        if "cost" not in expected:
            return {"cost": nan, "imbalance_cost": nan}

        rest, imbalance = Remainder.of(site, int(until - time), correct_every), expected["imbalance_cost"]
        running = expected["cost"] - imbalance - rest.share * _rise(decision, site, peaks)
        self._ahead = running, imbalance
        if rest.elapsed and decision.observation.metered:
            imbalance *= (1 - rest.elapsed) * site.interval / rest.seconds
        else:
            imbalance += self._strayed
        peak = _rise(decision, site, peaks | self._first_peaks)
        return {"cost": self._spent + running + imbalance + peak, "imbalance_cost": imbalance}

    def get_state(self) -> list[Any]:
        return [self._time, self._until, self._spent, self._strayed, self._ahead, dict(self._first_peaks)]

    def set_state(self, state: list[Any]) -> None:
        self._time, self._until, self._spent, self._strayed, self._ahead, self._first_peaks = state


def peaks_paid(decision: Decision, site: Site) -> dict[str, float]:
    """Each peak as far as it has been paid for in this billing period."""
    seen, peaks = decision.observation, dict[str, float]()
    step = site.calendar.step_at(seen.time)
    for key in (key for key, state in site.states.items() if state.billing):
        kept = site.parts[key.part].estimate(key.field, seen.levels[key], {}, step, step + 1)
        peaks[key] = seen.levels[key] if kept is None else kept
    return peaks


def _rise(decision: Decision, site: Site, paid: dict[str, float]) -> float:
    """What the expected peaks cost beyond those."""
    billed = ((key, state.billing.charge) for key, state in site.states.items() if state.billing)
    return sum(charge * max(decision.expected[key] - paid[key], 0.0) for key, charge in billed)
