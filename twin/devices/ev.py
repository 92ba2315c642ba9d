from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from twin.base.calendar import DAY, HOUR, Calendar, format_duration
from twin.base.errors import KeyProblem
from twin.base.schema import Clock, Conditions, Efficiency, Name, NonNegative, Positive, Ratio, Reader
from twin.devices.base import Device
from twin.devices.level import Level
from twin.devices.readers import is_present, read_once
from twin.devices.taper import Shares, Taper
from twin.devices.timetable import Timetable
from twin.modeling.parts import CHARGING_PENALTY, Control, State
from twin.series.periods import Weekdays

if TYPE_CHECKING:
    from twin.modeling.block import Block

UNUSED_OFFER_COST = 0.002
"""As a share of the price scale. Plans then end a charge with a whole interval at `min_kw` or more, where they can."""


@dataclass(frozen=True, slots=True)
class Presence:
    """Where the car is in one interval or many. All but the last are flags."""

    plugged: Any
    expected: Any
    """It is plugged in during one of the timetable's stays."""
    leaves: Any
    """Its target is due at the interval's end."""
    driven: Any
    """Its energy becomes that on arrival."""
    overdue: Any
    """It is still plugged in after its departure."""
    steps_left: Any
    """From the interval's end to the next departure."""


class Ev(Device):
    """One car. `power_kw` is positive when it charges. What it lacks of its target when it leaves is priced, and
    reported as `shortfall_kwh`. While it is away, `energy_kwh` is what it will come back with. With no valid setpoint
    it charges at full power."""

    carrier: Name = "electricity"
    """What it charges from."""
    capacity_kwh: Positive
    """The level at which charging stops."""
    min_kwh: NonNegative = 0.0
    """The level below which it gives nothing to the site."""
    arrival: Clock
    """The local time at which it is plugged in, rounded up to an interval's start."""
    departure: Clock
    """The local time at which it leaves, rounded down. If that is before `arrival`, it stays overnight."""
    days: Weekdays = None
    """The days on which it comes and goes, as `"mon-fri"` or `["tue", "thu"]`. On others it stays where it is. Left
    out, it is every day."""
    arrival_kwh: NonNegative
    """Its level on arrival, unless telemetry says otherwise."""
    target_kwh: Level
    """The level that it should leave with. It may be a share of the capacity, as `"80%"` or a series in `%`. A live one
    is a full battery until a value has arrived, and the last value holds."""
    initial_kwh: NonNegative | None = None
    """The level at the start of a simulation, and the daemon's estimate until a level is reported. Left out, it is
    `arrival_kwh`."""
    charge_kw: Positive
    """The most that it takes from the site."""
    min_kw: NonNegative = 0.0
    """Its setpoint is 0, or at least this much either way: 4.14 for 6 A on three phases."""
    taper: Shares | None = None
    """The share of `charge_kw` that it takes, by share of its capacity, as `[[0.8, 1], [1, 0.2]]`. Up to 20 points,
    joined by straight lines, that never rise. It has full power below the first."""
    discharge_kw: NonNegative = 0.0
    """The most that it gives to the site."""
    charge_efficiency: Efficiency = 1.0
    """The share of what it takes that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what leaves the battery that reaches the site."""
    wear_cost: NonNegative = 0.0
    """The cost of each kWh in or out, or the owner's reward for it."""
    shed_cost: NonNegative | None = None
    """The cost of each kWh that it lacks of its target when it leaves. Left out, it is 20 times the
    [highest price](devices.md#penalties)."""
    plugged: Ratio | None = None
    """A series that is 1 while it is plugged in and 0 while not. Where telemetry or a forecast gives it, it overrides
    the timetable. A car that is still plugged in after its departure charges on to its target."""

    default_penalties: ClassVar = {"shed_cost": CHARGING_PENALTY}

    _timetable: Timetable = PrivateAttr()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("arrival_kwh", "initial_kwh"):
            if (getattr(self, key) or 0.0) > self.capacity_kwh:
                raise KeyProblem(key, "it is above 'capacity_kwh'", f"Use at most {self.capacity_kwh:g}, in kWh.")
        if self.min_kwh >= self.capacity_kwh:
            raise KeyProblem("min_kwh", "it leaves no room to charge", f"Use less than {self.capacity_kwh:g}.")
        self.target_kwh.check("target_kwh", self.capacity_kwh)
        for key in ("charge_kw", "discharge_kw"):
            if 0 < (rating := getattr(self, key)) < self.min_kw:
                raise KeyProblem("min_kw", f"it is above '{key}'", f"Use at most {rating:g}, in kW.")
        return self

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        comes, goes = (HOUR * clock.hour + 60 * clock.minute + clock.second for clock in (self.arrival, self.departure))
        stay = (comes + (goes - comes) % DAY) // calendar.seconds + comes // -calendar.seconds
        if stay < 1:
            problem = f"no whole interval of {format_duration(calendar.seconds)} lies between 'arrival' and this"
            raise KeyProblem("departure", problem, "Lengthen the stay, or shorten the site's 'interval'.")
        weekdays = frozenset(self.days or range(7))
        self._timetable = Timetable(calendar, self.arrival, self.departure, weekdays)

    @property
    def timetable(self) -> Timetable:
        return self._timetable

    def settings(self) -> dict[str, float]:
        return self.target_kwh.setting(self.capacity_kwh)

    def target(self, now: Conditions) -> Any:
        return self.target_kwh.within(self.capacity_kwh, now)

    @property
    def _taper(self) -> Taper:
        return Taper.of(self.taper or [[1.0, 1.0]], self.capacity_kwh, self.charge_kw)

    def needs(self) -> dict[str, str]:
        return {"carrier": self.carrier}

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: -1.0}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(-self.discharge_kw, self.charge_kw, safe=self.charge_kw)}

    def states(self) -> dict[str, State]:
        capacity = self.capacity_kwh
        initial = self.arrival_kwh if self.initial_kwh is None else self.initial_kwh
        lower, plausible = min(self.min_kwh, self.arrival_kwh), (-0.1 * capacity, 1.5 * capacity)
        # A trip can change it by any amount between two readings, but only `arrival_kwh` makes it exactly zero.
        fastest = capacity * 60 if not self.arrival_kwh else max(self.charge_kw, self.discharge_kw)
        return {
            "energy_kwh": State(
                lower, capacity, initial, plausible, fastest, terminal_value=0.0, is_due_today=self._leaves_today
            )
        }

    def rating_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    def dearest_kwh(self) -> float:
        return self.wear_cost

    def target_cost_key(self) -> str:
        return "shed_cost"

    def target_miss_kwh(self, name: str, expected: Mapping[str, float], now: Conditions) -> float:
        target, level = self.target(now), expected[f"{name}.energy_kwh"]
        if level >= target:
            return 0.0
        here = self._presence(now)
        if not here.expected and not expected.get(f"{name}.shed_kw"):
            return 0.0
        kwh_per_kw = self.charge_efficiency * self.calendar.hours
        return float(self._taper.level_before(target, kwh_per_kw, int(here.steps_left)) - level)

    def needs_every_step(self) -> bool:
        return True

    def build(self, block: "Block") -> None:
        presence, key = read_once(self._presence), block.key("energy_kwh")
        plugged = block.input("plugged", lambda now: presence(now).plugged)
        charge = block.variable("charge", 0, self.charge_kw * plugged)
        block.label(charge, "charges at full power")
        before, after = block.state("energy_kwh")
        block.label(after, "ends the interval full", unit="kWh")
        power, through, stored = charge, charge, self.charge_efficiency * charge
        discharge, taper = None, self._taper
        if self.discharge_kw:
            discharge = self._discharge(block, presence, after)
            block.complementarity(charge, discharge)
            power, through = charge - discharge, charge + discharge
            stored -= discharge / self.discharge_efficiency
        block.feed(self.carrier, -power)
        block.pay(self.wear_cost * through)
        if self.taper is not None:
            over = block.input("over", lambda now: max(now.levels[key] - self.capacity_kwh, 0.0))
            taper.build(block, charge, after - over, block.hours * self.charge_efficiency)
        block.report("power_kw", power + self._off_or_least(block, charge, discharge, after) if self.min_kw else power)
        block.suppress_moves("power_kw")

        # On a trip, `trip` frees the energy balance and bounds fix the level, so that no matrix entry changes.
        driven = block.input("driven", lambda now: presence(now).driven)
        reach = block.input("reach", lambda now: presence(now).driven * (self.capacity_kwh + abs(now.levels[key])))
        block.require(after == before + block.hours * stored + block.variable("trip", -reach, reach))  # You's eq. 12
        top = block.input("top", lambda now: (1 - presence(now).driven) * max(self.capacity_kwh, now.levels[key]))
        bottom = block.input("bottom", lambda now: (1 - presence(now).driven) * min(0.0, now.levels[key]))
        after.bounds = (bottom + self.arrival_kwh * driven, top + self.arrival_kwh * driven)

        def only_if(applies: Any, level: Any) -> Any:
            """The level where it applies, and elsewhere one so low that it never binds."""
            return applies * (level + self.capacity_kwh) - self.capacity_kwh

        def target(now: Conditions) -> Any:
            return only_if(presence(now).leaves, self.target(now))

        def in_reach(now: Conditions) -> Any:
            """A program that ends before the car leaves must end where full power still meets the target."""
            here, last = presence(now), now.steps if isinstance(now.steps, int) else now.steps[-1]
            steps_left = here.steps_left if isinstance(now.steps, int) else int(here.steps_left[-1])
            level = taper.level_before(self.target(now), self.charge_efficiency * self.calendar.hours, steps_left)
            needed = only_if(here.plugged & (here.steps_left > 0) & (now.steps == last), level)
            return np.maximum(needed, overdue(now)) if self.plugged and np.any(here.overdue) else needed

        def overdue(now: Conditions) -> Any:
            """It may go at any moment, so it charges at full power now. A plan fills it before it is unplugged."""
            late, level, kwh_per_kw = presence(now).overdue, now.levels[key], self.charge_efficiency * block.hours
            at_once = np.minimum(self.target(now), level + kwh_per_kw * taper.steady_kw(level, kwh_per_kw))
            ends = late.copy()
            if not isinstance(now.steps, int):
                ends[..., :-1] &= ~late[..., 1:]
            return np.where(is_present(now), only_if(late, at_once), only_if(ends, self.target(now)))

        short, behind = block.variable("short", 0), block.variable("behind", 0)
        leaving = block.require(after + block.hours * short >= block.input("target", target))
        staying = block.require(after + block.hours * behind >= block.input("in_reach", in_reach))
        for row in (leaving, staying):
            block.label(row, "must charge now to leave with its target", unit="kWh")
        shed_cost = self.penalty("shed_cost", block.price_scale)
        block.pay(shed_cost * short)
        block.penalize(shed_cost * behind)
        block.report("shed_kw", short + behind)

    def _off_or_least(self, block: "Block", charge: Any, discharge: Any, level: Any) -> Any:
        """Gives what the charger offers beyond what the car takes. That is nothing, unless the car itself takes less
        than `min_kw`: in the interval in which it gets full, or on its taper."""
        least, capacity = self.min_kw, self.capacity_kwh
        is_off, unused = block.binary("off"), block.variable("unused", 0)
        block.avoid(is_off)
        enough = block.require(charge + unused >= least * (1 - is_off))
        block.label(enough, f"can only be off, or charge at {least:g} kW or more")
        block.require(charge + unused <= self.charge_kw * (1 - is_off))
        if discharge is not None:
            keeps = block.binary("keeps")
            block.require(discharge >= least * (1 - keeps))
            block.require(discharge <= self.discharge_kw * (1 - keeps))
            block.require(is_off + keeps >= 1)

        reasons = [block.binary("fills")]
        block.require(level >= capacity * (2 * reasons[0] - 1))
        for (left, high), (right, low) in pairwise(self._taper.points):
            if low < least and right > left:
                reasons.append(tapers := block.binary(f"tapers_{len(reasons)}"))
                far, fall = 2 * capacity * (1 - tapers), (high - low) / (right - left)
                block.require(level + far >= left)
                block.require(level - far <= right)
                block.require(charge + fall * (level + far - left) >= high * tapers)
        block.require(unused <= least * sum(reasons))
        block.penalize(UNUSED_OFFER_COST * block.price_scale * (unused + least * sum(reasons)))
        return unused

    def _discharge(self, block: "Block", presence: Reader, level: Any) -> Any:
        """Outside the timetable's stays the car may leave at any moment, so it gives nothing then."""
        expected = block.input("expected", lambda now: presence(now).expected)
        discharge = block.variable("discharge", 0, self.discharge_kw * expected)
        key = block.key("energy_kwh")
        room = block.input("under", lambda now: max(self.min_kwh - min(now.levels[key], self.arrival_kwh), 0.0))
        under = block.variable("under", 0, room)
        block.label(discharge, "discharges at full power")
        block.label(block.require(level + under >= self.min_kwh), "ends the interval at its minimum level", unit="kWh")
        block.complementarity(under, discharge)
        block.avoid(under)
        return discharge

    def _leaves_today(self, step: int) -> bool:
        _, start, end = self._timetable.around(step)
        return bool(start <= step and end <= self.calendar.day_start(step, days_on=1))

    def _presence(self, now: Conditions) -> Presence:
        left_at, start, end = self._timetable.around(now.steps)
        timetabled, steps_left = start <= now.steps, end - now.steps - 1
        if self.plugged is None:
            leaves = timetabled & (steps_left == 0)
            return Presence(timetabled, timetabled, leaves, start > now.steps, False, steps_left)
        told = np.asarray(now.firm.get(self.plugged.series or "", True), dtype=bool)
        plugged = np.where(told, self.plugged(now) >= 0.5, timetabled)
        leaves = np.broadcast_to(steps_left == 0, plugged.shape).copy()
        if not isinstance(now.steps, int):
            leaves[..., :-1] |= ~plugged[..., 1:]
        # A car that is only thought to be away may be back early, so what it holds then keeps its value.
        driven = ~plugged & (told | (now.steps == left_at))
        # One interval cannot tell a car that has not left from one that is back early, but the clock can.
        filling = (self.capacity_kwh if self.target_kwh.series else self.target_kwh.add) - self.arrival_kwh
        filling_steps = filling / (self.charge_efficiency * self.charge_kw * self.calendar.hours)
        is_recent = (2 * now.steps < left_at + start) | (now.steps < left_at + filling_steps)
        overdue = np.asarray(plugged & (now.steps < start) & is_recent)
        return Presence(plugged, plugged & timetabled, plugged & timetabled & leaves, driven, overdue, steps_left)
