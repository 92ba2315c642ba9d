"""All that passes between operators: prices one way, and boundary power both ways."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from twin.base.errors import quoted
from twin.base.schema import Name, NonNegative, Number
from twin.messaging.messages import Reason, Rejected, decode

VERSIONS = (1, 2)
"""The second is that of `double-lambda`. All other messages stay readable by operators that know only the first."""
MAX_ROUNDS = 10_000
MAX_INTERVALS = 1500
MAX_VALUES = 12_000
"""Feeders times intervals. Three tables of that size fit in a message."""

ByFeeder = dict[Name, Annotated[list[Number], Field(max_length=MAX_INTERVALS)]]
Status = Literal["open", "agreed", "failed"]
HeatPrices = Literal["solved", "stepped"]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid")


class Ruling(_Strict):
    """The situation rule in one interval. With no `state`, it asks for the least power on these feeders."""

    feeders: list[Name]
    state: Literal["release", "boiler", "tank", "battery"] | None = None
    boiler_share: Annotated[float, Field(ge=0, le=1)] = 0.0


class Progress(_Strict):
    """With `double-lambda`: the intervals that are settled. The quote's own tables are for the next one."""

    settled: Annotated[int, Field(ge=0, le=MAX_INTERVALS)]
    power_kw: ByFeeder
    price: ByFeeder
    heat_prices: HeatPrices
    rule: Ruling | None = None


class Message(_Strict):
    """What a quote and an offer have in common."""

    version: Literal[1, 2] = 1
    session: Annotated[int, Field(ge=0, lt=2**53)]
    """When the power operator began, in milliseconds. A later session replaces an earlier one."""
    round: Annotated[int, Field(ge=1, le=(MAX_ROUNDS + 1) * MAX_INTERVALS)]
    status: Status = "open"
    power_kw: ByFeeder
    """By interval, what flows from the heat operator to the power operator."""

    def encode(self) -> str:
        return self.model_dump_json(exclude_none=True)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        document = decode(payload)
        if isinstance(document, dict) and (version := document.get("version")) not in VERSIONS:
            raise Rejected(Reason.MALFORMED, f"its version is {quoted(version)}, and this one reads 1 and 2")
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
    penalty: dict[Name, Annotated[list[NonNegative], Field(max_length=MAX_INTERVALS)]]
    """By how much the price worsens for each kW off `power_kw`."""
    commit: bool = False
    """Whether to settle now which units are on."""
    tolerance_kw: NonNegative
    residual_kw: NonNegative
    """The worst interval's mismatch in the last round that was completed."""
    progress: Progress | None = None

    @model_validator(mode="after")
    def _fits_its_version(self) -> Self:
        if (self.version == 2) != (self.progress is not None):
            raise ValueError("a quote has 'progress' in version 2, and in no other")
        return self


class Offer(Message):
    """From a heat operator. Its `status` repeats the quote's, and so confirms the end."""

    runnable: bool = True
    balanced: bool = True
    """Whether its own carriers balance, within the tolerance."""
    slopes: list[list[Annotated[float, Field(ge=-1e30, le=1e30)]]] | None = None
    """In version 2: by how many kW each power would rise with each price, in the order of `power_kw`."""
    boilers_kw: NonNegative | None = None
    """When the rule asks for the least power: what its boilers can take."""
