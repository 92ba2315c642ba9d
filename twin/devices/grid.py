from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from twin.base.arrays import at_least
from twin.base.calendar import HOUR, Calendar, format_duration
from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, Duration, Name, NonNegative, Power, Price, Value
from twin.devices.base import Deratable
from twin.devices.demand_meter import DemandMeter
from twin.devices.peak import FIELD as PEAK
from twin.devices.peak import BillingPeriod, PeakCharge
from twin.modeling.capabilities import Meter
from twin.modeling.parts import Control, State
from twin.series.periods import Hours

if TYPE_CHECKING:
    from twin.modeling.block import Block

TO_BE_PLANNED = Power.model_construct(series="(planned)")
"""Stands for `position = "planned"`, until the site gives the grid a series for its planned position."""


class Grid(Deratable):
    """A metered connection. With meter `m` it costs `price·m⁺ - export_price·m⁻ + import_fee·m⁺` an hour, or with a
    position `q`, `price·q + short·(m-q)⁺ - long·(q-m)⁺ + import_fee·m⁺`. The first grid on a carrier takes whatever
    the site leaves over; any further one gets a setpoint."""

    carrier: Name
    """What it delivers."""
    import_kw: NonNegative
    """The import limit."""
    export_kw: NonNegative = 0.0
    """The export limit."""
    import_limit: Power | None = None
    """A limit that moves, as a network operator sets it. The lower of this and `import_kw` holds. Below 0 it is 0."""
    export_limit: Power | None = None
    """The same, under `export_kw`."""
    price: Price
    """The price of imports, or of the position."""
    export_price: Price | None = None
    """What exports earn on a grid without a position. Left out, it is `price`."""
    import_fee: Price = Price.model_validate(0.0)
    """Paid on every imported kWh, on top of the price."""
    position: Power | None = None
    """The power bought ahead, or `"planned"` to have a [planner](planning.md) choose it. It needs `short_price` and
    `long_price`, or `imbalance_price` and `imbalance_rule`."""
    short_price: Price | None = None
    """Paid for energy taken beyond the position."""
    long_price: Price | None = None
    """Refunded for energy of the position that is not taken."""
    imbalance_price: Price | None = None
    """The system's imbalance price."""
    imbalance_rule: Literal["two-price", "single-price"] | None = None
    """`two-price`: short is the higher of `price` and `imbalance_price`, and long the lower. `single-price`: both are
    `imbalance_price`."""
    peak_charge: NonNegative = 0.0
    """Paid once in each billing period, for each kW of its highest mean import. The peak so far is the
    state `peak_kw`. See [tariffs](tariffs.md)."""
    peak_period: BillingPeriod = "month"
    """The billing period, by the local calendar."""
    peak_interval: Duration | None = None
    """The span that the meter averages over: whole minutes that divide an hour, and a multiple or an equal part of
    `interval`. Left out, it is `interval`."""
    peak_window: Annotated[list[Hours], Field(min_length=1, max_length=100)] | None = None
    """When the peak counts, as `{ start = "16:00", end = "20:00", days = "mon-fri" }`, or a list of up to 100 such.
    Left out, it always does."""
    peak_free_kw: NonNegative = 0.0
    """The part of each period's peak that is free, or paid for anyway."""
    peak_target_kw: NonNegative | None = None
    """A peak to hold at almost any cost, in place of the controller's own choice. Imports up to it count as free of
    the charge. No load is shed for it."""
    initial_kw: NonNegative = 0.0
    """The peak already reached in the period in which a simulation, or a daemon with no saved state, starts."""

    @field_validator("position", mode="before")
    @classmethod
    def _planned(cls, value: Any) -> Any:
        return TO_BE_PLANNED if value == "planned" else value

    @field_validator("peak_window", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if not isinstance(value, dict | list) or value == []:
            raise KeyProblem((), "this is not a window", 'Write { start = "16:00", end = "20:00" }, or a list of such.')
        return [value] if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _peak_fits(self) -> Self:
        for key in ("peak_period", "peak_interval", "peak_window", "peak_free_kw", "peak_target_kw", "initial_kw"):
            if key in self.model_fields_set and "peak_charge" not in self.model_fields_set:
                raise KeyProblem(key, "this key needs a peak charge", "Add 'peak_charge', or remove it.")
        if self.peak_charge and self.peak_free_kw >= self.import_kw:
            hint = "Raise 'import_kw', lower 'peak_free_kw', or remove the charge."
            raise KeyProblem("peak_charge", "the import limit leaves no peak to charge for", hint)
        if self.peak_target_kw is not None and not self.peak_charge:
            raise KeyProblem("peak_target_kw", "with no charge there is no peak to hold", "Lower 'import_kw' instead.")
        return self

    @model_validator(mode="after")
    def _limits_fit(self) -> Self:
        for key, limit in (("import_limit", self.import_limit), ("export_limit", self.export_limit)):
            if limit is not None and limit.series is None and limit.add < 0:
                raise KeyProblem(key, "a limit cannot be negative", "Write the most kW in that direction, or 0.")
        if self.export_limit is not None and not self.export_kw:
            raise KeyProblem("export_limit", "this grid cannot export", "Set 'export_kw' to the connection's rating.")
        return self

    @model_validator(mode="after")
    def _one_settlement(self) -> Self:
        pairs = [("short_price", "long_price"), ("imbalance_price", "imbalance_rule")]
        given = [key for pair in pairs for key in pair if getattr(self, key) is not None]
        if self.position is None:
            if given:
                raise KeyProblem(given[0], "this key needs a position", "Add 'position', or remove it.")
        elif tuple(given) not in pairs:
            hint = "Give either 'short_price' and 'long_price', or 'imbalance_price' and 'imbalance_rule'."
            raise KeyProblem("position", "a position needs one way to price straying from it", hint)
        elif self.export_price is not None:
            raise KeyProblem("export_price", "with a position, exports earn the long price", "Remove it.")
        return self

    def prepare(self, folder: Path, calendar: Calendar) -> None:
        super().prepare(folder, calendar)
        interval, span = calendar.seconds, self.peak_interval or calendar.seconds
        fitting = [n for n in range(60, HOUR + 1, 60) if not HOUR % n and not min(n % interval, interval % n)]
        if span not in fitting:
            problem = f"a meter's span of {format_duration(span)} does not fit intervals of {format_duration(interval)}"
            hint = f"Change 'interval', or use one of {', '.join(map(format_duration, fitting))}."
            raise KeyProblem("peak_interval", problem, hint)
        for window in self.peak_window or ():
            if window.start % span or window.end % span:
                problem = f"the window {window.describe()} splits one of the meter's spans of {format_duration(span)}"
                raise KeyProblem("peak_window", problem, "Move its 'start' or 'end', or set a shorter 'peak_interval'.")

    def supplies(self) -> list[str]:
        return [self.carrier] if self.import_kw else []

    def as_meter(self) -> Meter:
        others = (self.export_price, self.short_price, self.long_price, self.imbalance_price)
        return Meter(
            carrier=self.carrier,
            import_kw=self.import_kw,
            export_kw=self.export_kw,
            price=self.price,
            other_prices=tuple(price for price in others if price is not None),
            import_fee=self.import_fee,
            position=self.position,
            import_limit=self.import_limit,
            export_limit=self.export_limit,
            availability=self.availability if self.can_fail else None,
        )

    def flows(self) -> dict[str, dict[str, float]]:
        return {"power_kw": {self.carrier: 1.0}}

    def controls(self) -> dict[str, Control]:
        return {"power_kw": Control(-self.export_kw, self.import_kw)}

    @property
    def peak(self) -> PeakCharge | None:
        if not self.peak_charge:
            return None
        span, windows = self.peak_interval or self.calendar.seconds, tuple(self.peak_window or ())
        meter = DemandMeter(self.calendar, span, windows, self.import_kw, self.export_kw)
        return PeakCharge(
            self.peak_charge, self.peak_period, self.peak_free_kw, meter, self.initial_kw, self.peak_target_kw
        )

    def states(self) -> dict[str, State]:
        return {PEAK: self.peak.state()} if self.peak else {}

    def estimate(self, field: str, level: float, means: Mapping[str, float], decided: int, step: int) -> float | None:
        return self.peak.estimate(level, means, decided, step) if self.peak else None

    def shed_premium(self) -> float:
        return self.peak.shed_premium if self.peak else 0.0

    def rating_kw(self) -> float:
        return max(self.import_kw, self.export_kw)

    def forecast_hints(self) -> dict[str, Value]:
        hints, imbalance = super().forecast_hints(), self.imbalance_price
        # A limit that has not been heard of yet is not 0 kW, which would shed the whole site.
        for limit, rating_kw in ((self.import_limit, self.import_kw), (self.export_limit, self.export_kw)):
            if limit is not None and limit.series is not None and limit.times:
                hints[limit.series] = Power.model_construct(add=(rating_kw - limit.add) / limit.times)
        if imbalance is not None and imbalance.series not in (None, self.price.series):
            hints[str(imbalance.series)] = self.price
        return hints

    def build(self, block: "Block") -> None:
        working, limits = self.working_share(block), self.as_meter().limits
        most_import, most_export = working * self.import_kw, working * self.export_kw
        if self.import_limit is not None:
            most_import = block.input("import_limit", lambda now: limits(now)[0])
        if self.export_limit is not None:
            most_export = block.input("export_limit", lambda now: limits(now)[1])
        bought, sold = block.variable("import", 0, most_import), block.variable("export", 0, most_export)
        block.label(bought, "is at its import limit")
        block.label(sold, "is at its export limit")
        block.complementarity(bought, sold)
        block.feed(self.carrier, bought - sold)
        block.report("power_kw", bought - sold)
        if not block.is_main_grid:
            block.suppress_moves("power_kw")
        if self.peak:
            self.peak.build(block, bought - sold)
        price = block.input("price", self.price)
        block.pay(block.input("import_fee", self.import_fee) * bought)
        if self.position is None:
            block.pay(price * bought - block.input("export_price", self.export_price or self.price) * sold)
            return
        target = partial(self._target, block.key("power_kw"))
        position = block.input("position", target)
        reach = block.input("reach", lambda now: abs(target(now)) + self.import_kw + self.export_kw)
        short, long = block.variable("short", 0, reach), block.variable("long", 0, reach)
        block.complementarity(short, long)
        block.require(bought - sold == position + short - long)
        # price·q is written through the meter, since a product of two inputs would not be affine in them.
        block.pay(price * (bought - sold))
        block.pay_imbalance(block.input("short_markup", self._short_markup) * short)
        block.pay_imbalance(block.input("long_markdown", self._long_markdown) * long)

    def _target(self, meter: str, now: Conditions) -> Any:
        """The power for the rest of the interval that lands its energy on the position."""
        assert self.position is not None
        if meter not in now.metered:
            return self.position(now)
        return (self.position(now) - now.elapsed * now.metered[meter]) / (1 - now.elapsed)

    def _short_markup(self, conditions: Conditions) -> Any:
        return self._penalty(conditions, self.short_price, 1)

    def _long_markdown(self, conditions: Conditions) -> Any:
        return self._penalty(conditions, self.long_price, -1)

    def _penalty(self, conditions: Conditions, own_price: Price | None, sign: int) -> Any:
        """What a kWh of straying costs beyond the price. Where no position is bought yet, straying is free."""
        settled = own_price or self.imbalance_price
        assert settled is not None and self.position is not None
        penalty = sign * (settled(conditions) - self.price(conditions))
        if self.imbalance_rule == "two-price":
            penalty = at_least(penalty, 0.0)
        return penalty * conditions.firm.get(self.position.series or "", 1.0)
