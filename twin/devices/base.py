"""What every device type provides. A new type subclasses `Device`: see docs/guide/adding-a-device.md."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from twin.base.arrays import at_least, at_most
from twin.base.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from twin.base.errors import KeyProblem, quoted
from twin.base.schema import Conditions, Duration, Name, NonNegative, Ratio, Table, Value
from twin.modeling.capabilities import CurtailableSource, Demand, Meter, Store
from twin.modeling.parts import Part

if TYPE_CHECKING:
    from twin.modeling.block import Block

Node = Annotated[Name, BeforeValidator(lambda node: str(node) if type(node) is int else node)]


def _moment(value: Any) -> Any:
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        moment = None
    if not isinstance(moment, date) or not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise KeyProblem((), f"{quoted(value)} is not a time", "Write one such as 2024-03-11T09:00:00.")
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())


Moment = Annotated[datetime, BeforeValidator(_moment)]
"""Local time, unless it states an offset."""


class Outage(Table):
    """A time in which a device is out of service."""

    start: Moment
    end: Moment


class Device(Part):
    """A piece of equipment. Other code learns what it is from the `as_...` methods, and not from its class."""

    node: Node | dict[Name, Node] | None = None
    """Its place in its carrier's network, or a table of places by carrier."""
    operator: Name | None = Field(default=None, exclude=True)
    """Who runs it, for [`coordinate`](coordination.md): `power`, or the name of a heat operator. Left out, its carriers
    decide. In an operator's own file only a feeder has this key, and it names the site at the other end."""

    def as_store(self) -> Store | None:
        return None

    def as_meter(self) -> Meter | None:
        return None

    def as_demand(self) -> Demand | None:
        return None

    def as_source(self) -> CurtailableSource | None:
        return None

    def move_limits(self) -> tuple[float, int]:
        """The smallest change of setpoint that is made, in kW, and how long a new setpoint is kept, in seconds."""
        return 0.0, 0

    def follows_mismatch(self) -> bool:
        """Whether its own control loop leaves the setpoint to make up a mismatch on its carrier."""
        return False

    def absorbs_surplus(self) -> bool:
        """Whether it is there only to throw away what its carrier has too much of."""
        return False

    def settings(self) -> dict[str, float]:
        """The series by which an owner sets something, each with its value until one has arrived. Where a forecast
        does not say otherwise, the last value holds."""
        return {}

    def conserved_states(self) -> list[str]:
        """The states that move only as its equations say, so that a growing gap to their readings shows a wrong model.

        A car's level is not one: it jumps with each arrival.
        """
        return ["energy_kwh"] if self.as_store() else []

    @property
    def can_fail(self) -> bool:
        return False

    def availability(self, now: Conditions) -> Any:
        """The share of its rating that works."""
        return 1.0

    def working_share(self, block: "Block") -> Any:
        """The share of its rating that works, for the program: an input, or 1 for a device that never fails."""
        return 1.0

    def supplies(self) -> list[str]:
        """The carriers that it can bring to the site."""
        return []

    def needs(self) -> dict[str, str]:
        """The carriers that something else must supply, by the key that names them."""
        return {}

    def can_work_on(self, supplied: set[str]) -> bool:
        """Whether these carriers are enough for it to supply its own."""
        return supplied.issuperset(self.needs().values())

    def carriers(self) -> list[str]:
        return list(dict.fromkeys(carrier for gains in self.flows().values() for carrier in gains))

    def node_on(self, carrier: str) -> str | None:
        return self.node.get(carrier) if isinstance(self.node, dict) else self.node

    def is_in_service(self, steps: Any) -> Any:
        """Whether it has no planned outage, at one step or at each of many."""
        return True


class Deratable(Device):
    """A device that can be out of service."""

    available: Ratio | None = None
    """The share of its rating that works, from 0 to 1. Name a live series to report trips and derating in telemetry."""
    outages: Annotated[list[Outage], Field(max_length=1000)] = Field(default_factory=list)
    """Planned outages, as `[{ start = 2024-03-11T08:00:00, end = 2024-03-11T16:00:00 }]` in local time. It is out for
    every interval that one touches."""

    _outage_steps: tuple[list[int], list[int]] = PrivateAttr()
    """The first steps of the outages and their last steps, each sorted."""

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        instants = list(self._outage_instants())
        if any(start >= end for start, end in instants):
            raise KeyProblem("outages", "an outage does not end after it starts", "Mend its 'start' or 'end'.")
        firsts = sorted(calendar.step_at(start) for start, _ in instants)
        self._outage_steps = firsts, sorted(calendar.step_at(end - 1) for _, end in instants)

    @property
    def can_fail(self) -> bool:
        return self.available is not None or bool(self.outages)

    def forecast_hints(self) -> dict[str, Value]:
        """A device is expected to be in service, also before any telemetry of it has come."""
        share = self.available
        if share is None or share.series is None or (share.times, share.add) != (1, 0):
            return {}
        return {share.series: Ratio.model_validate(1.0)}

    def availability(self, now: Conditions) -> Any:
        share = 1.0 if self.available is None else at_most(at_least(self.available(now), 0.0), 1.0)
        return share * self.is_in_service(now.steps) if self.outages else share

    def is_in_service(self, steps: Any) -> Any:
        firsts, lasts = self._outage_steps  # it is in service when as many have ended as have begun
        if type(steps) is int:
            return bisect_right(firsts, steps) == bisect_left(lasts, steps)
        return np.searchsorted(firsts, steps, "right") == np.searchsorted(lasts, steps, "left")

    def working_share(self, block: "Block") -> Any:
        return block.input("working", self.availability) if self.can_fail else 1.0

    def _outage_instants(self) -> Iterator[tuple[float, float]]:
        for outage in self.outages:
            start, end = (t.replace(tzinfo=t.tzinfo or self.calendar.zone) for t in (outage.start, outage.end))
            yield start.timestamp(), end.timestamp()


class MoveSuppressed(Deratable):
    """A device whose setpoint can be kept from moving too often."""

    dead_band_kw: NonNegative = 0.0
    """A change of setpoint smaller than this is not made, unless a limit or a load needs it."""
    min_dwell: Duration | None = None
    """A new setpoint is kept for this long, unless a limit or a load needs it to change."""

    def move_limits(self) -> tuple[float, int]:
        return self.dead_band_kw, self.min_dwell or 0
