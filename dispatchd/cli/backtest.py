"""`backtest`: policies compared in one table."""

from collections.abc import Sequence
from pathlib import Path

from controller.learning.slopesfile import load_slopes
from dispatchd.cli.display import print_remark, progress
from dispatchd.cli.results import print_results
from dispatchd.workflows.backtest import Experiment, backtest
from twin.base.files import check_writable
from twin.site.archive import Archive
from twin.sitefile import load_site


def run_backtest(
    site_file: Path,
    start: str | None,
    end: str | None,
    samples: int | None,
    policies: Sequence[str],
    planner: str | None,
    slopes_file: Path | None,
    step: str | None,
    seed: int,
    out: Path | None,
    workers: int,
    cluster: str | None,
) -> None:
    site = load_site(site_file)
    experiment = Experiment.of(site, policies, start, end, samples=samples, planner=planner, step=step)
    slopes = load_slopes(slopes_file, site) if slopes_file else None
    if out is not None:
        check_writable(out)
    results = backtest(
        Archive.load(site, seed),
        experiment,
        slopes=slopes,
        keep_journals=out is not None,
        workers=workers,
        cluster=cluster,
        progress=progress,
        remark=print_remark,
    )
    if out is not None:
        results.write(out)
    span = f"{start} to {end}" if samples is None else f"{samples:,} sampled days"
    print_results(f"{site.name}, {span}", results, out)
