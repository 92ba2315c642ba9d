"""The `[signals.KEY]`, `[outputs.KEY]` and `[service]` tables: a site's own topics, and the daemon's behaviour."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twin.base.calendar import DAY
from twin.base.errors import KeyProblem, quoted
from twin.base.schema import MAX_DEPTH, Duration, Number, Positive, Table
from twin.base.units import parse_unit


def _topic(text: str) -> str:
    if not 0 < len(text) <= 512 or not text.isprintable() or {"+", "#"} & set(text):
        raise ValueError(f"{quoted(text)} is not one topic. Write up to 512 printable characters, without + or #")
    return text


def _path(value: Any) -> Any:
    return (
        re.sub(r"\[([0-9]+)\]", r".\1", value).removeprefix("$").lstrip(".").split(".")
        if isinstance(value, str)
        else value
    )


def flatten_keys(tables: Any) -> Any:
    """TOML reads an unquoted `[signals.battery.energy_kwh]` as a table inside a table."""
    if not isinstance(tables, dict):
        return tables
    flat = {}
    for name, table in tables.items():
        nested = isinstance(table, dict) and table and all(isinstance(inner, dict) for inner in table.values())
        nested = nested and table.keys() != {"words"}  # the one key of a signal that is a table itself
        flat.update({f"{name}.{field}": inner for field, inner in table.items()} if nested else {name: table})
    return flat


Topic = Annotated[str, AfterValidator(_topic)]
Word = Annotated[str, Field(min_length=1, max_length=60), AfterValidator(lambda word: word.strip().lower())]
JsonPath = Annotated[
    list[Annotated[str, Field(min_length=1)]], BeforeValidator(_path), Field(min_length=1, max_length=MAX_DEPTH)
]


class Signal(Table):
    """Where a series or a device's field comes from, and when to believe it. The key is a series' name or
    `DEVICE.FIELD`. `min`, `max` and `max_rate` are in the series' or field's own unit, after any conversion."""

    topic: Topic | None = None
    """The topic that carries it. Left out, it comes on `telemetry`, and only the limits here apply."""
    path: JsonPath | None = None
    """Where it is in a JSON payload, as `ENERGY.Power` or `phases[0].w`, or as a list of keys if one holds a dot. Left
    out, the payload is a bare number."""
    time_path: JsonPath | None = None
    """Where the payload says when it was measured: ISO 8601 (local time if it has no offset), or epoch seconds or
    milliseconds."""
    unit: str | None = None
    """The payload's unit, if it differs. For a level, `%` is of the capacity."""
    invert: bool = False
    """Whether the payload's sign is the other way round."""
    words: Annotated[dict[Word, Number], Field(max_length=100)] = Field(default_factory=dict)
    """Up to 100 words, in any case, and the payload that each stands for, as `{ charging = 1, idle = 0 }`. A ratio
    always takes `on`, `off`, `true` and `false`."""
    min: Number | None = None
    """The lowest plausible reading or forecast."""
    max: Number | None = None
    """The highest plausible reading or forecast. It replaces the limits drawn from ratings and history."""
    max_rate: Positive | None = None
    """The largest plausible change in a minute. A jump beyond it is believed once three readings in a row agree."""
    max_age: Annotated[Duration, Field(le=31 * DAY)] | None = None
    """How long a reading counts. Left out, it is one interval, and at least 90 seconds. Raise it for a sensor that only
    publishes changes."""
    trust_retained: bool = False
    """Whether to take a retained message without a time stamp as new. Otherwise it is rejected."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("path", "time_path", "unit", "invert", "trust_retained"):
            if self.topic is None and key in self.model_fields_set:
                raise KeyProblem(key, "this key needs a topic", "Add 'topic', or remove it.")
        if self.time_path and not self.path:
            raise KeyProblem("time_path", "a bare number has no time stamp", "Add 'path', or remove it.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise KeyProblem("min", "it is not below 'max'", "Swap or mend them.")
        if self.unit is not None:
            parse_unit(self.unit)
        return self


class Output(Table):
    """A further topic on which a setpoint goes out, in a device's own form. The key is `DEVICE.FIELD`."""

    topic: Topic
    """The topic. Outputs that share one go out as one JSON object, so each needs a `path`."""
    path: JsonPath | None = None
    """Where the value goes in a JSON object, as `battery.limit`. Left out, the payload is a bare number."""
    unit: str | None = None
    """The unit that the device expects, if it differs. `%` is of the setpoint's largest size."""
    invert: bool = False
    """Whether the device's sign is the other way round."""
    decimals: Annotated[int, Field(ge=0, le=9)] = 3
    """Decimal places. With 0 it is a whole number."""

    @model_validator(mode="after")
    def _known_unit(self) -> Self:
        if self.unit is not None:
            parse_unit(self.unit)
        return self


class Service(Table):
    """How the daemon behaves."""

    deadline: Annotated[Duration, Field(le=30)] = 10
    """The longest that a decision may take before the safe setpoints go out instead. At most `30s`."""
    safe_on_stop: bool = True
    """Whether `outputs` and bare topics get their safe setpoints when the daemon stops, since they carry no expiry."""
    wait_for_prices: Duration = 1800
    """On the wall clock, how long after `day_ahead` a plan may wait for tomorrow's prices. It is then a fallback."""
    home_assistant: bool = True
    """Whether to announce the mode, cost and setpoints by Home Assistant's MQTT discovery."""
    discovery_prefix: Topic = "homeassistant"
    """The root of Home Assistant's discovery topics."""
    journal_mb: Annotated[int, Field(ge=1, le=100_000)] = 256
    """The journal's largest size. The oldest entries make room for new ones."""
