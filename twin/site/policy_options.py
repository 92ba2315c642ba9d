"""The `[policies.NAME]` tables. The policies themselves are in `controller.policies`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.base.calendar import DAY
from twin.base.errors import KeyProblem
from twin.base.registry import Registry
from twin.base.schema import Duration, Name, NonNegative, Number, Table


class PolicyOptions(Table):
    """The keys that every policy has."""

    type: str
    planner: Name | None = None
    """The planner to use with it, instead of the site's."""

    @property
    def is_rigid(self) -> bool:
        """Whether it keeps to a plan's schedule, and not only to its position."""
        return isinstance(self, ScheduleOptions)

    @property
    def correction(self) -> int | None:
        """Seconds between corrections inside the interval, if it makes any."""
        return getattr(self, "correct_every", None)


class Risk(Table):
    alpha: Annotated[float, Field(ge=0, lt=1)]
    weight: Annotated[float, Field(ge=0, le=1)]


class InitialSlopes(Table):
    first: Number = 0.0
    step: NonNegative = 0.0


class LiveOptions(PolicyOptions):
    correct_every: Duration | None = None
    """Turns the [fast loop](fast-loop.md) on: the rest of the interval is solved again this often, on the meter. It
    must divide the interval, down to `"1s"`."""


class TrainedOptions(LiveOptions):
    retrain: bool = True
    """Whether to train again when prices, forecasts or the position change. If not, one day's slopes serve every day:
    those of `--slopes`, or else those trained for the first day."""
    retrain_every: Duration = 6 * 3600
    """How often to train again even so, since the present forecast error moves. Slopes in closed form have a
    value for every error, and need no such training."""
    risk: Risk | None = None
    """Aversion to bad outcomes, as `{ alpha = 0.8, weight = 0.4 }`: at every stage, the future counts as `1 - weight`
    times its mean plus `weight` times the mean of its worst `1 - alpha`."""
    tolerance: Annotated[float, Field(ge=0, le=1)] = 1e-4
    """Learning stops early once the scenarios' mean cost, with `risk` their risk-adjusted cost, or the bound of `cuts`,
    has stopped gaining this share. At 0, `slopes` makes all its passes."""
    horizon: Duration | None = None
    """How far ahead training looks at most, and at least 24 hours. Left out, it is the known days and one more. A day
    is enough where every store must be back at a level by midnight."""

    @model_validator(mode="after")
    def _covers_a_day(self) -> Self:
        if self.horizon is not None and self.horizon < DAY:
            raise KeyProblem("horizon", "slopes are needed for every time of day", 'Use at least "24h".')
        return self


class SlopesOptions(TrainedOptions):
    """Solves one interval, with the future priced by trained slopes."""

    lookahead: Annotated[int, Field(ge=0, le=96)] = 0
    """Intervals that are solved on the forecast after this one, before the slopes take over. Left out, it is a day
    where states share a limit or a deadline, as cars, buildings and ramps do, or 36 hours with a peak charge too.
    Elsewhere it is 0."""
    learner: Literal["sweep", "spar", "batch"] = "sweep"
    """`sweep` goes backward over every level of every state, in closed form where the site has one store. `spar` and
    `batch` go forward through sampled days, one at a time or many at once."""
    segments: Annotated[int, Field(ge=1, le=500)] = 20
    """Linear pieces in each state's value function. Left out, a store in closed form gets up to 100."""
    samples: Annotated[int, Field(ge=1, le=2000)] = 80
    """For `sweep`, the points at which the stores are solved in each stage. Any other state gets half as many. A site
    with stores alone needs fewer in stages under an hour: half at 15 minutes. Stating it, or `passes`, asks for the
    solver's sweep, with no look-ahead but a stated one."""
    stress_levels: Annotated[int, Field(ge=1, le=9)] = 3
    """For `sweep`, how many levels of the present forecast error get slopes of their own, where errors persist."""
    batch: Annotated[int, Field(ge=1, le=1000)] = 20
    """For `batch`, the scenarios in each pass. Stated noise gives new ones each time; past days are used again."""
    initial_slopes: InitialSlopes | None = None
    """For `spar` and `batch`, the slopes to start from, as `{ first = 0, step = 0.1 }`: the cost of a unit in the
    lowest segment, and how much more in each next. Left out, all start at the state's terminal value."""
    projection: Literal["isotonic", "overwrite"] = "isotonic"
    """For `spar` and `batch`, what becomes of slopes that an update puts out of order. `isotonic` averages them with
    the new one, and `overwrite` sets them to it."""
    passes: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """The most passes over the horizon. Left out: 1 for `sweep`, 2,000 for `spar` and 200 for `batch`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.learner == "spar" and self.risk is not None and self.risk.weight:
            raise KeyProblem("risk", "spar sees one scenario at a time", 'Use learner = "batch" or "sweep".')
        if self.learner == "sweep" and (self.initial_slopes or self.projection != "isotonic"):
            key = "initial_slopes" if self.initial_slopes else "projection"
            raise KeyProblem(key, "a sweep measures every slope anew", 'Remove it, or use learner = "spar" or "batch".')
        return self


class CutsOptions(TrainedOptions):
    """Solves one interval, with the future priced by cutting planes from stochastic dual dynamic programming."""

    passes: Annotated[int, Field(ge=1, le=10_000)] = 40
    """The most passes over the horizon, each of which adds a plane to every stage."""


class MyopicOptions(LiveOptions):
    """Minimises the cost of this interval alone."""


class MpcOptions(LiveOptions):
    """Plans the known days and a tail day again in every interval, on the corrected forecast."""

    lookahead: Annotated[int, Field(ge=1, le=3000)] | None = None
    """Plans only so many intervals beyond this one, and gives what is left after them no value."""


class RiskMpcOptions(LiveOptions):
    """As `mpc`, but on scenarios, with a weight on the worst."""

    risk: Risk = Risk(alpha=0.8, weight=0.4)
    """The rest of the horizon counts as `1 - weight` times its mean cost plus `weight` times the mean of its worst
    `1 - alpha`. Left out, it is `{ alpha = 0.8, weight = 0.4 }`."""
    scenarios: Annotated[int, Field(ge=1, le=100)] = 10
    """The most scenarios to use, the latest first."""


class BlockOptions(LiveOptions):
    """Plans a few intervals at a time with no thought of what follows, and keeps to each plan."""

    intervals: Annotated[int, Field(ge=1, le=1440)] = 2
    """How many intervals a plan covers, counted from midnight."""


class ScheduleOptions(LiveOptions):
    """Keeps to the planner's schedule whatever happens. Where no position is planned, it schedules each
    day on the forecast as it starts."""


class SituationOptions(LiveOptions):
    """Sends a surplus of renewable power to boilers, then to tanks, then to batteries, and releases the stores when
    there is none. See [wind curtailment](wind-curtailment.md)."""

    direct_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The share of the boilers' rating that heats directly before the tanks are charged."""
    export_first: bool = False
    """Whether only what the grid cannot take is a surplus. If not, the site stores before it exports."""
    carrier: Name | None = None
    """The carrier whose surplus it stores. Left out, it is `electricity`, or else that of the first renewable."""


class HindsightOptions(PolicyOptions):
    """Knows the whole period and minimises its score: the bound for every other policy. For backtests only."""

    time_limit: Duration = 120
    """The longest search over binaries. If it runs out, the summary's `gap` says how far from proven the score is."""


TYPES = Registry(
    "dispatchd.policy_options",
    PolicyOptions,
    {
        "slopes": SlopesOptions,
        "myopic": MyopicOptions,
        "block": BlockOptions,
        "mpc": MpcOptions,
        "risk-mpc": RiskMpcOptions,
        "schedule": ScheduleOptions,
        "situation": SituationOptions,
        "cuts": CutsOptions,
        "hindsight": HindsightOptions,
    },
)
