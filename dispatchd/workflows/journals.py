"""Which journal a workflow reads, and which days of it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from math import inf
from pathlib import Path

from controller.journal.reader import Reader, open_journal
from dispatchd.workflows.periods import MAX_INTERVALS, Day, parse_day
from twin.base.arguments import argument
from twin.base.errors import InputError


@dataclass(frozen=True)
class Source:
    """A journal, and which days of it."""

    path: Path
    run: str | None = None
    """Which policy, if `path` holds a backtest's results."""
    site_folder: Path | None = None
    start: Day | None = None
    end: Day | None = None

    def open(self) -> AbstractContextManager[Reader]:
        return open_journal(self.path, self.run, self.site_folder)

    def entries(self, journal: Reader) -> range:
        """The ids of the decisions on the chosen days."""
        calendar = journal.site(journal.start(journal.entry(journal.ids[-1]).start_id)).calendar
        begin = calendar.start(calendar.midnight(parse_day("start", self.start))) if self.start else -inf
        end = calendar.start(calendar.midnight(parse_day("end", self.end))) if self.end else inf
        both = f"{argument('start')} and {argument('end')}"
        if not (ids := journal.between(begin, end)):
            raise InputError(both, "the journal holds no decision on these days", journal.coverage())
        if (journal.entry(ids[-1]).time - journal.entry(ids[0]).time) // calendar.seconds > MAX_INTERVALS:
            raise InputError(journal.path, f"it spans over {MAX_INTERVALS:,} intervals", f"Give {both}.")
        return ids
