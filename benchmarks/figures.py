from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from math import inf
from pathlib import Path
from time import perf_counter

from twin.cases import DEFAULT_CASE, case_folder
from twin.site.model import Site

_CAMPUS = Path(__file__).parents[2] / "shared/sites/campus.toml"
SITE_FILE = _CAMPUS if _CAMPUS.exists() else case_folder(DEFAULT_CASE) / "site.toml"
"""The reference campus where it lies beside the checkout, and otherwise the bundled site."""
NOISE = 1.25
"""How far above 1 a ratio of two timings may be and still count as no more than 1."""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    basis: str
    at_least: float = -inf
    at_most: float = inf

    @classmethod
    def ratio(cls, name: str, above: float, below: float, unit: str = "", **target: float) -> "Figure":
        return cls(name, above / below, f"{above:.4g} / {below:.4g} {unit}".rstrip(), **target)

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def row(self) -> list[str]:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " and ".join(f"{sign} {bound:g}" for sign, bound in bounds if abs(bound) < inf)
        return [self.name, f"{self.value:.3g}", target, "" if self.is_met else "MISSED", self.basis]


def days(site: Site, count: int, first: date = date(2024, 3, 11)) -> range:
    return range(site.calendar.midnight(first), site.calendar.midnight(first + timedelta(count)))


def timed(work: Callable[[], object]) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started
