from math import exp
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from twin.base.errors import KeyProblem
from twin.base.schema import Name, NonNegative, Power, Temperature
from twin.devices.base import Device
from twin.modeling.parts import Control, State

if TYPE_CHECKING:
    from twin.modeling.block import Block

PLAUSIBLE_C = (-60.0, 100.0)
USUAL_C = (15.0, 28.0)
MISSING_HEAT_PENALTY = 2.0
"""Per kWh, in units of the price scale: above usual energy prices, and below shedding a load."""

Celsius = Annotated[float, Field(ge=PLAUSIBLE_C[0], le=PLAUSIBLE_C[1])]
Performance = Annotated[float, Field(ge=0.01, le=50)]


class Building(Device):
    """One thermal mass, heated, cooled or both: `C·dT/dt = heat + gains - loss·(T - outdoor)`. The comfort band
    is soft, and is judged at each interval's end. Its setpoints are `heating_kw` and `cooling_kw`, as taken from the
    carriers, and `thermostat`, which is 1 when there is no solution and its own thermostat should take over."""

    capacity_kwh_per_k: Annotated[float, Field(ge=0.001, le=1e6)]
    """The heat that warms it by one kelvin."""
    loss_kw_per_k: Annotated[float, Field(ge=0.0001, le=1e6)]
    """The heat that it loses for each kelvin above the outdoor temperature: the inverse of its thermal resistance."""
    outdoor: Temperature
    """The outdoor temperature."""
    gains: Power = Power.model_validate(0)
    """Heat from the sun, people and equipment."""
    comfort_min: Temperature = Temperature.model_validate(20)
    """The bottom of the comfort band."""
    comfort_max: Temperature = Temperature.model_validate(24)
    """The top of the comfort band."""
    discomfort_cost: NonNegative | None = None
    """The cost of an hour at one kelvin outside the band. Left out, it is 8 times the
    [highest price](devices.md#penalties) for each kWh that would bring the building back within an interval,
    so that even `myopic` keeps the band."""
    initial_c: Celsius | None = None
    """The temperature at the start of a simulation, and the daemon's estimate until one is reported. Left out, it is
    the middle of `range_c`."""
    range_c: Annotated[list[Celsius], Field(min_length=2, max_length=2)] | None = None
    """The lowest and highest temperature that slopes are trained for. Left out, it is the comfort band, with 15 or 28
    for a side that follows a series."""
    heating_carrier: Name = "heat"
    """What heats it."""
    heating_kw: NonNegative = 0.0
    """The most that heating takes from its carrier."""
    heating_efficiency: Performance = 1.0
    """The heat given for each kWh taken. For a heat pump of its own, the coefficient of performance."""
    cooling_carrier: Name = "cooling"
    """What cools it."""
    cooling_kw: NonNegative = 0.0
    """The most that cooling takes from its carrier."""
    cooling_efficiency: Performance = 1.0
    """The heat removed for each kWh taken."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.heating_kw and not self.cooling_kw:
            raise KeyProblem("heating_kw", "it is neither heated nor cooled", "Set 'heating_kw', 'cooling_kw' or both.")
        for key, value in self.values().items():
            if isinstance(value, Temperature) and not value.series and not -90 <= value.add <= PLAUSIBLE_C[1]:
                raise KeyProblem(key, f"{value.add:g} is not a temperature of air", "Write it in degrees Celsius.")
        low, high = self.comfort_min, self.comfort_max
        if not low.series and not high.series and low.add > high.add:
            raise KeyProblem("comfort_min", "it is above 'comfort_max'", f"Use at most {high.add:g}, or raise that.")
        if self.range_c and self.range_c[0] >= self.range_c[1]:
            raise KeyProblem("range_c", "it does not rise", "Write the lowest temperature first, as [16, 24].")
        return self

    def penalties(self, price_scale: float) -> dict[str, float]:
        return {"discomfort_cost": self.kelvin_hour_cost(price_scale)}

    def kelvin_hour_cost(self, price_scale: Any) -> Any:
        if self.discomfort_cost is not None:
            return self.discomfort_cost
        return MISSING_HEAT_PENALTY * price_scale * (self.capacity_kwh_per_k / self.calendar.hours + self.loss_kw_per_k)

    def services(self) -> dict[str, tuple[str, float, float]]:
        """By field, for heating and cooling where it has them: the carrier, the rating, and the heat for each kWh."""
        both = {
            "heating_kw": (self.heating_carrier, self.heating_kw, self.heating_efficiency),
            "cooling_kw": (self.cooling_carrier, self.cooling_kw, -self.cooling_efficiency),
        }
        return {field: service for field, service in both.items() if getattr(self, field)}

    def needs(self) -> dict[str, str]:
        return {field.replace("_kw", "_carrier"): carrier for field, (carrier, _, _) in self.services().items()}

    def flows(self) -> dict[str, dict[str, float]]:
        return {field: {carrier: -1.0} for field, (carrier, _, _) in self.services().items()}

    def controls(self) -> dict[str, Control]:
        powers = {field: Control(0, rating) for field, (_, rating, _) in self.services().items()}
        return powers | {"thermostat": Control(0, 1, safe=1)}

    def states(self) -> dict[str, State]:
        lower, upper = self.range_c or self._usual_range()
        initial = (lower + upper) / 2 if self.initial_c is None else self.initial_c
        driven = max(rating * abs(heat) for _, rating, heat in self.services().values())
        fastest = (driven + 50 * self.loss_kw_per_k) / self.capacity_kwh_per_k  # with 50 K across its walls
        return {"temperature_c": State(lower, upper, initial, PLAUSIBLE_C, fastest, terminal_value=0.0)}

    def conserved_states(self) -> list[str]:
        return ["temperature_c"]

    def rating_kw(self) -> float:
        return max(self.heating_kw, self.cooling_kw)

    def build(self, block: "Block") -> None:
        taken, heat = [], 0.0
        for field, (carrier, rating, heat_per_kwh) in self.services().items():
            taken.append(power := block.variable(field, 0, rating))
            heat += heat_per_kwh * power
            block.feed(carrier, -power)
            block.report(field, power)
            block.suppress_moves(field)
            block.label(power, f"has its {field.removesuffix('_kw')} at full power")
        if len(taken) == 2:
            block.complementarity(*taken)
        block.report("thermostat", 0.0)

        before, after = block.state("temperature_c")
        free = block.input("free_heat", lambda now: self.gains(now) + self.loss_kw_per_k * self.outdoor(now))
        # Pan's eq. 5, with C/h replaced by the value that makes its backward step exact. Left as it is, it cools too
        # slowly, so every plan that coasts down to the band's edge ends outside it.
        kept = exp(-block.hours * self.loss_kw_per_k / self.capacity_kwh_per_k)
        block.require(after == kept * before + (1 - kept) / self.loss_kw_per_k * (heat + free))

        cold, warm = block.variable("cold", 0), block.variable("warm", 0)
        coolest = block.require(after + cold >= block.input("comfort_min", self.comfort_min))  # Pan's eq. 6
        warmest = block.require(after - warm <= block.input("comfort_max", self.comfort_max))
        block.label(coolest, "is at the bottom of its comfort band", unit="K")
        block.label(warmest, "is at the top of its comfort band", unit="K")
        # A correction covers part of an interval, but its end is billed for the whole.
        block.pay(
            self.kelvin_hour_cost(block.price_scale) * max(self.calendar.hours / block.hours, 1.0) * (cold + warm)
        )

    def _usual_range(self) -> tuple[float, float]:
        low, high = self.comfort_min, self.comfort_max
        lower = low.add if not low.series else USUAL_C[0] if high.series else min(USUAL_C[0], high.add - 4)
        upper = high.add if not high.series else max(USUAL_C[1], lower + 4)
        return (lower, upper) if upper > lower else (lower - 0.5, upper + 0.5)
