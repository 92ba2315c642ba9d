"""Runs policies against the plant over a period or over sampled days, beside their baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.forecasting.accuracy import assess
from controller.journal.tables import Start
from controller.learning.slopes import Slopes
from dispatchd.workflows.callbacks import Progress, Remark, no_progress, no_remark
from dispatchd.workflows.comparison import Backtest, Comparison, compare
from dispatchd.workflows.periods import MAX_INTERVALS, TYPICAL_DAY, Day, day_from, parse_day, parse_period, parse_step
from dispatchd.workflows.resolution import default_step, presumptions
from simulators.backtest.pool import open_pool
from simulators.backtest.record import BASELINE
from twin.base.arguments import argument
from twin.base.errors import InputError
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.policy_options import HindsightOptions, MyopicOptions, PolicyOptions
from twin.site.series_warnings import remarks


@dataclass(frozen=True)
class Experiment:
    """What a backtest will run. It needs only the site, so a mistake is refused before any series is read."""

    policies: dict[str, PolicyOptions]
    planner: str | None
    steps: range
    samples: int | None
    tick: int | None
    """The plant's step in seconds, if one was asked for."""

    @classmethod
    def of(
        cls,
        site: Site,
        policies: Sequence[str],
        start: Day | None,
        end: Day | None,
        *,
        samples: int | None = None,
        planner: str | None = None,
        step: str | None = None,
    ) -> "Experiment":
        """With `samples`, it runs that many independent draws of the day `start`, or of a typical day."""
        chosen = {name: site.policy(name, planner) for name in policies}
        steps = parse_period(site, start, end) if samples is None else _sampled_day(site, samples, start, end)
        tick = None if step is None else parse_step(site, step, site.interval, len(steps) * (samples or 1))
        return cls(chosen, planner, steps, samples, tick)


def backtest(
    archive: Archive,
    experiment: Experiment,
    *,
    slopes: Slopes | None = None,
    keep_journals: bool = False,
    workers: int = 1,
    cluster: str | None = None,
    progress: Progress = no_progress,
    remark: Remark = no_remark,
) -> Comparison:
    site, steps, planner = archive.site, experiment.steps, experiment.planner
    archive = archive.with_feeds(steps)
    archive.period(steps)
    for text in remarks(archive):
        remark(text)

    myopic = MyopicOptions(type="myopic", planner=planner)
    samples = range(experiment.samples) if experiment.samples else None
    tick = experiment.tick or default_step(archive, steps, experiment.policies.values(), experiment.samples or 1)
    notes = list(presumptions(archive, steps, experiment.policies, tick))
    common = Backtest(archive, steps, myopic, samples=samples, slopes=slopes, tick=tick)
    backtests = {BASELINE: common}
    for name, options in experiment.policies.items():
        journal = Start(str(site.path.absolute()), site.text, name, planner, archive.seed) if keep_journals else None
        backtests[name] = replace(common, options=options, journal=journal)
        if isinstance(options, HindsightOptions) and experiment.tick is None and tick < site.interval:
            # It has one setpoint an interval, so on a load that moves within it a fast loop could beat it.
            backtests[name] = replace(backtests[name], tick=site.interval)
            notes.append(f"{name} ran on the intervals' means, so that it stays a bound.")
    with open_pool(workers, cluster) as pool:
        records = compare(backtests, pool, progress)
    forecasts = assess(archive, steps) if keep_journals and samples is None else []
    for name in experiment.policies:
        records[name].forecasts = forecasts
        if records[name].without_history:
            remark(f"{name}: with too little history for scenarios, it trained on the forecast alone.")
    return Comparison({name: records[name] for name in experiment.policies}, records[BASELINE], notes, step=tick)


def _sampled_day(site: Site, samples: int, start: Day | None, end: Day | None) -> range:
    place, since, until = map(argument, ("samples", "start", "end"))
    if end is not None:
        raise InputError(place, f"it runs single days, so it takes no {until}", "Give either, not both.")
    for name in site.series_in_use:
        if not site.series[name].is_timeless and start is None:
            hint = f"Give it one, or name the day of its data with {since}, or use {since} and {until} instead."
            raise InputError(f"{site.path}, series.{name}", f"{place} draws from profiles, and this has none", hint)
    steps = day_from(site, site.calendar.midnight(TYPICAL_DAY if start is None else parse_day("start", start)))
    if samples * len(steps) > 2 * MAX_INTERVALS:
        raise InputError(place, "that is too many intervals", f"Use at most {2 * MAX_INTERVALS // len(steps):,}.")
    return steps
