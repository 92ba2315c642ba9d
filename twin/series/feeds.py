"""Feeds: services from which a series' values are fetched. The providers come from installed packages."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from twin.base.arrays import Floats
from twin.base.calendar import DAY
from twin.base.errors import KeyProblem, RunError, quoted, suggest
from twin.base.registry import Registry
from twin.base.schema import LARGEST, Duration, Table

MAX_VALUES = 5_000_000


class FeedValues(NamedTuple):
    """One value every `seconds` from the POSIX time `start`, in the series' own unit. NaN stands for none."""

    start: int
    seconds: int
    values: Sequence[float] | Floats


class Feed(Table):
    """The keys that every feed has. A provider adds its own."""

    provider: str
    """The name under which an installed package offers it."""
    refresh_every: Annotated[Duration, Field(ge=60)] = 900
    """How often the daemon fetches it. At least `1min`."""

    @abstractmethod
    def fetch(self, start: int, end: int) -> FeedValues:
        """What the service has between two POSIX times. It may block, but must give up after a time of its own."""

    def fetch_checked(self, start: int, end: int) -> tuple[int, int, Floats]:
        """Turns whatever goes wrong in the provider's code into a `RunError`."""
        try:
            first, seconds, raw = self.fetch(start, end)
            values = np.asarray(raw, dtype=float)
            if values.ndim != 1 or not 0 < len(values) <= MAX_VALUES or not 1 <= seconds <= DAY:
                raise ValueError(f"it must give 1 to {MAX_VALUES:,} values, each for a second to a day")
            return int(first), int(seconds), np.where(np.abs(values) <= LARGEST, values, np.nan)
        except Exception as error:
            raise RunError(f"the feed {quoted(self.provider)} failed ({type(error).__name__}: {error})") from error


FEEDS: Registry[Feed] = Registry("dispatchd.feeds", Feed, {})  # type: ignore[type-abstract]


def _of_provider(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    if not isinstance(name := table.get("provider"), str) or name not in FEEDS:
        problem = "this key is missing" if name is None else f"no installed package adds {quoted(name)}"
        raise KeyProblem("provider", problem, suggest(name, FEEDS) if FEEDS else "Install a package that adds a feed.")
    return FEEDS[name].model_validate(table)


AnyFeed = Annotated[Feed, BeforeValidator(_of_provider)]
