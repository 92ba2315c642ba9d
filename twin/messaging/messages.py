"""The messages that pass between plant and controller, in one process or as JSON over MQTT."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from math import isnan, nan
from typing import Any

import numpy as np
from pydantic_core import from_json

from twin.base.arrays import Floats
from twin.base.calendar import DAY, format_duration, parse_duration, parse_stamp, stamp
from twin.base.errors import quoted
from twin.base.schema import LARGEST, MAX_DEPTH

MAX_BYTES = 1024 * 1024
MAX_KEYS = 10_000
MAX_FORECAST_DAYS = 32

Words = Mapping[str, float]
"""The number that each word stands for. The words are in lower case."""


class Mode(StrEnum):
    """How far a decision can be trusted."""

    OPTIMAL = "optimal"
    DEGRADED = "degraded"
    FALLBACK = "fallback"


class StorageState(StrEnum):
    """The four states of the `situation` policy. Liu numbers them -1, 0, 1 and 2."""

    RELEASE = "release"
    BOILER = "boiler"
    TANK = "tank"
    BATTERY = "battery"


class Reason(StrEnum):
    """Why a message, or one value in it, was not used."""

    OVERSIZED = "oversized"
    NESTED = "nested"
    MALFORMED = "malformed"
    RATE = "rate_limit"
    BAD_TIME = "bad_time"
    LATE = "late"
    FAR_TIME = "far_time"
    UNDATED = "undated"
    UNKNOWN_KEY = "unknown_key"
    MISSING = "missing_value"
    RANGE = "out_of_range"
    JUMP = "too_fast"
    STUCK = "stuck"
    OVERRIDE = "bad_override"


class Rejected(Exception):
    """A message that cannot be used, with the reason under which it is counted."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def decode(payload: bytes) -> Any:
    """JSON within the limits on size and nesting."""
    if len(payload) > MAX_BYTES:
        raise Rejected(Reason.OVERSIZED, f"{len(payload)} bytes, and the limit is {MAX_BYTES}")
    try:
        document = from_json(payload)
    except ValueError as error:
        reason = Reason.NESTED if "recursion" in str(error) else Reason.MALFORMED
        raise Rejected(reason, f"not usable JSON: {error}") from None
    if payload.count(b"{") + payload.count(b"[") > MAX_DEPTH:
        level = [document]
        for _ in range(MAX_DEPTH):
            inside = (part.values() if isinstance(part, dict) else part for part in level)
            level = [
                part
                for parts in inside
                if not isinstance(parts, str)
                for part in parts
                if isinstance(part, dict | list)
            ]
        if level:
            raise Rejected(Reason.NESTED, f"nested more than {MAX_DEPTH} deep")
    return document


def number(value: Any, words: Words | None = None) -> float:
    """A JSON number, text that holds one, or one of `words`. Anything else is NaN: missing, never zero."""
    if words and isinstance(value, int | str) and (word := str(value).strip().lower()) in words:
        return words[word]
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return nan
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return nan
    return result if abs(result) <= LARGEST else nan


def _envelope(payload: bytes, *stamps: str) -> tuple[dict[str, Any], list[float]]:
    document = decode(payload)
    if not isinstance(document, dict) or not isinstance(document.get("values"), dict):
        raise Rejected(Reason.MALFORMED, 'not an object with a "values" object')
    if len(document["values"]) > MAX_KEYS:
        raise Rejected(Reason.OVERSIZED, f"more than {MAX_KEYS} values")
    try:
        return document, [parse_stamp(document.get(key)) for key in stamps]
    except ValueError:
        problem = ", ".join(f"{key} = {quoted(document.get(key))}" for key in stamps)
        raise Rejected(Reason.BAD_TIME, f"{problem}: write stamps as 2024-03-11T09:00:00Z") from None


def _numbers(document: dict[str, Any], words: Mapping[str, Words] | None = None) -> dict[str, float]:
    return {key: number(value, words.get(key) if words else None) for key, value in document["values"].items()}


@dataclass(frozen=True, slots=True)
class Readings:
    """Values at an instant: the shape of `telemetry` and of `settlement`. A missing value is NaN.

    In telemetry a series is in its own unit, and one that is known `after` is that of the interval just ended.
    """

    time: float
    values: Mapping[str, float]

    def encode(self) -> str:
        return json.dumps({"time": stamp(self.time), "values": self.values})

    @classmethod
    def decode(cls, payload: bytes, words: Mapping[str, Words] | None = None) -> "Readings":
        document, (time,) = _envelope(payload, "time")
        return cls(time, _numbers(document, words))


@dataclass(frozen=True, slots=True)
class Situation:
    """What the `situation` policy found."""

    state: StorageState
    boundary_kw: float
    """The units' least output, plus all that the renewables could give (Liu's eq. 18)."""
    surplus_kw: float
    """The boundary power less the load."""

    @classmethod
    def read(cls, table: Any) -> "Situation | None":
        """It commands nothing, so a faulty one is dropped and the setpoints stand."""
        if not isinstance(table, dict) or table.get("state") not in list(StorageState):
            return None
        boundary, surplus = number(table.get("boundary_kw")), number(table.get("surplus_kw"))
        return None if isnan(boundary + surplus) else cls(StorageState(table["state"]), boundary, surplus)


@dataclass(frozen=True, slots=True)
class Setpoints:
    """One decision: the value of every control, and until when it holds."""

    time: float
    valid_until: float
    mode: Mode
    values: Mapping[str, float]
    notes: tuple[str, ...] = ()
    """Why the mode is not `optimal`."""
    situation: Situation | None = None

    def encode(self) -> str:
        head = {"time": stamp(self.time), "valid_until": stamp(self.valid_until), "mode": self.mode}
        tail: dict[str, Any] = {"notes": self.notes} if self.notes else {}
        if self.situation:
            tail["situation"] = asdict(self.situation)
        return json.dumps({**head, "values": self.values, **tail})

    @classmethod
    def decode(cls, payload: bytes) -> "Setpoints":
        document, (time, valid_until) = _envelope(payload, "time", "valid_until")
        if document.get("mode") not in list(Mode):
            raise Rejected(Reason.MALFORMED, f"{quoted(document.get('mode'))} is not a mode")
        notes = document.get("notes")
        listed = tuple(map(str, notes)) if isinstance(notes, list) else ()
        situation = Situation.read(document.get("situation"))
        return cls(time, valid_until, Mode(document["mode"]), _numbers(document), listed, situation)


@dataclass(frozen=True)
class Forecast:
    """Series in their own units, one value every `seconds` from `start`."""

    start: int
    seconds: int
    values: Mapping[str, Floats]

    def encode(self) -> str:
        values = {name: [None if isnan(v) else v for v in row.tolist()] for name, row in self.values.items()}
        return json.dumps({"start": stamp(self.start), "interval": format_duration(self.seconds), "values": values})

    @classmethod
    def decode(cls, payload: bytes, words: Mapping[str, Words] | None = None) -> "Forecast":
        document, (start,) = _envelope(payload, "start")
        try:
            seconds = parse_duration(document.get("interval"))
        except ValueError as error:
            raise Rejected(Reason.MALFORMED, f"interval: {error}") from None
        rows = document["values"]
        if not all(isinstance(row, list) for row in rows.values()):
            raise Rejected(Reason.MALFORMED, "each series needs a list of values")
        if any(len(row) * seconds > MAX_FORECAST_DAYS * DAY for row in rows.values()):
            raise Rejected(Reason.OVERSIZED, f"a forecast may span at most {MAX_FORECAST_DAYS} days")
        start, words = round(start), words or {}
        values = {name: np.array([number(v, words.get(name)) for v in row], dtype=float) for name, row in rows.items()}
        return cls(start + (start % 60 == 59), seconds, values)
