"""Why a decision is not plainly optimal. Programs read a note's code and subject, and people read its text."""

from dataclasses import dataclass
from enum import StrEnum


class Code(StrEnum):
    MISSING_SIGNAL = "missing_signal"
    SHORT_FORECAST = "short_forecast"
    REFUSED_FORECAST = "refused_forecast"
    OVER_IMPORT_LIMIT = "over_import_limit"
    SILENT_METER = "silent_meter"
    IGNORED_SETPOINT = "ignored_setpoint"
    NO_POSITION = "no_position"
    NO_SLOPES = "no_slopes"
    STALE_SLOPES = "stale_slopes"
    NO_PRICE = "no_price"
    UNKNOWN_LEVEL = "unknown_level"
    CAUTIOUS = "cautious"
    """Goes with `NO_SLOPES`, `NO_PRICE` and `UNKNOWN_LEVEL`, and says what is done about them."""
    SHEDDING = "shedding"
    MISSED_TARGET = "missed_target"
    OVERRIDE = "override"
    OVERRIDE_MISSED = "override_missed"
    NO_SOLUTION = "no_solution"
    OTHER = "other"
    """From an installed policy, or from a journal of format 1, which kept only the text."""


@dataclass(frozen=True, slots=True)
class Note:
    code: Code
    text: str
    subject: str | None = None
    """The series or `DEVICE.FIELD` that it is about, or the override's id."""
