"""`replay` and `report`: a journal checked, run again in the twin, or shown."""

from collections.abc import Sequence
from pathlib import Path

from dispatchd.cli.display import print_table, progress
from dispatchd.cli.results import print_results
from dispatchd.workflows.journals import Source
from dispatchd.workflows.replay import RECORDED, rerun_journal, verify_journal
from twin.base.calendar import stamp
from twin.base.errors import RunError
from twin.base.files import check_writable


def run_verification(source: Source) -> None:
    """Fails if any setpoint differs."""
    found = verify_journal(source, progress)
    if found.trimmed:
        print(f"{found.trimmed:,} decisions were left out: their slopes have been trimmed from the journal.")
    if found.differing:
        rows = [[stamp(d.time), d.key, f"{d.recorded:,.6f}", f"{d.now:,.6f}"] for d in found.differences]
        print_table(["time", "setpoint", "journal", "now"], rows, numeric=True)
        cause = "Has dispatchd, a network's table or a charging log changed since?"
        raise RunError(f"{found.differing:,} of {found.checked:,} decisions came out differently. {cause}")
    print(f"All {found.checked:,} decisions came out as {found.path} has them.")


def run_rerun(
    source: Source, policies: Sequence[str], planner: str | None, site_file: Path | None, out: Path | None
) -> None:
    if out is not None:
        check_writable(out)
    results = rerun_journal(source, policies, planner, site_file, progress)
    if out is not None:
        results.write(out)
    site, times = results.baseline.site, results.records[RECORDED].times
    print_results(f"{site.name}, {stamp(times[0])} to {stamp(times[-1] + site.interval)}", results, out)
