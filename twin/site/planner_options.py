"""The `[planners.NAME]` tables. The planners themselves are in `controller.planning`."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from twin.base.schema import Duration, NonNegative, Table
from twin.site.policy_options import Risk


class PlannerOptions(Table):
    """The keys that every planner has."""

    type: str
    bet_kw: NonNegative = 0.0
    """How far the position may be moved from what the site expects to take, where straying is expected to pay, as it
    can under a single imbalance price. At 0 the planner does not bet."""

    @property
    def fixes_dispatch(self) -> bool:
        """Whether it takes setpoints as fixed a day ahead, even under a policy that is free to change them."""
        return False

    @property
    def renewable_adjustment_cost(self) -> float:
        return 0.0


# You's benchmark.
class ForecastOptions(PlannerOptions):
    """Buys the cheapest schedule on the day-ahead forecast."""


# Peng's two stages. The risk coefficient there is `weight / (1 - weight)`.
class StochasticOptions(PlannerOptions):
    """Chooses one position for many scenarios, in each of which the site then does its best."""

    risk: Risk = Risk(alpha=0.9, weight=0.0)
    """The day counts as `1 - weight` times its mean cost plus `weight` times the mean of its worst `1 - alpha`.
    Left out, it is `{ alpha = 0.9, weight = 0 }`."""
    scenarios: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The most scenarios in the program. More than this are reduced by K-medoids. Left out: from 100 on a small site
    to 8 on a large one."""
    draws: Annotated[int, Field(ge=1, le=5000)] | None = None
    """Draws this many scenarios as a Latin hypercube, instead of using past errors."""
    time_limit: Duration = 600
    """The longest solve. After it, the `forecast` planner stands in."""
    first_stage: Literal["position", "dispatch"] = "position"
    """What is the same in every scenario. `dispatch` is [Peng's form](planning.md#fixing-the-dispatch): the setpoints
    too, so that only grids, balancing devices, curtailment and the generators beside renewables answer an error."""
    adjustment_cost: NonNegative = 0.0
    """What the plan counts for each kWh by which a renewable's output differs from its day-ahead schedule, either
    way. The plant does not bill it."""

    @property
    def fixes_dispatch(self) -> bool:
        return self.first_stage == "dispatch"

    @property
    def renewable_adjustment_cost(self) -> float:
        return self.adjustment_cost


_YOUS_SETTINGS = {
    "batches": 10_000,
    "width": 768,
    "spread": 0.0,
    "past_days": 365,
    "learning_rate": 1e-5,
    "batch_days": 4,
    "batch_outcomes": 55,
}


# You's section 3.
class NeuralOptions(PlannerOptions):
    """Runs a trained network on the forecast."""

    file: Annotated[str, Field(min_length=1, max_length=1000)] = "planner.json"
    """The network that `dispatchd train --planner` saved, relative to the site file. See
    [the neural planner](neural-planner.md)."""
    preset: Literal["you"] | None = None
    """Trains [the network of You et al.](neural-planner.md#the-papers-network) in their way. It changes the defaults
    of the keys below."""
    batches: Annotated[int, Field(ge=1, le=1_000_000)] = 4000
    """How many batches of days it is trained on."""
    width: Annotated[int, Field(ge=4, le=768)] = 128
    """The size of the first hidden layer. The next two have three quarters and half of it."""
    spread: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    """How far the level of each power and price is varied in training, as a relative standard deviation."""
    penalty: Annotated[float, Field(ge=0, le=1000)] = 1.0
    """In training, the price of each kWh that a store cannot take or give, in multiples of the site's mean price.
    Under the preset it is in money."""
    past_days: Annotated[int, Field(ge=1, le=730)] = 30
    """How many past days' forecasts it is trained on. A year of them makes a network that lasts through the seasons."""
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 3e-3
    """Adam's first step size, from which it falls along a cosine."""
    batch_days: Annotated[int, Field(ge=1, le=256)] = 16
    """How many forecasts a batch has."""
    batch_outcomes: Annotated[int, Field(ge=1, le=256)] = 12
    """How many ways each of those turns out."""

    @model_validator(mode="before")
    @classmethod
    def _preset(cls, table: Any) -> Any:
        return _YOUS_SETTINGS | table if isinstance(table, dict) and table.get("preset") == "you" else table


TYPES: dict[str, type[PlannerOptions]] = {
    "forecast": ForecastOptions,
    "stochastic": StochasticOptions,
    "neural": NeuralOptions,
}
