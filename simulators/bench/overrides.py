"""The overrides of a scenario, which the bench sends as an operator would."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field

from simulators.bench.timing import Period, When
from twin.base.calendar import stamp
from twin.base.errors import InputError, KeyProblem
from twin.base.schema import Number, Table
from twin.messaging.overrides import Order
from twin.site.overrides import Override, parse_override


class Scheduled(NamedTuple):
    """An override, with the instants at which it is sent and cancelled."""

    name: str
    override: Override
    sent: int
    cancelled: int | None

    def orders(self, request: str) -> list[tuple[int, Order]]:
        body = {key: value for key, value in self.override.encode(self.name).items() if key not in ("id", "source")}
        orders = [(self.sent, Order("set", self.name, body, request, "bench"))]
        if self.cancelled is not None:
            orders.append((self.cancelled, Order("cancel", self.name, None, request, "bench")))
        return orders

    @property
    def as_held(self) -> Override:
        """For the time in which a controller should obey it."""
        start, until = max(self.override.start, self.sent), min(self.override.until, self.cancelled or 2**33)
        return self.override.model_copy(update={"start": start, "until": until})


class ScenarioOverride(Table):
    """docs/reference/scenarios.md describes each key."""

    key: Annotated[str, Field(max_length=200)]
    min: Number | None = None
    max: Number | None = None
    start: When | None = None
    until: When | None = None
    note: str = ""
    sent: When | None = None
    cancelled: When | None = None

    def scheduled(self, name: str, period: Period) -> Scheduled:
        start = None if self.start is None else period.instant("start", self.start)
        sent = period.instant("sent", self.sent or 0)
        until = period.instants.stop if self.until is None else period.instant("until", self.until, may_be_later=True)
        cancelled = None if self.cancelled is None else period.instant("cancelled", self.cancelled)
        if cancelled is not None and not sent < cancelled < until:
            raise KeyProblem("cancelled", "the override does not stand then", "Put it between 'sent' and 'until'.")
        body: dict[str, Any] = {"key": self.key, "min": self.min, "max": self.max, "note": self.note}
        body |= {"from": stamp(start or sent), "until": stamp(until)}
        try:
            override = parse_override(period.site, name, body, sent, "bench")
        except InputError as error:
            place, problem, hint = error.args
            raise KeyProblem(place.rpartition(", ")[2], problem, hint) from None
        return Scheduled(name, override, sent, cancelled)
