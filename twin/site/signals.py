"""The `[signals.KEY]`, `[outputs.KEY]` and `[service]` tables: a site's own topics, and the daemon's behaviour."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twin.base.calendar import DAY
from twin.base.errors import KeyProblem, quoted
from twin.base.schema import LARGEST, MAX_DEPTH, Duration, Number, Positive, Table
from twin.base.units import parse_unit

AMPERES = "A"
MOST_OUTPUTS = 8
"""For one setpoint."""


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


def _is_table(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, dict)


def _mode_word(value: Any) -> Any:
    is_text = isinstance(value, str) and 0 < len(value) <= 60 and value.isprintable()
    if not is_text and not (isinstance(value, int) and abs(value) <= LARGEST):
        raise ValueError(f"{quoted(value)} is not a mode. Write up to 60 characters, a whole number, true or false")
    return value


def flatten_keys(tables: Any) -> Any:
    """TOML reads an unquoted `[signals.battery.energy_kwh]` as a table inside a table."""
    if not isinstance(tables, dict):
        return tables
    flat = {}
    for name, table in tables.items():
        nested = isinstance(table, dict) and table and all(map(_is_table, table.values()))
        nested = nested and table.keys() != {"words"}  # the one key of a signal that is a table itself
        flat.update({f"{name}.{field}": inner for field, inner in table.items()} if nested else {name: table})
    return flat


Topic = Annotated[str, AfterValidator(_topic)]
Word = Annotated[str, Field(min_length=1, max_length=60), AfterValidator(lambda word: word.strip().lower())]
ModeWord = Annotated[str | int | bool, BeforeValidator(_mode_word)]
JsonPath = Annotated[
    list[Annotated[str, Field(min_length=1)]], BeforeValidator(_path), Field(min_length=1, max_length=MAX_DEPTH)
]


class Scaled(Table):
    """The keys that say in which unit a payload is."""

    unit: str | None = None
    """The payload's unit, if it differs. `%` is of a level's capacity, or of a setpoint's largest size. `A` is the
    current in each phase, and needs `volts` and `phases`."""
    volts: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """With `unit = "A"`, the voltage from a phase to neutral, such as 230."""
    phases: Annotated[int, Field(ge=1, le=3)] | None = None
    """With `unit = "A"`, how many phases carry the current, from 1 to 3."""
    invert: bool = False
    """Whether the payload's sign is the other way round."""

    @property
    def kw_per_ampere(self) -> float | None:
        """At a power factor of one."""
        return self.volts * self.phases / 1000 if self.volts and self.phases else None

    @model_validator(mode="after")
    def _known_unit(self) -> Self:
        for key, example in (("volts", 230), ("phases", 3)):
            if self.unit == AMPERES and getattr(self, key) is None:
                raise KeyProblem(key, "a current needs this key to stand for a power", f"Add '{key} = {example}'.")
            if self.unit != AMPERES and getattr(self, key) is not None:
                raise KeyProblem(key, "this key is only for a current", "Add 'unit = \"A\"', or remove it.")
        if self.unit not in (None, AMPERES):
            parse_unit(self.unit)
        return self


class Signal(Scaled):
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
        return self


class ModeWords(Table):
    """What a device is told for each sign of a setpoint."""

    positive: ModeWord
    """For a setpoint above zero, at which a store discharges and a car charges."""
    negative: ModeWord | None = None
    """For one below zero. It is needed if the setpoint can be."""
    zero: ModeWord
    """For zero."""


class Output(Scaled):
    """A further topic on which a setpoint goes out, in a device's own form. The key is `DEVICE.FIELD`. For up to 8
    outputs of one setpoint, write `[[outputs.KEY]]` for each. They go out in that order."""

    topic: Topic
    """The topic. Outputs that share one go out as one JSON object, so each needs a `path`."""
    path: JsonPath | None = None
    """Where the value goes in a JSON object, as `battery.limit`. Left out, the payload is a bare number or word."""
    decimals: Annotated[int, Field(ge=0, le=9)] = 3
    """Decimal places. With 0 it is a whole number. A current is rounded towards zero, but not to less than its device's
    `min_kw`. Anything else is rounded to the nearest."""
    unsigned: bool = False
    """Whether to send the setpoint's size without its sign."""
    only: Literal["positive", "negative"] | None = None
    """Sends the size while the setpoint has this sign, and else 0: for a device with a topic for each direction."""
    words: ModeWords | None = None
    """Sends a mode in place of a number, as `{ positive = "discharge", negative = "charge", zero = "idle" }`."""
    repeat_every: Annotated[Duration, Field(le=DAY)] | None = None
    """On the wall clock, the longest that its topic stays silent while the setpoint is valid: for a device that times
    out."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [key for key in ("words", "only", "unsigned", "invert") if getattr(self, key)]
        if self.words:
            forms += sorted({"unit", "decimals"} & self.model_fields_set)
        if len(forms) > 1:
            raise KeyProblem(forms[1], f"it cannot go with '{forms[0]}'", "Remove one, or give each its own output.")
        return self


def _listed(tables: Any) -> Any:
    """A lone table is validated here, so that the place of a problem in it has no index."""
    return tables if isinstance(tables, list) else [Output.model_validate(tables)]


Outputs = Annotated[list[Output], Field(min_length=1, max_length=MOST_OUTPUTS), BeforeValidator(_listed)]


class Service(Table):
    """How the daemon behaves."""

    deadline: Annotated[Duration, Field(le=30)] = 10
    """The longest that a decision may take before the safe setpoints go out instead. At most `30s`."""
    meter_delay: Annotated[Duration, Field(le=60)] = 5
    """How late a power's reading can be, at most `60s`. The [fast loop](fast-loop.md) is stable for any delay up to it,
    and follows two quick changes of load more slowly the longer it is."""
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
