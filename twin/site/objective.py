"""The `[objective]` table: cost and curtailment, joined by their membership functions (Liu's eq. 23-29)."""

from dataclasses import dataclass
from datetime import date
from math import inf
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, model_validator

from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.keys import Key
from twin.base.schema import Name, Positive, Table

PRICE_INPUT = Key("two objectives.price")
"""The input of the stage that prices curtailment. No device's name has a space."""


@dataclass(frozen=True)
class Outcome:
    """A figure for each objective."""

    cost: float
    curtailed_kwh: float


def membership(value: float, best: float, span: float) -> float:
    """One at the best value, falling in a line to zero at `span` beyond it (eq. 29).

    Eq. 28 is the same, since the wind taken falls short of its most by what is curtailed beyond the least.
    """
    return min(max(1 - (value - best) / span, 0.0), 1.0)


class Objective(Table):
    """Weighs curtailment against cost, under every policy. Each has a membership, which is 1 at the best that a period
    allows and falls to 0 over its span. Their weighted sum is the satisfaction. See
    [wind curtailment](wind-curtailment.md#two-objectives)."""

    curtailment_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The weight of curtailment, from 0 to 1. Cost has the rest."""
    cost_span: Positive | None = None
    """The extra cost a day at which the membership of cost reaches 0. Give both spans or neither. Left out, it is what
    the dispatch that curtails least costs more than the cheapest, over the reference days."""
    curtailment_span_kwh: Positive | None = None
    """The extra curtailment a day at which its membership reaches 0. Left out, it is what the cheapest dispatch
    curtails more than the least possible, over the reference days."""
    reference_day: date | None = None
    """The first of the days from which the spans are derived, as `2024-03-11`. It is needed if a series comes from a
    file. A profile is taken without its noise."""
    reference_days: Annotated[int, Field(ge=1, le=31)] = 1
    """How many days that covers, up to 31."""
    renewables: Annotated[list[Name], Field(min_length=1, max_length=1000)] | None = None
    """The renewables whose curtailment counts. Left out, all do."""

    _counted: list[str] = PrivateAttr(default_factory=list)
    _spans: Outcome | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _one_source_of_spans(self) -> Self:
        if (self.cost_span is None) != (self.curtailment_span_kwh is None):
            key = "cost_span" if self.cost_span is None else "curtailment_span_kwh"
            raise KeyProblem(key, "one span is given without the other", "Give both, or neither.")
        for key in ("reference_day", "reference_days"):
            if self.cost_span is not None and key in self.model_fields_set:
                raise KeyProblem(key, "the spans are stated, so none is derived", "Remove it, or both spans.")
        return self

    def prepare(self, sources: list[str]) -> None:
        """Takes the names of the site's curtailable sources, once the rest of the site is known to be valid."""
        if not sources:
            raise KeyProblem("objective", "the site has nothing to curtail", "Add a renewable, or remove this table.")
        for name in self.renewables or ():
            if name not in sources:
                problem = f"{quoted(name)} is not a renewable"
                raise KeyProblem(("objective", "renewables"), problem, suggest(name, sources))
        self._counted = [Key.of(name, "curtailed_kw") for name in sources if name in (self.renewables or sources)]
        if self.cost_span and self.curtailment_span_kwh:
            self._spans = Outcome(self.cost_span, self.curtailment_span_kwh)

    @property
    def derives_spans(self) -> bool:
        """Whether the file leaves the spans out, so that the loader must solve for them."""
        return self.cost_span is None

    def set_spans(self, spans: Outcome) -> None:
        self._spans = spans

    @property
    def counted(self) -> list[str]:
        """The fields whose sum is the curtailment (eq. 23)."""
        return self._counted

    @property
    def spans(self) -> Outcome:
        """By how much a day each objective can miss its best before its membership is zero."""
        if self._spans is None:
            raise RuntimeError("the objective's spans have not been derived: make the site with twin.sitefile")
        return self._spans

    @property
    def price(self) -> float:
        """While both memberships are between 0 and 1, the most satisfaction is the least cost at this price.

        It is a penalty on each curtailed kWh, and is not billed. `Site.curtailment_price` caps it.
        """
        weight, spans = self.curtailment_weight, self.spans
        return inf if weight == 1 else weight / (1 - weight) * spans.cost / spans.curtailed_kwh

    def judge(self, outcome: Outcome, best: Outcome) -> dict[str, float]:
        """The memberships and eq. 27. Both outcomes are per day."""
        cost = membership(outcome.cost, best.cost, self.spans.cost)
        curtailment = membership(outcome.curtailed_kwh, best.curtailed_kwh, self.spans.curtailed_kwh)
        satisfaction = self.curtailment_weight * curtailment + (1 - self.curtailment_weight) * cost
        return {"cost_membership": cost, "curtailment_membership": curtailment, "satisfaction": satisfaction}
