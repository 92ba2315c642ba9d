"""`python -m benchmarks.papers PAPER [TABLE ...]` prints a paper's tables as Markdown, and draws its figures again."""

import sys
from importlib import import_module

from benchmarks.runs import print_tables

PAPERS = ("li", "liu", "pan", "peng", "you")

if __name__ == "__main__":
    if not sys.argv[1:] or sys.argv[1] not in PAPERS:
        sys.exit(f"Name one of these papers: {', '.join(PAPERS)}.")
    print_tables(import_module(f"benchmarks.papers.{sys.argv[1]}").TABLES, sys.argv[2:])
