"""The cost and the positions of the present interval and of the last one. They outlive a restart."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from math import nan
from typing import Any

from controller.core.decision import Decision
from controller.daemon.interval_cost import IntervalCost
from twin.base.schema import Conditions
from twin.site.model import Site


@dataclass(frozen=True, slots=True)
class Account:
    """One interval, as of its latest decision."""

    time: float = 0
    costs: Mapping[str, float] = field(default_factory=dict)
    positions: Mapping[str, float] = field(default_factory=dict)
    """In kW, by grid."""


class Accounts:
    def __init__(self) -> None:
        self.present = self.ended = Account()
        self._cost = IntervalCost()

    def add(self, decision: Decision, site: Site, correct_every: int | None, now: Conditions) -> bool:
        """Says whether the decision is the first of its interval, which makes the present account the `ended` one."""
        if is_first := not self._cost.is_of(decision):
            self.ended = self.present
        costs = self._cost.add(decision, site, correct_every)
        bought = {name: float(meter.position(now)) for name, meter in site.meters.items() if meter.position is not None}
        self.present = Account(decision.setpoints.time, costs, bought)
        return is_first

    def catch_up(self, last: Decision, site: Site, correct_every: int | None) -> None:
        """Takes the journal's last decision, which may have been written before it was added here."""
        seen, seconds = last.observation, last.setpoints.valid_until - last.setpoints.time
        if seen.time != self.present.time and seen.levels.keys() == site.states.keys() and seconds <= site.interval:
            now = Conditions(defaultdict(lambda: nan, seen.series), site.calendar.step_at(seen.time))
            self.add(last, site, correct_every, now)

    def get_state(self) -> dict[str, Any]:
        return {"present": asdict(self.present), "ended": asdict(self.ended), "cost": self._cost.get_state()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        self.present, self.ended = Account(**state["present"]), Account(**state["ended"])
        self._cost.set_state(state["cost"])
