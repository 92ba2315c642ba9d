"""`replay` and `report`: a journal checked, run again in the twin, or shown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path

from controller.journal.past import Past, recover
from controller.journal.playback import moments
from controller.journal.reader import Reader, open_journal
from controller.journal.tables import Start
from dispatchd.cli.display import BASELINE, print_results, print_table, progress
from dispatchd.cli.periods import MAX_INTERVALS, parse_day
from dispatchd.cli.rerun import Rerun, as_commanded
from simulators.backtest.record import Record
from simulators.report.results import write_results
from twin.base.calendar import stamp
from twin.base.errors import InputError, RunError
from twin.base.files import check_writable
from twin.site.model import Site
from twin.site.policy_options import MyopicOptions
from twin.sitefile import load_site

RECORDED = "recorded"
DIFFERENCES_SHOWN = 10


@dataclass(frozen=True)
class Source:
    """A journal, and which days of it."""

    path: Path
    run: str | None = None
    site_folder: Path | None = None
    first: str | None = None
    end: str | None = None


def check_journal(source: Source) -> None:
    """Makes each decision again from what the controller knew, and fails if any setpoint differs."""
    rows: list[list[str]] = []
    differing = trimmed = 0
    with open_journal(source.path, source.run, source.site_folder) as journal:
        ids = chosen_entries(journal, source) if source.first or source.end else journal.ids
        with progress("replay", len(ids), "decisions") as advance:
            for moment in moments(journal, ids):
                trimmed += not moment.is_whole
                if moment.is_whole and (differences := moment.differences(moment.decide())):
                    differing += 1
                    key, (then, now) = next(iter(differences.items()))
                    if len(rows) < DIFFERENCES_SHOWN:
                        rows.append([stamp(moment.entry.time), key, f"{then:,.6f}", f"{now:,.6f}"])
                advance()
    if trimmed:
        print(f"{trimmed:,} decisions were left out: their slopes have been trimmed from the journal.")
    if differing:
        print_table(["time", "setpoint", "journal", "now"], rows, numeric=True)
        cause = "Has dispatchd, a network's table or a charging log changed since?"
        raise RunError(f"{differing:,} of {len(ids) - trimmed:,} decisions came out differently. {cause}")
    print(f"All {len(ids) - trimmed:,} decisions came out as {journal.path} has them.")


def rerun_journal(
    source: Source, names: Sequence[str], planner: str | None, site_file: Path | None, out: Path | None
) -> None:
    """Settles what was commanded, beside each policy in `names` on `site_file`, over the same days."""
    if out is not None:
        check_writable(out)
    with open_journal(source.path, source.run, source.site_folder) as journal:
        ids = chosen_entries(journal, source)
        start = journal.start(journal.entry(ids[-1]).start_id)
        then = journal.site(start)
        site = load_site(site_file) if site_file else then
        if site.currency != then.currency:
            raise InputError(site.path, f"the journal's money is {then.currency}", "Use the same 'currency'.")
        names = names or [start.policy] * bool(site_file or planner)
        policies = {name: site.policy(name, planner or start.planner) for name in names}
        own = recover(journal, ids, then)
        past = recover(journal, ids, site) if site_file else own
        records = {RECORDED: _recorded(journal, ids, own, start)}
    myopic = Rerun.of(own, MyopicOptions(type="myopic", planner=start.planner), start.seed)
    baseline = _run(BASELINE, myopic)
    records |= {name: _run(name, Rerun.of(past, options, start.seed)) for name, options in policies.items()}
    times = records[RECORDED].times
    title = f"{then.name}, {stamp(times[0])} to {stamp(times[-1] + then.interval)}"
    notes = list(_notes(own, start, site if site_file else None))
    if out is not None:
        write_results(out, records, baseline, notes=notes)
    print_results(title, records, baseline, out)
    print(*notes, sep="\n")


def _recorded(journal: Reader, ids: range, past: Past, start: Start) -> Record:
    if start.shadow:  # the plant never followed them, so its levels say nothing of where they would have led
        return _run(RECORDED, Rerun.of(past, past.world.site.policy(start.policy, start.planner), start.seed))
    with progress(RECORDED, len(past.steps)) as advance:
        return as_commanded(journal, ids, past, advance)


def _run(name: str, rerun: Rerun) -> Record:
    with progress(name, rerun.intervals) as advance:
        return rerun.run(advance)


def _notes(past: Past, start: Start, changed: Site | None) -> Iterator[str]:
    if start.shadow:
        yield f"'{RECORDED}' is {start.policy} run in the twin, since this daemon only watched."
    else:
        yield f"'{RECORDED}' is what {start.policy} commanded, as the twin settles it. It is not the meter's bill."
    if changed:
        yield f"'{RECORDED}' and the baseline are on the journal's site, and the other runs on {changed.path.name}."
    for name, count in past.unmeasured.items():
        yield f"{name} was not measured in {count:,} intervals. Its forecast, or else its last value, stands in."


def chosen_entries(journal: Reader, source: Source) -> range:
    calendar = journal.site(journal.start(journal.entry(journal.ids[-1]).start_id)).calendar
    begin = calendar.start(calendar.midnight(parse_day("--from", source.first))) if source.first else -inf
    end = calendar.start(calendar.midnight(parse_day("--to", source.end))) if source.end else inf
    if not (ids := journal.between(begin, end)):
        raise InputError("--from and --to", "the journal holds no decision on these days", journal.coverage())
    if (journal.entry(ids[-1]).time - journal.entry(ids[0]).time) // calendar.seconds > MAX_INTERVALS:
        raise InputError(journal.path, f"it spans over {MAX_INTERVALS:,} intervals", "Give --from and --to.")
    return ids
