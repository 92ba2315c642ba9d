from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from twin.base.calendar import DAY
from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, Efficiency, Name, NonNegative, Number, Positive
from twin.devices.level import Level
from twin.devices.ramp import Ramped
from twin.devices.readers import intervals_since_levels
from twin.devices.taper import Shares, Taper
from twin.modeling.capabilities import Store
from twin.modeling.parts import Control, State

if TYPE_CHECKING:
    from twin.modeling.block import Block, Variable

FAST_STOP_COST = 0.01
"""The price of stopping faster than the ramp, as a share of a slack's price. It is low, since it enters the slopes."""
RESERVE_INPUT, RESERVE_DRAWN, BELOW_RESERVE = "reserve", "reserve_drawn_kw", "below_reserve_kwh"


class Storage(Ramped):
    """A battery, tank or any other store: `e' = e·(1-loss)^h + h·(ηc·charge - discharge/ηd)`, never charging and
    discharging at once. Outside its band it keeps its true level and is not driven further out. At its minimum it is
    charged just enough to make up its losses."""

    carrier: Name
    """What it stores."""
    capacity_kwh: Positive
    """The top of its band."""
    min_kwh: NonNegative = 0.0
    """The bottom of its band."""
    initial_kwh: NonNegative
    """The level at the start of a simulation, and the daemon's estimate until a level is reported."""
    charge_kw: NonNegative
    """The most that it takes from the site."""
    discharge_kw: NonNegative
    """The most that it gives to the site."""
    charge_efficiency: Efficiency = 1.0
    """The share of what it takes that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what leaves the store that reaches the site."""
    loss_per_hour: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its level that is lost in an hour."""
    wear_cost: NonNegative = 0.0
    """The cost of each kWh in or out."""
    leftover_value: Number = 0.0
    """What a kWh left at the end of a run counts for in the score. Only `hindsight` acts on it."""
    return_kwh: NonNegative | None = None
    """A level to be at each local midnight. Results gain `return_miss_kwh`."""
    return_cost: NonNegative | None = None
    """The cost of each kWh by which it misses `return_kwh`, above or below. Left out, it is 4 times the
    [highest price](devices.md#penalties)."""
    reserve_kwh: Level | None = None
    """A level to get to and keep, unless load would be shed. It may be a share of the capacity, as `"30%"` or a series
    in `%`. Results gain `reserve_kwh` and `below_reserve_kwh`."""
    grid_charging: bool = True
    """If false, it never charges while the site imports."""
    grid_export: bool = True
    """If false, it never discharges while the site exports."""
    taper: Shares | None = None
    """The share of `charge_kw` that it takes, by share of its capacity, as `[[0.8, 1], [1, 0.2]]`. Up to 20 points,
    joined by straight lines, that never rise. It has full power below the first."""
    balances: bool = False
    """Whether its own control loop makes up a mismatch on its carrier, after any grid, as an island's inverter does."""
    safe_kw: Number = 0.0
    """Its discharge when there is no valid setpoint."""

    default_penalties: ClassVar = {"return_cost": 1.0}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_kwh >= self.capacity_kwh:
            raise KeyProblem("min_kwh", "it is not below 'capacity_kwh'", f"Use less than {self.capacity_kwh:g}.")
        if self.initial_kwh > self.states()["energy_kwh"].plausible[1]:
            raise KeyProblem("initial_kwh", "it is far above 'capacity_kwh'", f"Use at most {self.capacity_kwh:g}.")
        for key in ("safe_kw", "initial_kw"):
            if not -self.charge_kw <= getattr(self, key) <= self.discharge_kw:
                hint = f"Use {-self.charge_kw:g} to {self.discharge_kw:g}."
                raise KeyProblem(key, "it is beyond the power limits", hint)
        if self.return_kwh is not None and not self.min_kwh <= self.return_kwh <= self.capacity_kwh:
            raise KeyProblem("return_kwh", "it is outside the band", f"Use {self.min_kwh:g} to {self.capacity_kwh:g}.")
        if self.reserve_kwh is not None:
            self.reserve_kwh.check("reserve_kwh", self.capacity_kwh)
        if (self.safe_kw < 0 and not self.grid_charging) or (self.safe_kw > 0 and not self.grid_export):
            rule = "grid_charging" if self.safe_kw < 0 else "grid_export"
            raise KeyProblem("safe_kw", f"with no controller to watch the meter, it would break '{rule}'", "Use 0.")
        return self

    def settings(self) -> dict[str, float]:
        return self.reserve_kwh.setting(0.0) if self.reserve_kwh else {}

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def as_store(self) -> Store:
        return Store(
            carrier=self.carrier,
            capacity_kwh=self.capacity_kwh,
            min_kwh=self.min_kwh,
            initial_kwh=self.initial_kwh,
            return_kwh=self.return_kwh,
            charge_kw=self.charge_kw,
            discharge_kw=self.discharge_kw,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            loss_per_hour=self.loss_per_hour,
            wear_cost=self.wear_cost,
            grid_charging=self.grid_charging,
            grid_export=self.grid_export,
        )

    def follows_mismatch(self) -> bool:
        return self.balances

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: 1.0}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(-self.charge_kw, self.discharge_kw, self.safe_kw)}

    def states(self) -> dict[str, State]:
        capacity = self.capacity_kwh
        fastest = max(self.charge_kw, self.discharge_kw / self.discharge_efficiency + self.loss_per_hour * capacity)
        plausible = (-0.1 * capacity, 1.5 * capacity)
        energy = State(
            self.min_kwh, capacity, self.initial_kwh, plausible, fastest, self.leftover_value, is_storage=True
        )
        return {"energy_kwh": energy} | super().states()

    def power_range(self) -> tuple[float, float]:
        return -self.charge_kw, self.discharge_kw

    def dearest_kwh(self) -> float:
        return max(self.wear_cost, abs(self.leftover_value))

    def target_cost_key(self) -> str | None:
        return None if self.return_kwh is None else "return_cost"

    def target_miss_kwh(self, name: str, expected: Mapping[str, float], now: Conditions) -> float:
        assert self.return_kwh is not None
        calendar, level = self.calendar, expected[f"{name}.energy_kwh"]
        hours = calendar.hours * (calendar.day_start(now.steps, days_on=1) - now.steps - 1)
        highest = level + hours * self.charge_efficiency * self.charge_kw
        lowest = level * (1 - self.loss_per_hour) ** hours - hours * self.discharge_kw / self.discharge_efficiency
        return float(max(self.return_kwh - highest, lowest - self.return_kwh))

    def ends_day(self, steps: Any) -> Any:
        calendar = self.calendar
        if isinstance(steps, int):
            return calendar.day_of(steps + 1) > calendar.day_of(steps)
        return calendar.local_seconds(steps + 1) // DAY > calendar.local_seconds(steps) // DAY

    def build(self, block: "Block") -> None:
        working = self.working_share(block)
        charge = block.variable("charge", 0, working * self.charge_kw)
        discharge = block.variable("discharge", 0, working * self.discharge_kw)
        block.label(charge, "charges at full power")
        block.label(discharge, "discharges at full power")
        block.complementarity(charge, discharge)
        block.feed(self.carrier, discharge - charge)
        block.pay(self.wear_cost * (charge + discharge))
        block.report("power_kw", discharge - charge)
        block.suppress_moves("power_kw")
        if not self.grid_charging:
            # Under a flat tariff its energy is worth as much later as now, but a surplus needs room.
            held_back = block.variable("held_back", 0, self.discharge_kw)
            block.require(held_back + discharge == self.discharge_kw)
            block.avoid(held_back)

        before, after = block.state("energy_kwh")
        stored = self.charge_efficiency * charge - discharge / self.discharge_efficiency
        if self.reserve_kwh is not None:
            stored += self._reserve(block, self.reserve_kwh, after)
        block.require(after == before * (1 - self.loss_per_hour) ** block.hours + block.hours * stored)

        # A store found outside its band may stay that far out, but only until it first moves the wrong way.
        key = block.key("energy_kwh")
        under = block.allowance("under", lambda now: max(self.min_kwh - now.levels[key], 0.0), unless=discharge)
        over = block.allowance("over", lambda now: max(now.levels[key] - self.capacity_kwh, 0.0), unless=charge)
        # Losses can take it below its minimum when there is nothing to charge it with.
        sag = 0
        if self.loss_per_hour and self.min_kwh:
            sag = block.slack("sag", 1 / block.hours, most=self.min_kwh)
            block.complementarity(sag, discharge)
        band = block.require((self.min_kwh, after + under + sag - over, self.capacity_kwh))
        block.label(band, "ends the interval full", "ends the interval at its minimum level", "kWh")

        if self.taper is not None:
            taper = Taper.of(self.taper, self.capacity_kwh, self.charge_kw)
            taper.build(block, charge, after - over, block.hours * self.charge_efficiency)
        if "last_kw" in self.states():
            self._ramp(block, charge, discharge)
        if self.return_kwh is not None:
            self._return(block, after)

    def _reserve(self, block: "Block", reserve: Level, level: "Variable") -> "Variable":
        """Each kWh below the reserve is paid for once, by the interval that draws it, and then carried on.

        Training solves each interval alone, and would pay again in every one, until shedding load seemed cheaper. So
        there the store is topped up at that price instead. Gives that power.
        """
        key, capacity = block.key("energy_kwh"), self.capacity_kwh

        def floor(now: Conditions) -> Any:
            """A plan that starts below the reserve rises to it at full power."""
            wanted = reserve.within(capacity, now)
            if now.are_apart or isinstance(now.steps, int):
                return wanted
            step_kwh = block.hours * self.charge_efficiency * self.charge_kw
            return np.minimum(wanted, now.levels[key] + step_kwh * (intervals_since_levels(now) + 1))

        carried, handed_on = block.link("below_reserve", 2 * capacity)
        is_linked = block.input("linked", lambda now: (intervals_since_levels(now) > 0) & (not now.are_apart))
        block.require(carried <= 2 * capacity * is_linked)
        drawn = block.variable("drawn", 0, 2 * capacity / block.hours)
        lacking = carried + block.hours * drawn
        block.require(handed_on <= lacking)
        kept = block.require(level + lacking >= block.input(RESERVE_INPUT, floor))
        block.label(kept, "keeps its reserve, or is getting back to it", unit="kWh")
        top_up = block.variable("top_up", 0, capacity / block.hours * block.input("apart", lambda now: now.are_apart))
        block.report(RESERVE_DRAWN, drawn + top_up)
        block.report(BELOW_RESERVE, lacking)
        return top_up

    def _ramp(self, block: "Block", charge: "Variable", discharge: "Variable") -> None:
        """A store that runs empty or full, or trips, stops at once. So its ramp is soft, but only towards zero."""
        stop_charging = block.variable("stop_charging", 0, self.charge_kw)
        stop_discharging = block.variable("stop_discharging", 0, self.discharge_kw)
        block.complementarity(stop_charging, discharge)
        block.complementarity(stop_discharging, charge)
        in_service = block.slack_cost_where("in_service", lambda now: 1.0 * (self.availability(now) > 0))
        block.penalize(FAST_STOP_COST * in_service * (stop_charging + stop_discharging))
        self.limit_ramp(block, discharge - charge, stop_charging - stop_discharging)

    def _return(self, block: "Block", level: "Variable") -> None:
        # Intervals that are trained as one have their inputs averaged, which already spreads the price over them.
        hours = min(block.hours, self.calendar.hours)

        def price(now: Conditions) -> Any:
            return self.penalty("return_cost", now.price_scale) / hours * self.ends_day(now.steps)

        above, below = (block.variable(side, 0, 2 * self.capacity_kwh) for side in ("above", "below"))
        block.require(level - above + below == self.return_kwh)
        block.pay(block.input("return_price", price) * (above + below))
