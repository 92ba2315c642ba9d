"""An operator's bound on one power or level, for a span of time. See docs/reference/overrides.md."""

from collections.abc import Mapping
from datetime import datetime
from math import ceil, inf
from typing import Annotated, Any, Protocol, Self
from zlib import crc32

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from twin.base.calendar import DAY, parse_stamp, stamp
from twin.base.errors import InputError, KeyProblem, quoted, suggest
from twin.base.keys import ByKey, Key, Role
from twin.base.schema import Name, Number, Table
from twin.base.tomlfile import table_from_options
from twin.modeling.capabilities import Meter
from twin.modeling.parts import Control, State

MOST_OVERRIDES = 100
LONGEST_DAYS = 366
"""How far ahead an override may end."""


def _instant(value: Any) -> Any:
    if type(value) is int and 0 <= value < 2**33:
        return value
    try:
        return ceil(parse_stamp(value.isoformat() if isinstance(value, datetime) else value))
    except ValueError as error:
        raise KeyProblem((), str(error), "Write the date, the time, and Z or an offset such as +01:00.") from None


Instant = Annotated[int, BeforeValidator(_instant)]


class Override(Table):
    """A bound on a power or a level. A site file holds those that a backtest should obey; a running daemon also takes
    them from its operator. See [overrides](overrides.md)."""

    key: Annotated[str, Field(max_length=200)]
    """The `DEVICE.FIELD`: a setpoint, a grid's `power_kw`, or a level."""
    min: Number | None = None
    """The least that it may be."""
    max: Number | None = None
    """The most that it may be. A hold is `min` = `max`."""
    start: Instant = Field(default=0, alias="from")
    """When it begins, as `2024-03-11T09:00:00Z`. A level is reached by then. Left out, it holds at once."""
    until: Instant
    """When it ends."""
    note: Annotated[str, Field(max_length=200)] = ""
    """Why, in up to 200 characters."""
    source: Annotated[str, Field(max_length=200)] = "site file"
    """Where it came from. The daemon sets this."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(table, dict):
            return table
        if "start" in table and type(table["start"]) is int:  # as Python spells it
            table = {"from" if key == "start" else key: value for key, value in table.items()}
        for key in table:
            if key not in known:
                raise KeyProblem(str(key)[:80], "unknown key", suggest(key, known))
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is None and self.max is None:
            raise KeyProblem("min", "this override bounds nothing", "Give 'min', 'max' or both.")
        if self.low > self.high:
            raise KeyProblem("min", "it is above 'max'", "Swap or mend them.")
        if self.until <= self.start:
            raise KeyProblem("until", f"it is not after the start, {stamp(self.start)}", "Give a later time.")
        if not self.note.isprintable():
            raise KeyProblem("note", "it holds a control character", "Write one line of plain text.")
        return self

    @property
    def low(self) -> float:
        return -inf if self.min is None else self.min

    @property
    def high(self) -> float:
        return inf if self.max is None else self.max

    @property
    def words(self) -> str:
        """The bound, as `battery.energy_kwh at 380 or more`."""
        if self.min is None or self.max is None:
            return f"{self.key} at {f'{self.min:g} or more' if self.max is None else f'{self.max:g} or less'}"
        return f"{self.key} at {self.min:g}" + (f" to {self.max:g}" if self.min < self.max else "")

    def is_in_force(self, time: float) -> bool:
        return self.start <= time < self.until

    def encode(self, name: str) -> dict[str, Any]:
        """As the `overrides` topic lists it. Without its `id`, `model_validate` reads it again."""
        bounds = {side: value for side, value in (("min", self.min), ("max", self.max)) if value is not None}
        span = {"from": stamp(self.start), "until": stamp(self.until)}
        return {"id": name, "key": self.key, **bounds, **span, "note": self.note, "source": self.source}


def digest_at(overrides: Mapping[str, Override], time: float) -> str:
    """It changes whenever one is set or cancelled, begins or ends. With none left, it is empty."""
    standing = [(name, each.encode(name), each.start <= time) for name, each in overrides.items() if time < each.until]
    return f"{crc32(repr(sorted(standing)).encode()):08x}" if standing else ""


class Clash(InputError):
    """An override that cannot stand beside those that already do."""


class _Equipment(Protocol):
    @property
    def controls(self) -> ByKey[Control]: ...

    @property
    def states(self) -> ByKey[State]: ...

    @property
    def meters(self) -> dict[str, Meter]: ...


def boundable(site: _Equipment) -> dict[Key, tuple[float, float]]:
    """What an override can bound, with the range that it can have."""
    ranges = {Key.of(name, "power_kw"): (-meter.export_kw, meter.import_kw) for name, meter in site.meters.items()}
    ranges |= {key: (each.lower, each.upper) for key, each in site.controls.items() if key.role is not Role.SHEDDING}
    return ranges | {key: (state.lower, state.upper) for key, state in site.states.items() if state.measured}


def parse_override(site: _Equipment, name: object, body: Any, now: float, source: str) -> Override:
    """From a decoded JSON object without its `id`."""
    try:
        TypeAdapter(Name).validate_python(name, strict=True)
    except ValidationError:
        raise InputError("id", f"{quoted(name)} is not a name", "Use 1 to 64 letters, digits, _ and -.") from None
    if not isinstance(body, dict):
        hint = 'Send one such as {"key": "battery.power_kw", "max": 0, "until": "2024-03-11T10:00:00Z"}.'
        raise InputError(f"override {name}", "this is not a JSON object", hint)
    if "until" not in body:
        raise InputError(f"override {name}, until", "this key is missing", "Say when it ends: every override does.")
    keys = {key: value for key, value in body.items() if value is not None or key not in ("from", "note")}
    if "start" in keys:
        raise InputError(f"override {name}, 'start'", "unknown key", "Did you mean 'from'?")

    def place(key: str) -> str:
        return f"override {name}, {key if key.isidentifier() else quoted(key)}"

    override = table_from_options(Override, keys | {"source": source}, place)
    if not now < override.until <= now + LONGEST_DAYS * DAY:
        problem = "has passed" if override.until <= now else f"is over {LONGEST_DAYS} days ahead"
        raise InputError(place("until"), f"{stamp(override.until)} {problem}", f"It is now {stamp(now)}.")
    try:
        check_key(site, override)
    except KeyProblem as problem:
        raise InputError(place("key"), problem.problem, problem.hint) from None
    return override if "from" in keys else override.model_copy(update={"start": int(now)})


def check_key(site: _Equipment, override: Override) -> None:
    if override.key not in (known := boundable(site)):
        problem = f"{quoted(override.key)} is no power or level that can be bounded"
        raise KeyProblem("key", problem, suggest(override.key, known))


def check_beside(name: str, override: Override, others: Mapping[str, Override]) -> None:
    """One of `others` with the same name is being replaced."""
    if len(others.keys() - {name}) >= MOST_OVERRIDES:
        raise Clash(f"override {name}", f"{MOST_OVERRIDES} already stand", "Cancel one first.")
    for other_name, other in others.items():
        overlaps = other.key == override.key and other.start < override.until and override.start < other.until
        if other_name != name and overlaps and (override.low > other.high or other.low > override.high):
            problem = f"it clashes with override {other_name}, which keeps {other.words} until {stamp(other.until)}"
            raise Clash(f"override {name}", problem, "Cancel that one first, or choose another time.")


def check_overrides(site: _Equipment, overrides: Mapping[str, Override]) -> None:
    """Those of a site file."""
    for name, override in overrides.items():
        try:
            check_key(site, override)
            check_beside(name, override, overrides)
        except KeyProblem as problem:
            raise KeyProblem(("overrides", name, "key"), problem.problem, problem.hint) from None
        except Clash as clash:
            raise KeyProblem(("overrides", name), clash.args[1], "Remove one, or choose another time.") from None
