"""What every table is made with."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from dispatchd.cli.display import progress
from dispatchd.workflows.comparison import Backtest, compare
from simulators.backtest.pool import Pool, open_pool
from simulators.backtest.record import Record
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import TYPES

Options = Mapping[str, Any]
FORTNIGHTS = [date(2024, 3, 11), date(2024, 7, 1), date(2024, 11, 11)]


def markdown(title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join([f"### {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), ""])


def run(
    pool: Pool, site: Site, steps: range, policies: Mapping[str, Options], samples: int = 0, skip: int = 0
) -> dict[str, Record]:
    archive, drawn = Archive.load(site), range(skip, skip + samples) if samples else None
    options = {name: TYPES[table["type"]].model_validate(table) for name, table in policies.items()}
    return compare({name: Backtest(archive, steps, each, drawn) for name, each in options.items()}, pool, progress)


def print_tables(tables: Mapping[str, Callable[[Pool], Iterator[str]]], names: Sequence[str]) -> None:
    """Those that are named, or else all. The environment's `WORKERS` says on how many processes."""
    if unknown := set(names) - set(tables):
        sys.exit(f"No table is called {unknown.pop()}. Choose from: {', '.join(tables)}.")
    with open_pool(int(os.environ.get("WORKERS", os.cpu_count() or 1))) as workers:
        for name in names or tables:
            for table in tables[name](workers):
                print(table, flush=True)
