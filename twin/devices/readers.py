"""Lets several inputs of a device share one calculation."""

from collections.abc import Callable
from typing import TypeVar

from twin.base.schema import Conditions

Result = TypeVar("Result")


def read_once(read: Callable[[Conditions], Result]) -> Callable[[Conditions], Result]:
    """A stage calls all its readers with the same object, so the last result is kept for as long as that comes."""
    last: tuple[Conditions, Result] | None = None

    def remembered(now: Conditions) -> Result:
        nonlocal last
        if (known := last) is None or known[0] is not now:
            known = last = now, read(now)
        return known[1]

    return remembered
