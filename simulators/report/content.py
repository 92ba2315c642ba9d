"""What a page says, as plain data. Every string is text, and only the template makes markup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from twin.base.arrays import Floats


@dataclass(frozen=True)
class Table:
    """A table of text."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    numeric: bool = False
    """Whether all columns but the first hold figures."""
    strong: Sequence[int] = ()
    """The rows that stand out, such as sums."""


@dataclass(frozen=True)
class Chart:
    """One plot with its title and caption."""

    title: str
    caption: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    """Both in the terms of plotly.js."""
    view: int | None = None
    """Which of the page's views it belongs to, if not to all."""


@dataclass(frozen=True)
class Section:
    """A heading with its charts and tables."""

    key: str
    title: str
    lead: str
    items: Sequence[Chart | Table]


@dataclass(frozen=True)
class Headline:
    """The sentence at the top of a panel, around its one large figure."""

    before: str
    figure: str
    after: str
    facts: Sequence[tuple[str, str]] = ()
    """Each a figure and what it is."""
    warnings: Sequence[str] = ()
    is_loss: bool = False


@dataclass(frozen=True)
class Panel:
    """All about one policy."""

    name: str
    headline: Headline
    sections: Sequence[Section]


@dataclass(frozen=True)
class Page:
    """A whole report, ready for the template."""

    title: str
    subtitle: str
    panels: Sequence[Panel]
    views: Sequence[str] = ()
    """The spans of time to choose from."""
    notes: Sequence[str] = ()
    table: Table | None = None
    """The caller's own, which follows the headline."""
    totals: Sequence[Table] = field(default_factory=list)


@dataclass(frozen=True)
class DayOutlook:
    """What a policy is expected to do over a plan's intervals, by key."""

    values: Mapping[str, Floats]
    low: Mapping[str, Floats]
    high: Mapping[str, Floats]


def money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def percent(part: float, whole: float) -> str:
    return f"{round(100 * part / whole, 1) + 0.0:.1f} %"
