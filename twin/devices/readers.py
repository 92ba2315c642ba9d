"""Helpers for the readers of a device's inputs."""

from collections.abc import Callable
from typing import Any, TypeVar

from twin.base.schema import Conditions

Result = TypeVar("Result")
_AN_INSTANT = 1e-6
"""In hours. A time that is shorter is an error of rounding."""


def read_once(read: Callable[[Conditions], Result]) -> Callable[[Conditions], Result]:
    """A stage calls all its readers with the same object, so the last result is kept for as long as that comes."""
    last: tuple[Conditions, Result] | None = None

    def remembered(now: Conditions) -> Result:
        nonlocal last
        if (known := last) is None or known[0] is not now:
            known = last = now, read(now)
        return known[1]

    return remembered


def is_present(now: Conditions) -> Any:
    """For each of the steps, whether the levels are those at its start. In training they never are."""
    return (intervals_since_levels(now) == 0) & (not now.are_apart)


def intervals_since_levels(now: Conditions) -> Any:
    """How far each step lies after the one at whose start `now.levels` hold."""
    return 0 if isinstance(now.steps, int) else now.steps - now.steps.min() - now.lead


def hours_left(hours: Any) -> Any:
    """What a timer shows, for a number or an array: never less than zero."""
    return abs(hours) * (hours > _AN_INSTANT)
