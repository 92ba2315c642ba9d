import sys
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import gcd
from pathlib import Path

from controller.journal.tables import Start
from controller.learning.slopesfile import load_slopes
from dispatchd.cli.comparison import Backtest, compare
from dispatchd.cli.display import BASELINE, print_results
from dispatchd.cli.periods import MAX_INTERVALS, parse_day, parse_period, parse_step
from simulators.backtest.pool import open_pool
from simulators.report.results import write_results
from twin.base.errors import InputError
from twin.base.files import check_writable
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import MyopicOptions
from twin.site.series_warnings import remarks
from twin.sitefile import load_site

TYPICAL_DAY = date(2025, 1, 15)
"""The date given to sampled days: a weekday with no clock change near it."""


def run_backtest(
    site_file: Path,
    first: str | None,
    end: str | None,
    samples: int | None,
    names: Sequence[str],
    planner: str | None,
    slopes_file: Path | None,
    step: str | None,
    seed: int,
    out: Path | None,
    workers: int,
    cluster: str | None,
) -> None:
    site = load_site(site_file)
    policies = {name: site.policy(name, planner) for name in names}
    steps = parse_period(site, first, end) if samples is None else _sampled_day(site, samples, first, end)
    finest = gcd(site.interval, *(options.correction or 0 for options in policies.values()))
    tick = parse_step(site, step, finest, len(steps) * (samples or 1))
    slopes = load_slopes(slopes_file, site) if slopes_file else None
    if out is not None:
        check_writable(out)
    archive = Archive.load(site, seed)
    archive.period(steps)
    for remark in remarks(archive):
        print(remark, file=sys.stderr)

    myopic = MyopicOptions(type="myopic", planner=planner)
    common = Backtest(archive, steps, myopic, samples=range(samples) if samples else None, slopes=slopes, tick=tick)
    backtests = {BASELINE: common}
    for name, options in policies.items():
        journal = Start(str(site.path.absolute()), site.text, name, planner, seed) if out else None
        backtests[name] = replace(common, options=options, journal=journal)
    with open_pool(workers, cluster) as pool:
        records = compare(backtests, pool)
    baseline, records = records[BASELINE], {name: records[name] for name in policies}
    for name in (name for name, record in records.items() if record.without_history):
        print(f"{name}: with too little history for scenarios, it trained on the forecast alone.", file=sys.stderr)
    if out is not None:
        write_results(out, records, baseline)
    span = f"{first} to {end}" if samples is None else f"{samples:,} sampled days"
    print_results(f"{site.name}, {span}", records, baseline, out)


def _sampled_day(site: Site, samples: int, first: str | None, end: str | None) -> range:
    if end is not None:
        raise InputError("--samples", "it runs single days, so it takes no --to", "Give either, not both.")
    for name in site.series_in_use:
        if not site.series[name].is_timeless and first is None:
            hint = "Give it one, or name the day of its data with --from, or use --from and --to instead."
            raise InputError(f"{site.path}, series.{name}", "--samples draws from profiles, and this has none", hint)
    start = site.calendar.midnight(TYPICAL_DAY if first is None else parse_day("--from", first))
    steps = range(start, site.calendar.day_start(start, days_on=1))
    if samples * len(steps) > 2 * MAX_INTERVALS:
        raise InputError("--samples", "that is too many intervals", f"Use at most {2 * MAX_INTERVALS // len(steps):,}.")
    return steps
