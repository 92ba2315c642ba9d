"""What every fault has: a time in which it acts, and draws that depend on the seed and the moment alone."""

from collections.abc import Collection
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from simulators.bench.timing import Period, When
from twin.base.calendar import format_duration
from twin.base.errors import KeyProblem, quoted, suggest
from twin.base.schema import Duration, Table


class Fault(Table):
    """One `[[faults]]` table of a scenario."""

    type: str
    start: When = 0
    duration: Duration | None = None

    _ticks: range = PrivateAttr()
    _seed: tuple[int, int] = PrivateAttr()

    def prepared(self, period: Period, seed: int, place: int) -> Self:
        """Checks it against the run, in which it is fault number `place`."""
        start, instants = period.instant("start", self.start), period.instants
        end = min(start + self.duration, instants.stop) if self.duration else instants.stop
        self._ticks, self._seed = range(start + (instants.start - start) % period.tick, end, period.tick), (seed, place)
        if not self._ticks:
            hint = f"Make it last at least {format_duration(period.tick)}, or shorten the scenario's 'step'."
            raise KeyProblem("duration", "it falls between two steps of the plant", hint)
        self.check(period)
        return self

    def check(self, period: Period) -> None:
        """Refuses what does not fit the site."""

    @property
    def begin(self) -> int:
        return self._ticks.start

    @property
    def end(self) -> int:
        return self._ticks[-1] + self._ticks.step

    def acts_at(self, instant: float) -> bool:
        return self.begin <= instant < self.end

    def draws(self, instant: int, stream: int = 0) -> np.random.Generator:
        return np.random.default_rng([*self._seed, instant, stream])


def require_among(key: str, name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        hint = suggest(name, known) if known else "The site has none."
        raise KeyProblem(key, f"{quoted(name)} is not {what}", hint)
