"""What the terminal shows: progress on stderr, and tables on stdout. Users' text is never read as markup."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from simulators.backtest.record import BASELINE as BASELINE
from simulators.backtest.record import Record
from simulators.report import REPORT
from simulators.report.remarks import findings, troubles

_PLAIN_PROGRESS_SECONDS = 10


def console(stderr: bool = False) -> Console:
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = 200
    return terminal


@contextmanager
def progress(title: str, total: int | None, unit: str = "intervals") -> Iterator[Callable[[], None]]:
    """A bar on a terminal. In a log, a line every few seconds."""
    validator = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=validator, transient=True, disable=not validator.is_terminal) as bar:
        task, told = bar.add_task(title, total=total), monotonic()

        def advance() -> None:
            nonlocal told
            bar.advance(task)
            if not validator.is_terminal and monotonic() - told > _PLAIN_PROGRESS_SECONDS:
                told = monotonic()
                validator.print(f"{title}: {bar.tasks[0].completed:.0f}{f' of {total}' if total else ''} {unit}")

        yield advance


def print_table(headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: bool = False) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if numeric and place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)
    print()


def print_results(title: str, records: Mapping[str, Record], baseline: Record, out: Path | None) -> None:
    summaries = {name: record.summary() for name, record in ({BASELINE: baseline} | dict(records)).items()}
    myopic = baseline.summary()["score"]
    print(f"{title}, in {baseline.site.currency}{' a day' if baseline.sampled else ''}\n")
    headers = ["policy", "cost", "score", "saving on\nmyopic", "%", "imbalance\ncost", "decision\nms", "training\ns"]
    print_table(headers, [[name, *_figures(summary, myopic)] for name, summary in summaries.items()], numeric=True)
    if baseline.sampled:
        rows = [[name, f"{s['var95']:,.2f}", f"{s['cvar95']:,.2f}"] for name, s in summaries.items()]
        print_table(["policy", "VaR 95 %", "CVaR 95 %"], rows, numeric=True)
    print("Score is cost less the worth of energy left in stores. Savings compare scores.")
    for name in records:
        for remark in (*troubles(summaries[name], baseline.site.currency), *findings(summaries[name])):
            print(f"{name}: {remark}")
    if out is not None:
        print(f"Results are in {out}. Open {out / REPORT} in a browser.")


def _figures(summary: dict[str, Any], myopic: float) -> list[str]:
    saving = myopic - summary["score"]
    money = [
        f"{round(amount, 2) + 0.0:,.2f}"
        for amount in (summary["cost"], summary["score"], saving, summary["imbalance_cost"])
    ]
    share = f"{round(100 * saving / abs(myopic), 1) + 0.0:.1f}" if abs(myopic) > 0.005 else "-"
    decision = f"{summary['decision_ms']['p50']:.2f}" if summary["decision_ms"]["p50"] else "-"
    return [*money[:3], share, money[3], decision, f"{summary['training_s']:.1f}"]
