"""The `[policies.NAME]` tables. The policies themselves are in `controller.policies`."""

from typing import Annotated

from pydantic import Field

from twin.schema import Duration, Table


class PolicyOptions(Table):
    type: str

    @property
    def correction(self) -> int | None:
        """Seconds between corrections inside the interval, if it makes any."""
        return getattr(self, "correct_every", None)


class OneStageOptions(PolicyOptions):
    correct_every: Duration | None = None
    """Solves again this often inside the interval, for the rest of it, so that the metered energy lands on the
    position. It must divide the interval, and needs `GRID.power_kw` in telemetry."""


class SlopesOptions(OneStageOptions):
    """Solves one interval, with the future priced by trained slopes (Pan's eq. 35)."""

    retrain: bool = True
    """Whether to train again when prices, forecasts or the position change. If not, one day's slopes serve every day:
    those of `--slopes`, or else those trained for the first day."""
    retrain_every: Duration = 6 * 3600
    """How often to train again even so, since the present forecast error moves."""
    segments: Annotated[int, Field(ge=1, le=500)] = 20
    """Linear pieces in each state's value function."""
    samples: Annotated[int, Field(ge=1, le=2000)] = 40
    """Solves for each state and stage in training."""


class MyopicOptions(OneStageOptions):
    """Minimises the cost of this interval alone."""


class MpcOptions(PolicyOptions):
    """Plans the known days and a tail day again in every interval, on the corrected forecast."""


class HindsightOptions(PolicyOptions):
    """Knows the whole period and minimises its score: the bound for every other policy. For backtests only."""

    time_limit: Duration = 120
    """The longest search over binaries. If it runs out, the summary's `gap` says how far from proven the score is."""


TYPES: dict[str, type[PolicyOptions]] = {
    "slopes": SlopesOptions,
    "myopic": MyopicOptions,
    "mpc": MpcOptions,
    "hindsight": HindsightOptions,
}
