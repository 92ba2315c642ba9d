"""The page of one or more policies' runs."""

from collections.abc import Mapping, Sequence

from simulators.record import Record
from simulators.report.content import Page, Table, money


def page_of(
    records: Mapping[str, Record],
    baseline: Record | None,
    points: int,
    title: str | None,
    notes: Sequence[str],
    table: Table | None,
) -> Page:
    site = next(iter(records.values())).site
    shown = dict(records) | ({} if baseline is None else {"myopic": baseline})
    rows = [[name, money(record.summary()["cost"])] for name, record in shown.items()]
    totals = Table("Totals", ["Policy", f"Cost, {site.currency}"], rows, numeric=True)
    return Page(title or site.name, "", [], notes=notes, table=table, totals=[totals])
