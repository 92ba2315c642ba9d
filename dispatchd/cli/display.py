"""What the terminal shows: progress on stderr, and tables on stdout. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

_PLAIN_PROGRESS_SECONDS = 10


def console(stderr: bool = False) -> Console:
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = 200
    return terminal


@contextmanager
def progress(title: str, total: int | None, unit: str = "intervals") -> Iterator[Callable[[], None]]:
    """A bar on a terminal. In a log, a line every few seconds."""
    terminal = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=terminal, transient=True, disable=not terminal.is_terminal) as bar:
        task, told = bar.add_task(title, total=total), monotonic()

        def advance() -> None:
            nonlocal told
            bar.advance(task)
            if not terminal.is_terminal and monotonic() - told > _PLAIN_PROGRESS_SECONDS:
                told = monotonic()
                terminal.print(f"{title}: {bar.tasks[0].completed:.0f}{f' of {total}' if total else ''} {unit}")

        yield advance


def print_remark(text: str) -> None:
    print(text, file=sys.stderr)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: bool = False) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if numeric and place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)
    print()
