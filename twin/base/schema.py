"""The parts that every table of the site file is made of."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import time
from functools import cache
from typing import Annotated, Any, ClassVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from twin.base.calendar import parse_duration
from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.units import Quantity

LARGEST = 1e9
"""No number in a site file, series or message may be larger. The solver loses precision beyond it."""
MAX_DEPTH = 16
"""The deepest nesting of a JSON message, and so the longest path into one."""
_NAME = r"[A-Za-z0-9_-]{1,64}"


def _name(text: str) -> str:
    if not re.fullmatch(_NAME, text):
        raise ValueError(f"{quoted(text)} is not a name. Use 1 to 64 letters, digits, _ and -")
    return text


_zone_names = cache(available_timezones)  # it opens every zone's file


def _zone(text: str) -> str:
    try:
        ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise KeyProblem((), f"{quoted(text)} is not a time zone", suggest(text, _zone_names())) from None
    return text


def _clock_time(value: Any) -> Any:
    if isinstance(value, str) and (found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", value)):
        return time(int(found[1]), int(found[2]))
    if isinstance(value, time):
        return value
    raise ValueError(f'{quoted(value)} is not a time of day. Write one such as "14:00"')


Clock = Annotated[time, BeforeValidator(_clock_time)]
Zone = Annotated[str, AfterValidator(_zone)]
Name = Annotated[str, AfterValidator(_name)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
Duration = Annotated[int, BeforeValidator(parse_duration)]


class Table(BaseModel):
    """A table of the site file. Each attribute's docstring is its entry in the generated reference."""

    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields:
                    raise KeyProblem(key, "unknown key", suggest(key, cls.model_fields))
        return table


def by_type(kinds: Mapping[str, type[Table]]) -> BeforeValidator:
    """Validates a table as the model that its `type` names."""

    def validate(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        kind = table.get("type")
        if not isinstance(kind, str) or kind not in kinds:
            problem = "this key is missing" if kind is None else f"{quoted(kind)} is not a known type"
            raise KeyProblem("type", problem, suggest(kind, kinds))
        return kinds[kind].model_validate(table)

    return BeforeValidator(validate)


@dataclass(slots=True)
class Conditions:
    """What the world is like in one interval (floats) or in many (arrays that broadcast together)."""

    series: Mapping[str, Any]
    steps: Any
    levels: Mapping[str, float] = field(default_factory=dict)
    """The states as measured at the start of the first interval."""
    firm: Mapping[str, Any] = field(default_factory=dict)
    """By series, 0 where it is only filled in from other days. A series that is not listed is firm."""
    elapsed: float = 0.0
    """In a correction, the share of the interval that has passed."""
    metered: Mapping[str, float] = field(default_factory=dict)
    """Each meter's mean power over that share, and what a peak needs of it: see `twin.devices.demand_meter`."""
    foresight: bool = False
    """Whether a part may read the future in its own files. If not, it knows what it could at the first of `steps`."""
    price_scale: float = 0.0
    """The money per kWh that default penalties are multiples of. Left at 0, a stage works it out from `series`."""
    instant: int | None = None
    """When the present interval is decided, which may be inside it. Left out, each interval is at its start."""
    are_apart: bool = False
    """Whether each of `steps` is solved on its own, as in training, and not in a plan that links them."""
    lead: int = 0
    """How many of `steps` come before the one at whose start `levels` hold."""


Reader = Callable[[Conditions], Any]


class Value(Table):
    """A number, a series' name, or `{ series = "price", times = 1.19, add = 0.02 }`."""

    quantity: ClassVar[Quantity]

    series: Name | None = None
    """The series to follow."""
    times: Number = 1.0
    """A factor, applied after conversion to kW or to money per kWh."""
    add: Number = 0.0
    """Added after the factor."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, str):
            if not re.fullmatch(_NAME, value):
                hint = 'Write a number without quotes or unit, or a name, or { series = "name", times = 1, add = 0 }.'
                raise KeyProblem((), f"{quoted(value)} is not the name of a series", hint)
            return {"series": value}
        if isinstance(value, int | float) and not isinstance(value, bool):
            if not abs(value) <= LARGEST:
                raise KeyProblem((), f"{quoted(value)} does not fit here", f"Write a number within ±{LARGEST:g}.")
            return {"add": value}
        if isinstance(value, dict) and "series" not in value and set(value) <= set(cls.model_fields):
            raise KeyProblem("series", "this key is missing", "Name a series, or write a plain number.")
        if not isinstance(value, dict | Value):
            raise ValueError('this is not a value. Write a number, a name, or { series = "name", times = 1, add = 0 }')
        return value

    def __call__(self, conditions: Conditions) -> Any:
        if self.series is None:
            return self.add
        return conditions.series[self.series] * self.times + self.add


class Power(Value):
    quantity = Quantity.POWER


class Price(Value):
    quantity = Quantity.PRICE


class Ratio(Value):
    quantity = Quantity.RATIO


class Temperature(Value):
    quantity = Quantity.TEMPERATURE
