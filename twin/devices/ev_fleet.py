from math import acos, tan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from twin.base.arrays import at_least, at_most
from twin.base.calendar import Calendar
from twin.base.errors import KeyProblem
from twin.base.schema import LARGEST, Conditions, Name, NonNegative, Positive, Power, Ratio
from twin.devices.base import Device
from twin.devices.charging_log import ChargingLog
from twin.devices.fleet_bounds import USUAL_DEFERRAL_HOURS, LoggedFleet
from twin.devices.readers import read_once
from twin.modeling.parts import CHARGING_PENALTY, Control, State

if TYPE_CHECKING:
    from twin.modeling.block import Block

_ONLY_WITH = {"log": ("charger_kw", "always_fill"), "power": ("deferrable", "min_power", "max_power", "initial_kwh")}


class EvFleet(Device):
    """Many cars, or any demand that can wait, as one load between two bounds on its cumulative energy. Its state,
    `deferred_kwh`, is how far it is behind charging on arrival. Its setpoints are `power_kw` and `shed_kw`, and with no
    valid ones it charges on arrival. It is made either from a `log` or from `power`."""

    carrier: Name = "electricity"
    """What it charges from."""
    max_kw: Positive
    """The most that all its chargers may take together."""
    deferrable_kwh: Positive | None = None
    """The most that it can be behind charging on arrival. With a log, which says that itself, it is only the range that
    slopes are trained for. Left out, it is four hours at `max_kw`."""
    shed_cost: NonNegative | None = None
    """The cost of a kWh that is never delivered. Left out, it is 20 times the
    [highest price](devices.md#penalties)."""
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """Lagging. Below 1 it also draws reactive power from a power network."""
    managed: bool = True
    """If false, every car charges on arrival, and the controller can only shed."""
    log: ChargingLog | None = None
    """Its sessions: a file's path, or a table that also names the columns."""
    charger_kw: Annotated[float, Field(ge=0.1, le=10_000)] = 7.0
    """With a log: the most that one car takes."""
    always_fill: bool = True
    """With a log: whether a car with no time to spare charges even against `shed_kw`, as long as there is supply."""
    power: Power | None = None
    """Without a log: what it would take if every car charged on arrival. Its running sum is the upper bound."""
    deferrable: Ratio | None = None
    """Without a log: the share of `deferrable_kwh` that may be outstanding at each interval's end, which sets the lower
    bound. Left out, it is all."""
    min_power: Power | None = None
    """Without a log: the part of `power` that cannot wait."""
    max_power: Power | None = None
    """Without a log: the most that the cars present can take, if that is below `max_kw`."""
    initial_kwh: NonNegative = 0.0
    """Without a log: how far behind it is at the start."""

    default_penalties: ClassVar = {"shed_cost": CHARGING_PENALTY}

    _logged: LoggedFleet | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.log is None) == (self.power is None):
            problem = "a fleet is made from a charging log or from a demand, and from only one"
            raise KeyProblem("log", problem, "Give either 'log' or 'power'.")
        for source, keys in _ONLY_WITH.items():
            for key in keys:
                if key in self.model_fields_set and getattr(self, source) is None:
                    raise KeyProblem(key, f"this key needs '{source}'", "Remove it.")
        if self.initial_kwh > self.range_kwh:
            raise KeyProblem("initial_kwh", "it is above 'deferrable_kwh'", f"Use at most {self.range_kwh:g}.")
        return self

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        if self.log is not None:
            self._logged = LoggedFleet(self.log.read(folder), self.charger_kw, calendar)

    @property
    def logged(self) -> LoggedFleet | None:
        return self._logged

    @property
    def range_kwh(self) -> float:
        return self.deferrable_kwh or USUAL_DEFERRAL_HOURS * self.max_kw

    def demand_kw(self, now: Conditions) -> Any:
        """This and the next three are what its series say, where it has no log."""
        return 0.0 if self.power is None else at_least(self.power(now), 0.0)

    def least_kw(self, now: Conditions) -> Any:
        return 0.0 if self.min_power is None else np.minimum(at_least(self.min_power(now), 0.0), self.demand_kw(now))

    def most_kw(self, now: Conditions) -> Any:
        return self.max_kw if self.max_power is None else at_most(at_least(self.max_power(now), 0.0), self.max_kw)

    def allowed_kwh(self, now: Conditions) -> Any:
        return self.range_kwh * (1.0 if self.deferrable is None else at_most(at_least(self.deferrable(now), 0.0), 1.0))

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        shed = {"shed_kw": Control(0, LARGEST)}
        return {"power_kw": Control(0, self.max_kw, safe=self.max_kw), **shed} if self.managed else shed

    def states(self) -> dict[str, State]:
        # Cars may leave at any moment, so no change is too fast. Few chargers report it, so the estimate is no fault.
        plausible = (-0.1 * self.range_kwh, LARGEST)
        state = State(0.0, self.range_kwh, self.initial_kwh, plausible, LARGEST, measured=False, terminal_value=0.0)
        return {"deferred_kwh": state} if self.managed else {}

    def rating_kw(self) -> float:
        return self.max_kw

    def build(self, block: "Block") -> None:
        bounds = read_once(self._logged.read) if self._logged else None
        demand = block.input("demand", (lambda now: bounds(now).demand_kw) if bounds else self.demand_kw)
        power = block.variable("power", 0, block.input("most", self.most_kw))
        unserved = shed = block.variable("shed", 0)
        if bounds:
            lost = block.input("lost", lambda now: bounds(now).lost_kw)
            unserved = shed + block.variable("lost", lost, lost)
        block.feed(self.carrier, -power, -tan(acos(self.power_factor)) * power if self.power_factor < 1 else 0.0)
        block.pay(self.penalty("shed_cost", block.price_scale) * unserved)  # Pan's eq. 13
        block.avoid(shed)
        block.report("power_kw", power)
        block.report("shed_kw", unserved)
        if not self.managed:
            block.require(power + shed == demand)
            return

        # Pan's eq. 11, counted down from its upper bound so that the state needs no reset.
        before, after = block.state("deferred_kwh")
        key = block.key("deferred_kwh")
        below_zero = block.variable("below_zero", 0, block.input("below_zero", lambda now: max(-now.levels[key], 0.0)))
        block.require(after == before + below_zero + block.hours * (demand - power - shed))
        block.suppress_moves("power_kw")
        block.label(power, "charges at full power")
        block.label(after, "has put off all the charging that it may", unit="kWh")
        if not bounds:
            after.bounds = (0, block.input("allowed", self.allowed_kwh))
            block.label(block.require(power + shed >= block.input("least", self.least_kw)), "takes the least it may")
            return
        after.bounds = (0, None)
        deferred = block.variable("deferred")
        block.require(deferred == before + below_zero)
        due = block.input("due", lambda now: at_most(bounds(now).due_per_hour, 1 / block.hours))
        least = block.input("least", lambda now: bounds(now).least_kw) + due * deferred
        block.label(block.require(power + shed >= least), "takes the least that lets its cars leave charged")
        most = demand + block.input("open", lambda now: bounds(now).open_per_hour) * deferred
        block.label(block.require(power <= most), "takes all that its cars can")
