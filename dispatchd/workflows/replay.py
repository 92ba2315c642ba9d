"""Checks a journal's decisions, or runs its days again in the twin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from controller.journal.past import Past, recover
from controller.journal.playback import moments
from controller.journal.reader import Reader
from controller.journal.tables import Start
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.comparison import Comparison
from dispatchd.workflows.journals import Source
from dispatchd.workflows.rerun import Rerun, as_commanded
from simulators.backtest.record import BASELINE, Record
from twin.base.errors import InputError
from twin.site.model import Site
from twin.site.policy_options import MyopicOptions
from twin.sitefile import load_site

RECORDED = "recorded"
DIFFERENCES_KEPT = 10


@dataclass(frozen=True)
class Difference:
    """The first setpoint of a decision that did not come out as recorded."""

    time: float
    key: str
    recorded: float
    now: float


@dataclass(frozen=True)
class Verification:
    """How many of a journal's decisions came out the same when they were made again."""

    path: Path
    checked: int
    trimmed: int
    """Decisions that could not be made again, because their slopes are no longer in the journal."""
    differing: int
    differences: list[Difference]
    """The earliest few."""


def verify_journal(source: Source, progress: Progress = no_progress) -> Verification:
    """Makes each decision again from what the controller knew, and compares the setpoints."""
    kept: list[Difference] = []
    differing = trimmed = 0
    with source.open() as journal:
        ids = source.entries(journal) if source.start or source.end else journal.ids
        with progress("replay", len(ids), "decisions") as advance:
            for moment in moments(journal, ids):
                trimmed += not moment.is_whole
                if moment.is_whole and (differences := moment.differences(moment.decide())):
                    differing += 1
                    key, (then, now) = next(iter(differences.items()))
                    if len(kept) < DIFFERENCES_KEPT:
                        kept.append(Difference(moment.entry.time, key, then, now))
                advance()
    return Verification(journal.path, len(ids) - trimmed, trimmed, differing, kept)


def rerun_journal(
    source: Source,
    names: Sequence[str] = (),
    planner: str | None = None,
    site_file: Path | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Settles what was commanded, beside each policy in `names` on `site_file`, over the same days."""
    with source.open() as journal:
        ids = source.entries(journal)
        start = journal.start(journal.entry(ids[-1]).start_id)
        then = journal.site(start)
        site = load_site(site_file) if site_file else then
        if site.currency != then.currency:
            raise InputError(site.path, f"the journal's money is {then.currency}", "Use the same 'currency'.")
        names = names or [start.policy] * bool(site_file or planner)
        policies = {name: site.policy(name, planner or start.planner) for name in names}
        own = recover(journal, ids, then)
        past = recover(journal, ids, site) if site_file else own
        records = {RECORDED: _recorded(journal, ids, own, start, progress)}
    myopic = Rerun.of(own, MyopicOptions(type="myopic", planner=start.planner), start.seed)
    baseline = _run(BASELINE, myopic, progress)
    records |= {name: _run(name, Rerun.of(past, options, start.seed), progress) for name, options in policies.items()}
    return Comparison(records, baseline, list(_notes(own, start, site if site_file else None)))


def _recorded(journal: Reader, ids: range, past: Past, start: Start, progress: Progress) -> Record:
    if start.shadow:  # the plant never followed these setpoints, so the measured levels cannot settle them
        return _run(RECORDED, Rerun.of(past, past.world.site.policy(start.policy, start.planner), start.seed), progress)
    with progress(RECORDED, len(past.steps)) as advance:
        return as_commanded(journal, ids, past, advance)


def _run(name: str, rerun: Rerun, progress: Progress) -> Record:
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
