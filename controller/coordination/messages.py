"""All that passes between operators: prices one way, and boundary power both ways."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from twin.base.errors import quoted
from twin.base.schema import Name, NonNegative, Number
from twin.messaging.messages import Reason, Rejected, decode

VERSION = 1
MAX_ROUNDS = 10_000
MAX_VALUES = 12_000
"""Feeders times intervals. Three tables of that size fit in a message."""

ByFeeder = dict[Name, Annotated[list[Number], Field(max_length=1500)]]
Status = Literal["open", "agreed", "failed"]


class Message(BaseModel):
    """What a quote and an offer have in common."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid")

    version: Literal[1] = 1
    session: Annotated[int, Field(ge=0, lt=2**53)]
    """When the power operator began, in milliseconds. A later session replaces an earlier one."""
    round: Annotated[int, Field(ge=1, le=MAX_ROUNDS)]
    status: Status = "open"
    power_kw: ByFeeder
    """By interval, what flows from the heat operator to the power operator."""

    def encode(self) -> str:
        return self.model_dump_json()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        document = decode(payload)
        if isinstance(document, dict) and (version := document.get("version")) != VERSION:
            raise Rejected(Reason.MALFORMED, f"its version is {quoted(version)}, and this one reads {VERSION}")
        try:
            return cls.model_validate(document)
        except ValidationError as failure:
            error = failure.errors()[0]
            raise Rejected(Reason.MALFORMED, f"{quoted('.'.join(map(str, error['loc'])))}: {error['msg']}") from None


class Quote(Message):
    """From the power operator. `power_kw` is what it would take, and at the end what is agreed."""

    start: Annotated[str, Field(max_length=32)]
    interval: Annotated[str, Field(max_length=32)]
    currency: Annotated[str, Field(max_length=3)]
    price: ByFeeder
    penalty: dict[Name, Annotated[list[NonNegative], Field(max_length=1500)]]
    """By how much the price worsens for each kW off `power_kw`."""
    commit: bool = False
    """Whether to settle now which units are on."""
    tolerance_kw: NonNegative
    residual_kw: NonNegative
    """The worst interval's mismatch in the last round that was completed."""


class Offer(Message):
    """From a heat operator. Its `status` repeats the quote's, and so confirms the end."""

    runnable: bool = True
    balanced: bool = True
    """Whether its own carriers balance, within the tolerance."""
