"""The site: the whole site file as one validated model, and the facts that follow from it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import time
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from twin import devices
from twin.base.arguments import argument
from twin.base.calendar import HOUR, Calendar, format_duration
from twin.base.errors import InputError, KeyProblem, quoted, suggest
from twin.base.holidays import check_region
from twin.base.keys import ByKey, Key
from twin.base.schema import Clock, Duration, Name, Power, Table, Zone, by_type
from twin.devices.base import Device
from twin.devices.grid import TO_BE_PLANNED
from twin.devices.level import with_levels_in_kwh
from twin.modeling.capabilities import CurtailableSource, Demand, Meter, Store
from twin.modeling.parts import CHARGING_PENALTY, LOAD_PENALTY, Control, Part, State
from twin.networks import TYPES as NETWORK_TYPES
from twin.networks.base import Network
from twin.series.spec import PlannedPosition, Series
from twin.site import planner_options, policy_options
from twin.site.checks import check_carriers, check_networks, check_values
from twin.site.objective import Objective
from twin.site.overrides import MOST_OVERRIDES, Override, check_overrides
from twin.site.planner_options import PlannerOptions
from twin.site.policy_options import PolicyOptions
from twin.site.price_scale import PriceScale
from twin.site.signals import Outputs, Service, Signal, flatten_keys
from twin.site.wiring import Wiring

Chosen = TypeVar("Chosen", bound=Table)

OVERRIDE_CEILING = 1500.0
"""In units of `override_cost`: above the price of every override, and of the loads that come before them."""
_NOT_IN_FINGERPRINT = ("initial_", "safe_", "leftover_", "dead_band_", "min_dwell", "balances", "outages", "log")
"""The prefixes of the device keys that do not change the meaning of slopes."""


class Site(Table):
    """The keys at the top of the file."""

    format: Literal[1]
    """The version of the file's format."""
    name: Name
    """Names the site in topics, metrics and results."""
    timezone: Zone
    """An IANA zone such as `Europe/Berlin`. Days, profiles and dates on the command line are local to it."""
    interval: Duration
    """The length of a dispatch interval: whole minutes that divide an hour, from `1min` to `1h`."""
    currency: Annotated[str, Field(pattern=r"^[A-Z]{3}$")] = "EUR"
    """The three-letter code of all money."""
    day_ahead: Clock = time(14)
    """The local time at which tomorrow's prices, forecasts and position become known."""
    holidays: Annotated[str, Field(max_length=16), AfterValidator(check_region)] | None = None
    """A country, with any region, as `"DE-BY"`. Its public holidays count as Sundays, in forecasts and in time-of-use
    periods."""
    series: Annotated[dict[Name, Series], Field(max_length=1000)] = Field(default_factory=dict)
    """Up to 1,000 series by name."""
    devices: Annotated[dict[Name, Annotated[Device, by_type(devices.TYPES)]], Field(min_length=1, max_length=1000)]
    """Up to 1,000 devices by name."""
    networks: Annotated[dict[Name, Annotated[Network, by_type(NETWORK_TYPES)]], Field(max_length=100)] = Field(
        default_factory=dict
    )
    """Up to 100 networks by name. A carrier without one is a single node with no losses."""
    policies: Annotated[dict[Name, Annotated[PolicyOptions, by_type(policy_options.TYPES)]], Field(max_length=100)] = (
        Field(default_factory=dict)
    )
    """Up to 100 policies by name, for `--policy`. One with a built-in name replaces that."""
    planner: Name | None = None
    """The planner of every `"planned"` position: a built-in name or a table's. Left out, it is `stochastic`, and
    `forecast` under the policy `schedule`."""
    planners: Annotated[
        dict[Name, Annotated[PlannerOptions, by_type(planner_options.TYPES)]], Field(max_length=100)
    ] = Field(default_factory=dict)
    """Up to 100 planners by name. One with a built-in name replaces that."""
    objective: Objective | None = None
    """Curtailment as a second objective. Left out, cost is the only one."""
    overrides: Annotated[dict[Name, Override], Field(max_length=MOST_OVERRIDES)] = Field(default_factory=dict)
    """Up to 100 overrides by name."""

    signals: Annotated[dict[str, Signal], BeforeValidator(flatten_keys)] = Field(default_factory=dict)
    """The site's own topics and plausible limits, by series or `DEVICE.FIELD`."""
    outputs: Annotated[dict[str, Outputs], BeforeValidator(flatten_keys)] = Field(default_factory=dict)
    """The site's own topics for setpoints, by `DEVICE.FIELD`."""
    service: Service = Service()
    """How the daemon behaves."""

    _path: Path = PrivateAttr(default=Path("site.toml"))
    _text: str = PrivateAttr(default="")
    _identity: UUID = PrivateAttr(default_factory=uuid4)
    _start_levels: dict[str, float] = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _levels_in_kwh(cls, tables: Any) -> Any:
        return with_levels_in_kwh(tables)

    @field_validator("interval")
    @classmethod
    def _divides_an_hour(cls, seconds: int) -> int:
        if seconds % 60 or HOUR % seconds:
            raise ValueError(
                f'{format_duration(seconds)} does not divide an hour into whole minutes. Use one such as "15min"'
            )
        return seconds

    @model_validator(mode="after")
    def _references_hold(self, info: ValidationInfo) -> Self:
        self._path = (info.context or {}).get("path", self._path)
        self._text = (info.context or {}).get("text", self._text)
        for name, series in self.series.items():
            if series.measure.currency not in (None, self.currency):
                hint = f"Write the unit in {self.currency}, with the exchange rate as 'scale'."
                raise KeyProblem(("series", name, "unit"), f"the site's currency is {self.currency}", hint)
        for name, policy in self.policies.items():
            if (every := policy.correction) and (self.interval % every or every == self.interval):
                problem = "it does not split the interval into two or more equal parts"
                hint = f'Use one such as "1s" or "{format_duration(self.interval // 4)}".'
                raise KeyProblem(("policies", name, "correct_every"), problem, hint)
        self._prepare_planning()
        for table, parts in (("devices", self.devices), ("networks", self.networks)):
            check_values(table, parts, self.series)
            for name, part in parts.items():
                try:
                    part.prepare(self._path.parent, self.calendar)
                except KeyProblem as problem:
                    raise KeyProblem((table, name, *problem.keys), problem.problem, problem.hint) from None
        check_carriers(self.devices)
        check_networks(self.networks, self.devices)
        self.wiring.check(self.signals, self.outputs)
        check_overrides(self, self.overrides)
        if self.objective is not None:
            self.objective.prepare(list(self.sources))
        return self

    def _prepare_planning(self) -> None:
        """Gives each planned position a series. Its name has a dot, so it is none of the user's."""
        for name, device in self.devices.items():
            if device.values().get("position") is TO_BE_PLANNED:
                if "planned" in self.series:
                    hint = 'Rename the series, or write { series = "planned" } to follow it.'
                    raise KeyProblem(("devices", name, "position"), "a series is also called 'planned'", hint)
                key = Key.of(name, "position_kw")
                self.series[key] = PlannedPosition(unit="kW", known="ahead")
                self.devices[name] = device.model_copy(update={"position": Power.model_construct(series=key)})
        named: dict[tuple[str, ...], str | None] = {("planner",): self.planner}
        named |= {("policies", name, "planner"): policy.planner for name, policy in self.policies.items()}
        for keys, planner in named.items():
            if planner not in (None, *self.planners, *planner_options.TYPES):
                hint = suggest(planner, {*self.planners, *planner_options.TYPES})
                raise KeyProblem(keys, f"there is no planner {quoted(planner)}", hint)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        # Files may have changed between two loads of the same text, but a copy sent to a worker is the same site.
        return isinstance(other, Site) and self._identity == other._identity

    def __getstate__(self) -> dict[Any, Any]:
        # What is derived holds functions, and is cheap to derive again in a worker process.
        return {**super().__getstate__(), "__dict__": {key: getattr(self, key) for key in type(self).model_fields}}

    @property
    def path(self) -> Path:
        return self._path

    @property
    def text(self) -> str:
        """The file as it was read, which the journal keeps."""
        return self._text

    @property
    def start_levels(self) -> dict[str, float]:
        """The states that start elsewhere than the file says."""
        return self._start_levels

    def starting_from(self, levels: Mapping[str, float]) -> "Site":
        """The same site, for a simulation that starts at these levels, each held within its range."""
        site = self.model_copy()
        site.__dict__.pop("states", None)
        known = {key: state for key, state in self.states.items() if key in levels}
        site._start_levels = {key: min(max(levels[key], state.lower), state.upper) for key, state in known.items()}
        site._identity = uuid4()
        return site

    def with_overrides(self, overrides: Mapping[str, Override], alone: bool = False) -> "Site":
        """The same site, with these beside its own, or `alone`. Slopes that fit one fit the other."""
        site = self.model_copy(update={"overrides": {**({} if alone else self.overrides), **overrides}})
        site._identity = uuid4()
        return site

    def with_parts_of(self, others: Sequence["Site"]) -> "Site":
        """The same site, with whatever only the others have. It serves to draw them together, and cannot be run."""
        site = self.model_copy()
        keys = {key: getattr(self, key) for key in type(self).model_fields}
        for table in ("series", "devices", "networks"):
            keys[table] = {name: each for other in (*others, self) for name, each in getattr(other, table).items()}
        site.__dict__.clear()  # and with it all that was derived
        site.__dict__.update(keys)
        site._identity, site._start_levels = uuid4(), {}
        return site

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(ZoneInfo(self.timezone), self.interval, self.day_ahead, self.holidays)

    @cached_property
    def parts(self) -> dict[str, Part]:
        return {**self.devices, **self.networks}

    @cached_property
    def stores(self) -> dict[str, Store]:
        return {name: found for name, device in self.devices.items() if (found := device.as_store())}

    @cached_property
    def meters(self) -> dict[str, Meter]:
        return {name: found for name, device in self.devices.items() if (found := device.as_meter())}

    @cached_property
    def demands(self) -> dict[str, Demand]:
        return {name: found for name, device in self.devices.items() if (found := device.as_demand())}

    @cached_property
    def sources(self) -> dict[str, CurtailableSource]:
        return {name: found for name, device in self.devices.items() if (found := device.as_source())}

    @cached_property
    def main_grids(self) -> list[str]:
        """The first grid on each carrier. It takes what is left over, so it has no setpoint."""
        return list({meter.carrier: name for name, meter in reversed(self.meters.items())}.values())

    @cached_property
    def controls(self) -> ByKey[Control]:
        """Every setpoint."""
        return ByKey(
            (Key.of(name, field), control)
            for name, part in self.parts.items()
            for field, control in part.controls().items()
            if not (name in self.main_grids and field == "power_kw")
        )

    @cached_property
    def states(self) -> ByKey[State]:
        states = ByKey(
            (Key.of(name, field), own) for name, part in self.parts.items() for field, own in part.states().items()
        )
        states.update({key: replace(states[key], initial=level) for key, level in self._start_levels.items()})
        return states

    @cached_property
    def fields(self) -> list[Key]:
        """Every `DEVICE.FIELD` that telemetry can usefully report."""
        flows = (Key.of(name, field) for name, part in self.parts.items() for field in part.flows())
        return list(dict.fromkeys(map(Key, [*self.states, *flows, *self.controls])))

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(
            site_name=self.name,
            currency=self.currency,
            hours=self.calendar.hours,
            series=self.series,
            fields=self.fields,
            states=self.states,
            controls=self.controls,
        )

    @cached_property
    def series_in_use(self) -> list[str]:
        """Those that the site must be told of, so not the positions that it plans."""
        used = {name for part in self.parts.values() for name in part.series_in_use()}
        return [name for name in self.series if name in used and name not in self.planned]

    @cached_property
    def planned(self) -> ByKey[str]:
        """The series of each planned position, and its grid."""
        keys = (Key(name) for name, series in self.series.items() if isinstance(series, PlannedPosition))
        return ByKey((key, key.part) for key in keys)

    @cached_property
    def rating_kw(self) -> float:
        return sum(part.rating_kw() for part in self.parts.values())

    @cached_property
    def price_scale(self) -> PriceScale:
        return PriceScale(self.parts.values())

    def slack_cost(self, price_scale: Any) -> Any:
        """The price per kWh of breaking a limit: well above that of shedding any load, and affine in the scale."""
        cost = 10 * (LOAD_PENALTY * price_scale + self.highest_shed_cost) + 2 * self.shed_premium
        return cost + OVERRIDE_CEILING * self.override_cost(price_scale) if self.overrides else cost

    def override_cost(self, price_scale: Any) -> Any:
        """More than a kWh can cost in money, a car's missed target included. It is the unit of overrides' prices."""
        return 1.5 * CHARGING_PENALTY * price_scale + 2 * self.highest_shed_cost + self.shed_premium

    @cached_property
    def highest_shed_cost(self) -> float:
        """Of those that the file states."""
        return max(self._shed_costs(0.0), default=0.0)

    @cached_property
    def shed_premium(self) -> float:
        """The penalty per kWh that keeps shedding from ever paying as a way around a charge."""
        return sum(part.shed_premium() for part in self.parts.values())

    def hold_cost(self, price_scale: float) -> float:
        """The price per kWh of leaving a held setpoint: above usual energy prices, and below shedding."""
        return 0.3 * min(self._shed_costs(price_scale), default=LOAD_PENALTY * price_scale)

    def highest_curtailment_price(self, price_scale: float) -> float:
        """Above usual energy prices, and too low to move a held setpoint or break a limit for."""
        return self.hold_cost(price_scale) / 2

    def curtailment_price(self, price_scale: float) -> float:
        """The objective's penalty on each curtailed kWh."""
        return min(self.objective.price, self.highest_curtailment_price(price_scale)) if self.objective else 0.0

    def _shed_costs(self, price_scale: float) -> list[float]:
        return [cost for part in self.parts.values() for cost in part.shed_costs(price_scale)]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that gives slopes their meaning. Defaults are left out, so new keys do not change it.

        Penalties count as they are at a price scale of 1, which is what the fingerprints in saved slopes assume.
        """
        equipment = {
            name: [
                part.model_dump(
                    mode="json",
                    exclude={key for key, _ in part if key.startswith(_NOT_IN_FINGERPRINT)}
                    | {key for key, multiple in part.default_penalties.items() if getattr(part, key) == multiple},
                    exclude_defaults=True,
                ),
                part.equipment_digest(),
            ]
            for name, part in self.parts.items()
        }
        facts = [self.name, self.timezone, self.interval, self.currency, equipment]
        if self.objective is not None:
            facts.append([self.curtailment_price(1.0), self.objective.counted])
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]

    def policy(self, name: str, planner: str | None = None) -> PolicyOptions:
        """The options of a `[policies.NAME]` table, or of a built-in name. `planner` replaces its own."""
        options = self._named("policy", name, self.policies, policy_options.TYPES)
        if planner is not None:
            options = options.model_copy(update={"planner": planner})
            self.planner_of(options)
        return options

    def planner_of(self, policy: PolicyOptions) -> PlannerOptions:
        name = policy.planner or self.planner or ("forecast" if policy.is_rigid else "stochastic")
        return self._named("planner", name, self.planners, planner_options.TYPES)

    def _named(self, kind: str, name: str, tables: Mapping[str, Chosen], types: Mapping[str, type[Chosen]]) -> Chosen:
        if name in tables:
            return tables[name]
        if name in types:
            return types[name].model_validate({"type": name})
        hint = suggest(name, {*tables, *types})
        raise InputError(argument(kind), f"{quoted(name)} is neither built in nor a table of {self.path}", hint)
