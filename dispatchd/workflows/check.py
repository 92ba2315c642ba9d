"""Reads a site file and its series, and compiles its program, to find what would stop a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from controller.forecasting.accuracy import Accuracy, assess
from controller.learning.closed_form_training import has_closed_form
from controller.learning.coupling import chosen_lookahead
from controller.learning.job import intervals_in_a_stage
from controller.policies import policy_type
from dispatchd.workflows.resolution import missing_loop
from twin.base.calendar import format_duration
from twin.lp.stage import compile_stage
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import PolicyOptions, SlopesOptions
from twin.site.series_warnings import warnings
from twin.sitefile import load_site

ASSESSED_DAYS = 56
SLOW_TRAINING = 100_000
"""Stages times states probed times columns. A home with a car at one minute is just beyond it."""


@dataclass(frozen=True)
class CheckedSite:
    """A site that can run, and what is doubtful about it."""

    archive: Archive
    unused_series: list[str]
    warnings: list[str]
    rows: int
    columns: int
    """The size of one interval's linear program."""
    accuracies: list[Accuracy]
    """Of the forecasts, over the last eight weeks of the data."""
    method: str
    """How the default policy will value the future."""
    presumptions: list[str]
    """What a backtest of it takes for granted."""


def check_site(site_file: Path) -> CheckedSite:
    site = load_site(site_file)
    archive = Archive.load(site)
    rows, columns = compile_stage(site, site.calendar.hours).matrix.shape
    unused = [name for name in site.series if name not in site.series_in_use and name not in site.planned]
    for options in site.policies.values():
        policy_type(options)
    options = site.policy("slopes")
    doubts = [*warnings(archive), *_slow_training(site, options)]
    method = _method(site, options)
    return CheckedSite(archive, unused, doubts, rows, columns, _accuracies(archive), method, list(missing_loop(site)))


def _accuracies(archive: Archive) -> list[Accuracy]:
    calendar = archive.calendar
    ends = [track.ends[-1] for name, track in archive.actuals.items() if name in archive.site.series_in_use]
    if not ends:
        return []
    end = calendar.day_start(calendar.step_at(min(ends)))
    return assess(archive, range(calendar.day_start(end, days_on=-ASSESSED_DAYS), end))


def _method(site: Site, options: PolicyOptions) -> str:
    if not isinstance(options, SlopesOptions) or not site.states:
        return ""
    if has_closed_form(site, options):
        return "slopes trains in closed form."
    if lookahead := chosen_lookahead(site, options):
        ahead = format_duration(lookahead * site.interval)
        return f"slopes looks {ahead} ahead, since the site has states that share a limit or a deadline."
    return "slopes trains with the solver."


def _slow_training(site: Site, options: PolicyOptions) -> Iterator[str]:
    """With less than a day's look-ahead, every state is trained, in every interval."""
    if not isinstance(options, SlopesOptions) or has_closed_form(site, options):
        return
    if chosen_lookahead(site, options) >= site.calendar.per_day:
        return
    stages = 2 * site.calendar.per_day // intervals_in_a_stage(site)
    probes = 1 + sum(not state.is_storage for state in site.states.values())
    if stages * probes * compile_stage(site, site.calendar.hours).width > SLOW_TRAINING:
        if site.interval < 300:
            hint = 'Use an interval of "5min" or more, or the policy mpc with a lookahead.'
        else:
            hint = "Use the policy mpc, or make one ev_fleet of many cars."
        yield f"each training of slopes may take minutes on this site. {hint}"
