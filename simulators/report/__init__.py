"""The report: one HTML file that needs no network. Its parts are imported late, since most commands write none."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simulators.backtest.record import Record
from simulators.report.content import DayOutlook, Table
from twin.base.arrays import Floats
from twin.base.files import replacing
from twin.messaging.plan import Plan
from twin.site.model import Site

__all__ = ["REPORT", "DayOutlook", "Table", "render_plan", "render_report", "write_report"]

REPORT = "report.html"


def render_report(
    records: Mapping[str, Record],
    baseline: Record | None = None,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    table: Table | None = None,
) -> str:
    """`baseline` is `myopic` over the same period; without it the page leads with the cost. `title`, `notes` and
    `table` are the caller's own, and plain text. A chart is left out where a record lacks its columns."""
    from simulators.report.page import render
    from simulators.report.runs import Comparison

    comparison = Comparison(records, baseline)
    return render(lambda points: comparison.page(points, title, notes, table))


def render_plan(
    site: Site,
    plan: Plan,
    forecast: Mapping[str, Floats],
    summary: Mapping[str, Any],
    outlook: DayOutlook | None = None,
) -> str:
    """`forecast` has the series over the plan's intervals. The charts over time show any `outlook` in its place."""
    from simulators.report.page import render
    from simulators.report.plans import plan_page

    return render(lambda points: plan_page(site, plan, forecast, summary, points, outlook))


def write_report(
    path: Path,
    records: Mapping[str, Record],
    baseline: Record | None = None,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    table: Table | None = None,
) -> None:
    text = render_report(records, baseline, title=title, notes=notes, table=table)
    with replacing(path) as file:
        file.write(text)
