"""Writes a results folder: `summary.json`, the report, and for each policy a CSV and its journal."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from simulators.backtest.record import Record
from simulators.report import REPORT, Table, render_report
from simulators.report.folder import SUMMARY, make_room
from twin.base.calendar import stamp
from twin.base.files import replacing

FORMAT = 1


def summarise(records: Mapping[str, Record], step: int | None = None) -> dict[str, Any]:
    any_record = next(iter(records.values()))
    summary = {
        "format": FORMAT,
        "site": any_record.site.name,
        "currency": any_record.site.currency,
        "intervals": len(any_record.times),
        **({"step_s": step} if step else {}),
        **({"samples": len(any_record.ends)} if any_record.sampled else {}),
    }
    return summary | {"policies": {name: record.summary() for name, record in records.items()}}


def write_results(
    folder: Path,
    records: Mapping[str, Record],
    baseline: Record | None = None,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    table: Table | None = None,
    source: Path | None = None,
    step: int | None = None,
) -> None:
    """No earlier file is touched until every new one is whole. `source` is the journal that the records are from."""
    with ExitStack() as drafts:
        summary = drafts.enter_context(replacing(folder / SUMMARY))
        print(json.dumps(summarise(records, step), indent=2), file=summary, flush=True)
        for name, record in records.items():
            file = drafts.enter_context(replacing(folder / f"{name}.csv"))
            _write_csv(file, record)
            file.flush()
            if record.journal is not None:
                drafts.enter_context(replacing(folder / f"{name}.sqlite")).buffer.write(record.journal)
        report = drafts.enter_context(replacing(folder / REPORT))
        print(render_report(records, baseline, title=title, notes=notes, table=table), file=report, flush=True)
        journals = (f"{name}.sqlite" for name, record in records.items() if record.journal is not None)
        make_room(folder, {SUMMARY, REPORT, *journals, *(f"{name}.csv" for name in records)}, source)


def _write_csv(file: TextIO, record: Record) -> None:
    columns: dict[str, Any] = {"time": map(stamp, record.times)}
    columns |= {key: (round(value, 9) + 0.0 for value in values) for key, values in record.columns.items()}
    columns["mode"] = record.modes
    if any(record.situations):  # a fallback has none, and leaves its cells empty
        columns["situation"] = (each and each.state for each in record.situations)
        columns["boundary_kw"] = (each and each.boundary_kw for each in record.situations)
        columns["surplus_kw"] = (each and each.surplus_kw for each in record.situations)
    if record.sampled:
        columns["sample"] = np.repeat(np.arange(len(record.ends)), np.diff([0, *record.ends]))
    write_columns(file, columns)


def write_columns(file: TextIO, columns: Mapping[str, Iterable[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows(map(_as_text, row) for row in zip(*columns.values(), strict=True))


def _as_text(cell: Any) -> Any:
    """Marks text that a spreadsheet would take for a formula, such as a name that starts with a dash."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
