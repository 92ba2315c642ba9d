"""Faults between the plant and the controller. They act in the plant's time, so that a seed repeats them exactly."""

from collections.abc import Sequence
from typing import Annotated, Generic, Literal, TypeVar

from pydantic import Field

from simulators.bench.faults.base import Fault
from twin.base.calendar import DAY
from twin.base.schema import Duration

Message = TypeVar("Message")
Way = Literal["telemetry", "setpoints"]


class LinkFault(Fault):
    """Hits a share of the messages in one or both directions."""

    messages: Literal["telemetry", "setpoints", "both"] = "both"
    share: Annotated[float, Field(gt=0, le=1)] = 1.0

    def delays(self, seconds: int) -> list[int]:
        """For a message that it hits, how late each copy arrives. `seconds` is the time between two messages."""
        return []


class Loss(LinkFault):
    """Messages never arrive."""


class Delay(LinkFault):
    """Messages arrive late."""

    delay: Duration

    def delays(self, seconds: int) -> list[int]:
        return [self.delay]


class Repeats(LinkFault):
    """Messages arrive twice."""

    after: Duration | None = None

    def delays(self, seconds: int) -> list[int]:
        return [0, self.after or 0]


class Reordering(LinkFault):
    """Messages arrive after the ones that follow them."""

    share: Annotated[float, Field(gt=0, lt=1)] = 0.5

    def delays(self, seconds: int) -> list[int]:
        return [seconds]


class BrokerRestart(Fault):
    """The broker is down for a time."""

    duration: Duration


class ClockSkew(Fault):
    """The plant's clock is off by some seconds."""

    seconds: Annotated[int, Field(ge=-DAY, le=DAY)]


class Channel(Generic[Message]):
    """One direction of the link. Of messages that are due together, one that was held up arrives last."""

    def __init__(self, way: Way, faults: Sequence[Fault], seconds: int) -> None:
        self._faults = [f for f in faults if isinstance(f, LinkFault) and f.messages in (way, "both")]
        self._stream, self._seconds = int(way == "setpoints"), seconds
        self._under_way: list[tuple[int, int, Message]] = []

    def put(self, message: Message, instant: int) -> None:
        copies = [0]
        for fault in self._faults:
            if fault.acts_at(instant) and fault.draws(instant, self._stream).random() < fault.share:
                copies = [delay + more for delay in copies for more in fault.delays(self._seconds)][:8]
        self._under_way += [(instant + delay, delay, message) for delay in copies]

    def take(self, instant: int) -> list[Message]:
        due = sorted((each for each in self._under_way if each[0] <= instant), key=lambda each: each[:2])
        self._under_way = [each for each in self._under_way if each[0] > instant]
        return [message for *_, message in due]
