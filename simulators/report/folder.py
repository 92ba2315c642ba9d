"""Makes room in a results folder, so that nothing of an earlier run passes for the new one, and nothing is lost."""

import json
import logging
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from pathlib import Path

from simulators.report import REPORT
from twin.base.errors import InputError
from twin.base.files import read_bytes

log = logging.getLogger(__name__)

SUMMARY = "summary.json"
PLAN = "plan.csv"
OUTLOOK = "outlook.csv"
_COMPANIONS = (PLAN, OUTLOOK, "live.csv")
"""A plan and a plant's run may share a folder with a backtest, to be compared with it: no backtest has these names."""
_DAEMONS_JOURNAL = "journal.sqlite"
_APPLICATION_ID = slice(68, 72)
"""Where the header of an SQLite file says whose it is."""


def make_room(folder: Path, new: Collection[str], source: Path | None = None) -> None:
    """Call it just before the files called `new` take their places. They replace only an earlier run's files.

    The rest of that run, and any other file in their way, move to a new subfolder. `source`, the journal from which
    the results were made, stays.
    """
    earlier = _earlier_files(folder)
    rest = {name for name in earlier.difference(new) if name not in _COMPANIONS or _journal_of(name) in earlier}
    if any(name in new and _journal_of(name) not in new for name in _COMPANIONS):
        rest = earlier.difference(new) & {OUTLOOK} if PLAN in new else set()
    unwanted = [folder / name for name in sorted(rest | (set(new) - earlier))]
    if moving := [file for file in unwanted if file.is_file() and not (source and file.samefile(source))]:
        aside = next(each for number in count(1) if not (each := folder / f"earlier-{number}").exists())
        aside.mkdir()
        for file in moving:
            file.rename(aside / file.name)
        log.warning("Moved to %s, as no part of these results: %s.", aside, ", ".join(file.name for file in moving))


def _earlier_files(folder: Path) -> set[str]:
    """What the summary there speaks of, and every journal that `explain` could take for a part of it."""
    try:
        summary = json.loads(read_bytes(folder / SUMMARY, 100))
    except (InputError, ValueError, RecursionError):
        return set()
    if not isinstance(summary, dict) or not summary.keys() >= {"format", "site"}:
        return set()
    journals = {file.name for file in folder.glob("*.sqlite") if file.name != _DAEMONS_JOURNAL and _is_journal(file)}
    runs = {name.removesuffix(".sqlite") for name in journals}
    runs |= set(summary["policies"]) if isinstance(summary.get("policies"), dict) else {Path(PLAN).stem}
    runs |= {Path(OUTLOOK).stem} if "outlook" in summary else set()
    return {SUMMARY, REPORT, *journals, *(file.name for file in folder.glob("*.csv") if file.stem in runs)}


def _journal_of(table: str) -> str:
    return f"{Path(table).stem}.sqlite"


def _is_journal(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as opened:
        return opened.read(_APPLICATION_ID.stop)[_APPLICATION_ID] == b"DSPD"
    return False
