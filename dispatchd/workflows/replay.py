"""Checks a journal's decisions, or runs its days again in the twin."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isnan
from pathlib import Path

from controller.journal.past import Past, recover
from controller.journal.periods import SitePeriod, site_periods
from controller.journal.playback import moments
from controller.journal.reader import Reader
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.comparison import Comparison
from dispatchd.workflows.journals import Source
from dispatchd.workflows.rerun import Rerun, as_commanded
from simulators.backtest.record import BASELINE, Record, joined
from twin.base.arguments import argument
from twin.base.calendar import stamp
from twin.base.errors import InputError
from twin.site import planner_options
from twin.site.model import Site
from twin.site.policy_options import MyopicOptions, PolicyOptions
from twin.sitefile import load_site

RECORDED = "recorded"
DIFFERENCES_KEPT = 10
CHANGES_NAMED = 5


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
    checked = differing = trimmed = 0
    with source.open() as journal:
        ids = source.entries(journal) if source.start or source.end else journal.ids
        with progress("replay", journal.count(ids), "decisions") as advance:
            for moment in moments(journal, ids):
                checked, trimmed = checked + moment.is_whole, trimmed + (not moment.is_whole)
                if moment.is_whole and (differences := moment.differences(moment.decide())):
                    differing += 1
                    key, (then, now) = next(iter(differences.items()))
                    if len(kept) < DIFFERENCES_KEPT:
                        kept.append(Difference(moment.entry.time, key, then, now))
                advance()
    return Verification(journal.path, checked, trimmed, differing, kept)


def rerun_journal(
    source: Source,
    names: Sequence[str] = (),
    planner: str | None = None,
    site_file: Path | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Settles what was commanded, beside each policy in `names`, over the same days.

    Each interval is run on the site file of its time, but with `site_file` the policies run on that throughout.
    """
    with source.open() as journal:
        asked = source.entries(journal)
        periods = site_periods(journal, asked)
        ids, start, then = range(periods[0].ids.start, asked.stop), periods[-1].start, periods[-1].site
        site = load_site(site_file) if site_file else then
        if site.currency != then.currency:
            raise InputError(site.path, f"the journal's money is {then.currency}", "Use the same 'currency'.")
        names = names or [start.policy] * bool(site_file or planner)
        policies = {name: site.policy(name, planner or start.planner) for name in names}
        own = [recover(journal, ids, period.site, period) for period in periods]
        pasts = [recover(journal, ids, site)] if site_file else own
        records = {RECORDED: _recorded(journal, periods, own, progress)}
    baseline = _run(BASELINE, own, MyopicOptions(type="myopic", planner=start.planner), start.seed, progress)
    records |= {name: _run(name, pasts, options, start.seed, progress) for name, options in policies.items()}
    notes = _notes(periods, own, site if site_file else None, is_cut=ids != asked)
    return Comparison(records, baseline, list(notes), journal.path)


def _recorded(journal: Reader, periods: Sequence[SitePeriod], pasts: Sequence[Past], progress: Progress) -> Record:
    parts = list[Record]()
    with progress(RECORDED, sum(len(past.steps) for past in pasts)) as advance:
        for period, past in zip(periods, pasts, strict=True):
            start = period.start
            if start.shadow:  # the plant never followed these setpoints, so the measured levels cannot settle them
                options = period.site.policy(start.policy, start.planner)
                parts.append(Rerun.of(_going_on(past, parts), options, start.seed).run(advance))
            else:
                parts.append(as_commanded(journal, period.ids, _going_on(past, parts), advance))
    return joined(parts)


def _run(name: str, pasts: Sequence[Past], options: PolicyOptions, seed: int, progress: Progress) -> Record:
    parts = list[Record]()
    with progress(name, sum(len(past.steps) for past in pasts)) as advance:
        for past in pasts:
            site = past.world.site
            # An earlier site file may lack a planner that the last one defines.
            is_known = options.planner in (*site.planners, *planner_options.TYPES)
            own = options if is_known else options.model_copy(update={"planner": None})
            parts.append(Rerun.of(_going_on(past, parts), own, seed).run(advance))
    return joined(parts)


def _going_on(past: Past, earlier: Sequence[Record]) -> Past:
    """A run keeps its own levels when the site file changes."""
    if not earlier:
        return past
    site, columns = past.world.site, earlier[-1].columns
    reached = {key: columns[key][-1] for key in site.states if key in columns and not isnan(columns[key][-1])}
    return replace(past, world=replace(past.world, site=site.starting_from(site.start_levels | reached)))


def _notes(periods: Sequence[SitePeriod], pasts: Sequence[Past], changed: Site | None, is_cut: bool) -> Iterator[str]:
    for policy, shadow in dict.fromkeys((period.start.policy, period.start.shadow) for period in periods):
        if shadow:
            yield f"'{RECORDED}' is {policy} run in the twin, since this daemon only watched."
        else:
            yield f"'{RECORDED}' is what {policy} commanded, as the twin settles it. It is not the meter's bill."
    first, *later = (stamp(period.site.calendar.start(period.steps.start)) for period in periods)
    if is_cut:
        cause = "the site had another 'interval', 'timezone' or 'currency'"
        yield f"Before {first} {cause}. Those days are left out: choose them with {argument('end')}."
    if later:
        when = ", ".join(later[:CHANGES_NAMED]) + ", ..." * (len(later) > CHANGES_NAMED)
        yield f"The site file or the policy changed at {when}. Each interval is judged by the file of its time."
    if changed:
        yield f"'{RECORDED}' and the baseline are on the journal's site, and the other runs on {changed.path.name}."
    for name, count in sum((Counter(past.unmeasured) for past in pasts), Counter[str]()).items():
        yield f"{name} was not measured in {count:,} intervals. Its forecast, or else its last value, stands in."
