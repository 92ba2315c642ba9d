"""A day-ahead plan: the positions that the site has committed to, and the schedule behind them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.base.arrays import Floats
from twin.base.calendar import Calendar, format_duration, parse_stamp, stamp
from twin.base.keys import Key, Role
from twin.messaging.messages import MAX_BYTES, Forecast, Reason, Rejected, decode


@dataclass(frozen=True, eq=False)
class Plan:
    """A day-ahead plan: the positions to buy, and the schedule that is expected to go with them."""

    first: int
    """The step of its first values."""
    values: Mapping[str, Floats]
    """By `DEVICE.FIELD`: each planned `position_kw`, every setpoint, and every state at the interval's end. Other
    expected fields may follow, and the interval's `cost`."""
    planner: str = ""
    made_at: int = 0
    """The instant whose knowledge it rests on."""
    fallback: str | None = None
    """Why it is not the plan that was asked for, and what stands in."""
    repair_cost: float | None = None
    """What it cost to make the planner's schedule feasible, if that was needed."""

    @property
    def steps(self) -> range:
        return range(self.first, self.first + len(next(iter(self.values.values()))))

    def at(self, step: int) -> dict[str, float]:
        return {key: float(values[step - self.first]) for key, values in self.values.items()}

    def since(self, step: int) -> "Plan":
        skipped = max(step - self.first, 0)
        return replace(self, first=self.first + skipped, values={k: v[skipped:] for k, v in self.values.items()})

    def encode(self, calendar: Calendar) -> str:
        """Shaped like a forecast. One that is too long for a message keeps its positions alone."""
        head = {"start": stamp(calendar.start(self.first)), "interval": format_duration(calendar.seconds)}
        head |= {"planner": self.planner, "made_at": stamp(self.made_at)}
        head |= {"fallback": self.fallback} if self.fallback else {}
        values = {key: [None if np.isnan(v) else v for v in row.tolist()] for key, row in self.values.items()}
        if len(text := json.dumps({**head, "values": values})) <= MAX_BYTES:
            return text
        positions = {key: row for key, row in values.items() if Key(key).role is Role.POSITION}
        return json.dumps({**head, "values": positions})

    @classmethod
    def decode(cls, payload: bytes, calendar: Calendar) -> "Plan":
        table, head = Forecast.decode(payload), decode(payload)
        first = calendar.step_at(table.start)
        if (table.start, table.seconds) != (calendar.start(first), calendar.seconds):
            raise Rejected(Reason.BAD_TIME, "a plan must be on the site's own intervals")
        if len({len(row) for row in table.values.values()}) != 1:
            raise Rejected(Reason.MALFORMED, "a plan needs lists of one length")
        try:
            made_at = int(parse_stamp(head.get("made_at")))
        except ValueError:
            made_at = table.start
        fallback = head.get("fallback")
        return cls(first, table.values, str(head.get("planner", "")), made_at, str(fallback) if fallback else None)


def joined(plans: Sequence[Plan]) -> Plan:
    """One plan over all their steps, with NaN where none has a value. It speaks for the last."""
    first, end = plans[0].first, plans[-1].steps.stop
    values = {key: np.full(end - first, np.nan) for plan in plans for key in plan.values}
    for plan in plans:
        for key, row in plan.values.items():
            values[key][plan.first - first :][: len(row)] = row
    return replace(plans[-1], first=first, values=values)
